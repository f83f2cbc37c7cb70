"""The load on a rank's nodes, from the records that arrived, and the receive cap."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ftgr_mpi.adversaries.faults import Fault
from ftgr_mpi.arrays import Array, Bits, Ints
from ftgr_mpi.engine.sending import SENDER, START, STOP
from ftgr_mpi.span import Span

_BYTE_SUMS = 255  # sets that can be added up in a byte a node


class Thinned(NamedTuple):
    """The part of a record's audience that really gets it."""

    span: Span
    bits: Bits


@dataclass(slots=True)
class Incoming:
    records: Ints  # by round, then sender
    thinned: dict[int, Thinned]  # by index of the record: cut by a crash, or by the cap
    heaviest: Ints  # for each round, before any drop
    dropped: Ints


def receive(
    records: Ints,
    per_round: Ints,
    window: range,
    faults: Sequence[Fault],
    block: Span,
    capacity: int | None,
) -> Incoming:
    """Weigh a window's records. A node over its cap keeps those of the lowest senders."""
    if len(records) == 1 == len(window) and not faults:  # most rounds in the Congested Clique
        sender, start, stop = records[0, : STOP + 1].tolist()
        has_audience = stop - start > (start <= sender < stop)
        return Incoming(records, {}, np.array([int(has_audience)]), np.zeros(1, dtype=np.int64))
    ends = per_round.cumsum()
    starts = ends - per_round
    thinned: dict[int, Thinned] = {}
    cut_in_round = defaultdict(list)
    for fault in faults:
        if fault.round in window:
            row = fault.round - window.start
            senders = records[starts[row] : ends[row], SENDER]
            position = _find(senders, fault.node)
            if position is not None:
                index = int(starts[row]) + position
                span = Span(*records[index, START : STOP + 1].tolist())
                thinned[index] = Thinned(span, fault.reach.within(span, fault.node))
                cut_in_round[row].append(thinned[index])

    places, loads = _load_profile(records, per_round, list(thinned), block)
    stride = block.size + 1
    heaviest = np.zeros(len(window), dtype=np.int64)
    np.maximum.at(heaviest, places // stride, loads)
    for row, cuts in cut_in_round.items():
        low, high = places.searchsorted([row * stride, (row + 1) * stride])
        lengths = np.diff([row * stride, *places[low:high].tolist(), row * stride + block.size])
        load = np.repeat(np.append(0, loads[low:high]).astype(np.int32), lengths)
        _add_thinned(load, cuts, block)
        heaviest[row] = load.max()

    dropped = np.zeros(len(window), dtype=np.int64)
    if capacity is not None:
        for row in (heaviest > capacity).nonzero()[0].tolist():
            indexes = range(starts[row], ends[row])
            dropped[row] = _drop_excess(records, indexes, thinned, block, capacity)
    return Incoming(records, thinned, heaviest, dropped)


def _find(ascending: Ints, value: int) -> int | None:
    # searchsorted would first copy the whole strided column.
    position = bisect_left(ascending, value)
    return position if position < len(ascending) and ascending[position] == value else None


def _load_profile(
    records: Ints, per_round: Ints, skipped: list[int], block: Span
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
    records: Ints, indexes: range, thinned: dict[int, Thinned], block: Span, capacity: int
) -> int:
    accepted = np.zeros(block.size, dtype=np.int64)
    dropped = 0
    for index in indexes:
        sender, start, stop = records[index, : STOP + 1].tolist()
        span = Span(start, stop)
        arriving = span.flags(thinned[index].bits) if index in thinned else span.nodes() != sender
        taken = accepted[start - block.start : stop - block.start]
        fitting = arriving & (taken < capacity)
        taken += fitting
        if excess := int(arriving.sum() - fitting.sum()):
            dropped += excess
            thinned[index] = Thinned(span, span.pack_flags(fitting))
    return dropped
