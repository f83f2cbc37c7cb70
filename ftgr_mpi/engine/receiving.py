"""The load on a rank's nodes, from the records that arrived, and the receive cap."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ftgr_mpi.base.arrays import Array, Bits, Ints
from ftgr_mpi.base.span import Span
from ftgr_mpi.crashes.faults import Fault
from ftgr_mpi.engine.sending import PAYLOAD, SENDER, START, STOP, find

_BYTE_SUMS = 255  # sets that can be added up in a byte a node


class Thinned(NamedTuple):
    """The part of a record's audience that really gets it."""

    span: Span
    bits: Bits


@dataclass(slots=True)
class Incoming:
    records: Array  # by round, then sender
    thinned: dict[int, Thinned]  # by index of the record: cut by a crash, or by the cap
    heaviest: Ints  # for each round, before any drop
    dropped: Ints


def receive(
    records: Array,
    per_round: Ints,
    window: range,
    faults: Sequence[Fault],
    block: Span,
    capacity: int | None,
) -> Incoming:
    """Weigh a window's records. A node over its cap keeps those of the lowest senders."""
    ends = list(accumulate(per_round.tolist()))
    starts = [0, *ends]
    thinned: dict[int, Thinned] = {}
    for fault in faults:
        if fault.round in window:
            row = fault.round - window.start
            senders = records[starts[row] : ends[row], SENDER]
            position = find(senders, fault.node)
            if position is not None:
                index = starts[row] + position
                span = Span(*records[index, :SENDER].tolist())
                thinned[index] = Thinned(span, fault.reach.within(span, fault.node))

    if len(window) == 1 and not np.count_nonzero(records[:, STOP] - records[:, START] - block.size):
        heaviest = np.array([_heaviest_of_broadcasts(records, thinned, block)])
    else:
        heaviest = _heaviest(records, per_round, thinned, block)

    dropped = np.zeros(len(window), dtype=np.int64)
    if capacity is not None:
        for row in (heaviest > capacity).nonzero()[0].tolist():
            indexes = range(starts[row], ends[row])
            dropped[row] = _drop_excess(records, indexes, thinned, block, capacity)
    return Incoming(records, thinned, heaviest, dropped)


def _heaviest_of_broadcasts(records: Array, thinned: dict[int, Thinned], block: Span) -> int:
    """For one round in which every record is addressed to the whole block."""
    senders = records[:, SENDER]
    own = range(bisect_left(senders, block.start), bisect_left(senders, block.stop))
    if not thinned:
        return len(records) - (len(own) == block.size)  # a node sends nothing to itself
    load = np.full(block.size, len(records) - len(thinned), dtype=np.int32)
    load[senders[own.start : own.stop] - block.start] -= 1
    load[[senders[index] - block.start for index in thinned if index in own]] += 1
    _add_thinned(load, list(thinned.values()), block)
    return int(load.max())


def _heaviest(records: Array, per_round: Ints, thinned: dict[int, Thinned], block: Span) -> Ints:
    places, loads = _load_profile(records, per_round, list(thinned), block)
    stride = block.size + 1
    heaviest = np.zeros(len(per_round), dtype=np.int64)
    np.maximum.at(heaviest, places // stride, loads)
    cut_in_round = defaultdict(list)
    rows = per_round.cumsum().searchsorted(list(thinned), side="right").tolist()
    for row, cut in zip(rows, thinned.values(), strict=True):
        cut_in_round[row].append(cut)
    for row, cuts in cut_in_round.items():
        low, high = places.searchsorted([row * stride, (row + 1) * stride])
        lengths = np.diff([row * stride, *places[low:high].tolist(), row * stride + block.size])
        load = np.repeat(np.append(0, loads[low:high]).astype(np.int32), lengths)
        _add_thinned(load, cuts, block)
        heaviest[row] = load.max()
    return heaviest


def _load_profile(
    records: Array, per_round: Ints, skipped: list[int], block: Span
) -> tuple[Ints, Ints]:
    """The load as a step function over (round, node): where it changes, and to what.

    The rounds lie end to end, each block.size + 1 places long. The cost depends on the number of
    records and not on the size of their audiences.
    """
    origin = (np.arange(len(per_round)) * (block.size + 1) - block.start).repeat(per_round)
    senders, start, stop = (records[:, column] + origin for column in (SENDER, START, STOP))
    if skipped:
        stop[skipped] = start[skipped]
    selves = senders[(start <= senders) & (senders < stop)]
    # Neighbouring senders mostly share an audience, so count runs of them.
    is_edge = np.ones(len(start) + 1, dtype=np.bool_)
    is_edge[1:-1] = (start[1:] != start[:-1]) | (stop[1:] != stop[:-1])
    edges = is_edge.nonzero()[0]
    heads, weights = edges[:-1], edges[1:] - edges[:-1]
    ones = np.ones(len(selves), dtype=np.int64)
    places = np.concatenate([start[heads], stop[heads], selves, selves + 1])
    order = places.argsort(kind="stable")
    places = places[order]
    loads = np.concatenate([weights, -weights, -ones, ones])[order].cumsum()
    is_last = np.ones(len(places), dtype=np.bool_)
    is_last[:-1] = places[1:] != places[:-1]
    return places[is_last], loads[is_last]


def _add_thinned(load: Array, cuts: list[Thinned], block: Span) -> None:
    for first in range(0, len(cuts), _BYTE_SUMS):
        subtotal = np.zeros(block.size, dtype=np.uint8)
        for span, bits in cuts[first : first + _BYTE_SUMS]:
            subtotal[span.start - block.start :][: span.size] += span.flags(bits).view(np.uint8)
        load += subtotal


def _drop_excess(
    records: Array, indexes: range, thinned: dict[int, Thinned], block: Span, capacity: int
) -> int:
    accepted = np.zeros(block.size, dtype=np.int64)
    dropped = 0
    for index in indexes:
        start, stop, sender = records[index, :PAYLOAD].tolist()
        span = Span(start, stop)
        arriving = span.flags(thinned[index].bits) if index in thinned else span.nodes() != sender
        taken = accepted[start - block.start : stop - block.start]
        fitting = arriving & (taken < capacity)
        taken += fitting
        if excess := int(arriving.sum() - fitting.sum()):
            dropped += excess
            thinned[index] = Thinned(span, span.pack_flags(fitting))
    return dropped
