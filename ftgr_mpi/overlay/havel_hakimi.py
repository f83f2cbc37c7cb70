"""Havel–Hakimi in O(n + m)."""

from collections.abc import Iterator

import numpy as np

from ftgr_mpi.base.arrays import CHUNK, Array, Edges

_RADIX_LIMIT = 2**16 - 1  # NumPy's stable sort is a radix sort on keys this small


def edge_bound(degrees: Array) -> int:
    """No graph within these degrees has more edges."""
    partners = max(0, int(np.count_nonzero(degrees)) - 1)
    return int(_at_most(degrees, partners).sum()) // 2


def havel_hakimi(degrees: Array) -> Edges:
    """The graph with the most edges in which no node exceeds its degree.

    If the degrees are realizable, it realizes them. The tie-break is part of the trace format:
    nodes line up once, by falling degree (capped at n - 1) and then by position. The head of the
    line leaves it and joins those who need most, and among equals the *last* in line. That keeps
    the line sorted without moving anyone.

    >>> havel_hakimi(np.array([0, 1, 1])).tolist()
    [[1, 2]]
    """
    edges = np.empty((edge_bound(degrees), 2), dtype=np.int32)
    filled = 0
    for batch in edge_batches(degrees):
        edges[filled : filled + len(batch)] = batch
        filled += len(batch)
    return edges[:filled]


def edge_batches(degrees: Array) -> Iterator[Edges]:
    """The edges of `havel_hakimi` in order, for those who need not hold them all."""
    capped = _at_most(degrees, len(degrees) - 1)
    line = _line_up(capped)
    debts = -capped[line].astype(np.int32)  # what each still needs, negated so that it ascends
    head = 0

    def first_needing_at_most(need: int) -> int:
        return head + int(debts[head:].searchsorted(np.int32(-need)))

    # But for the cutting into chunks, at least every second turn lowers the largest need, so
    # there are only O(√m) turns.
    while head < len(line) and (need := -int(debts[head])):
        equals_end = first_needing_at_most(need - 1)
        if heads := min((equals_end - head) // (need + 1), CHUNK // need + 1):
            # These heads find all their partners among their equals, so serve them at once.
            served = slice(equals_end - heads * need, equals_end)
            partners = line[served].reshape(heads, need)[::-1].ravel()
            yield _joined(line[head : head + heads].repeat(need), partners)
            debts[served] += 1
            head += heads
            continue
        node, head = line[head], head + 1
        if links := min(need, first_needing_at_most(0) - head):
            tie = -int(debts[head + links - 1])
            tie_start, tie_end = first_needing_at_most(tie), first_needing_at_most(tie - 1)
            above, tied = (
                slice(head, tie_start),
                slice(tie_end - (head + links - tie_start), tie_end),
            )
            yield _joined(node, np.concatenate([line[above], line[tied]]))
            debts[above] += 1
            debts[tied] += 1


def _joined(heads: Array, partners: Array) -> Edges:
    return np.column_stack([np.minimum(heads, partners), np.maximum(heads, partners)])


def _at_most(degrees: Array, limit: int) -> Array:
    """The limit may be too large for the type of the degrees."""
    return np.minimum(degrees, limit) if degrees.max(initial=0) > limit else degrees


def _line_up(degrees: Array) -> Array:
    keys = _RADIX_LIMIT - _at_most(degrees, _RADIX_LIMIT).astype(np.uint16)
    line = keys.argsort(kind="stable").astype(np.int32)
    hubs = line[: np.count_nonzero(keys == 0)]  # few, next to the edges that they bring
    hubs[:] = hubs[(-degrees[hubs]).argsort(kind="stable")]
    return line
