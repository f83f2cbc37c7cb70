"""Havel–Hakimi in O(n + m)."""

import numpy as np

from ftgr_mpi.base.arrays import Array, Edges, Ints

_RADIX_LIMIT = 2**16 - 1  # NumPy's stable sort is a radix sort on keys this small


def edge_bound(degrees: Ints) -> int:
    """No graph within these degrees has more edges."""
    partners = max(0, int(np.count_nonzero(degrees)) - 1)
    return int(np.minimum(degrees, partners).sum()) // 2


def havel_hakimi(degrees: Ints) -> Edges:
    """The graph with the most edges in which no node exceeds its degree.

    If the degrees are realizable, it realizes them. The tie-break is part of the trace format:
    nodes line up once, by falling degree (capped at n - 1) and then by position. The head of the
    line leaves it and joins those who need most, and among equals the *last* in line. That keeps
    the line sorted without moving anyone.

    >>> havel_hakimi(np.array([0, 1, 1])).tolist()
    [[1, 2]]
    """
    capped = np.minimum(degrees, len(degrees) - 1)
    line = _line_up(capped)
    debts = -capped.astype(np.int32)[line]  # what each still needs, negated so that it ascends
    edges = np.empty((edge_bound(degrees), 2), dtype=np.int32)
    head = filled = 0

    def first_needing_at_most(need: int) -> int:
        return head + int(debts[head:].searchsorted(np.int32(-need)))

    def join(heads: Array, partners: Array) -> None:
        nonlocal filled
        batch = edges[filled : filled + partners.size].reshape(*partners.shape, 2)
        np.minimum(heads, partners, out=batch[..., 0])
        np.maximum(heads, partners, out=batch[..., 1])
        filled += partners.size

    # At least every second turn lowers the largest need, so there are only O(√m) of them.
    while head < len(line) and (need := -int(debts[head])):
        equals_end = first_needing_at_most(need - 1)
        if heads := (equals_end - head) // (need + 1):
            # These heads find all their partners among their equals, so serve them at once.
            served = slice(equals_end - heads * need, equals_end)
            join(line[head : head + heads, np.newaxis], line[served].reshape(heads, need)[::-1])
            debts[served] += 1
            head += heads
            continue
        node, head = line[head], head + 1
        if links := min(need, first_needing_at_most(0) - head):
            tie = -int(debts[head + links - 1])
            tie_start, tie_end = first_needing_at_most(tie), first_needing_at_most(tie - 1)
            for served in (
                slice(head, tie_start),
                slice(tie_end - (head + links - tie_start), tie_end),
            ):
                join(node, line[served])
                debts[served] += 1
    return edges[:filled]


def _line_up(degrees: Ints) -> Array:
    keys = (_RADIX_LIMIT - np.minimum(degrees, _RADIX_LIMIT)).astype(np.uint16)
    line = keys.argsort(kind="stable").astype(np.int32)
    hubs = line[: np.count_nonzero(keys == 0)]  # few, next to the edges that they bring
    hubs[:] = hubs[(-degrees[hubs]).argsort(kind="stable")]
    return line
