"""From what a block says to the records that leave its rank."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.base.errors import ProtocolError
from ftgr_mpi.base.span import Span, count
from ftgr_mpi.crashes.faults import Fault
from ftgr_mpi.network.models import Network

# The columns of a record. Its audience is the nodes from START up to STOP, thinned by the crash's
# reach if the sender crashes in that round.
START, STOP, SENDER, PAYLOAD = range(4)


@dataclass(slots=True)
class Voices:
    """A block's speech, measured and ready for the wire."""

    senders: Ints
    said: Array  # a row for each sender: its number, then its payload
    sizes: Ints  # in bits
    addressees: Ints | None
    lead: int


@dataclass(slots=True)
class Outgoing:
    """One rank's traffic in a window. All but `records` go by round, unless there is just one."""

    records: Array  # by round, then destination rank, then sender
    counts: Ints  # a column for each destination rank
    messages: Ints | int
    bits: Ints | int
    heaviest: Ints | int


def route(
    voices: Voices, window: range, faults: Sequence[Fault], network: Network, bounds: Ints
) -> Outgoing:
    """Address a speech for the rounds of a window, given the crashes of the whole step."""
    senders = voices.senders
    cuts = [
        (fault, column) for fault in faults if (column := find(senders, fault.node)) is not None
    ]
    if network.capacity is None and voices.addressees is None:
        return _route_to_all(voices, cuts, bounds)

    step_start = network.rounds_of(network.step_of(window.start)).start
    offsets = np.arange(window.start - step_start, window.stop - step_start)[:, np.newaxis]
    if voices.addressees is None:
        start, stop = network.audience(senders, offsets)
    else:
        start = np.repeat(voices.addressees[np.newaxis, :, 0], len(window), axis=0)
        stop = np.where(offsets == 0, voices.addressees[:, 1], start)
    load = stop - start - ((start <= senders) & (senders < stop))

    for fault, column in cuts:
        if fault.round >= window.stop:
            continue
        row = fault.round - window.start
        if row >= 0:
            audience = Span(int(start[row, column]), int(stop[row, column]))
            load[row, column] = count(fault.reach.within(audience, fault.node))
        load[max(0, row + 1) :, column] = 0
        stop[max(0, row + 1) :, column] = start[max(0, row + 1) :, column]

    heaviest = load.max(axis=1)
    if network.capacity is not None and heaviest.max() > network.capacity:
        row, column = np.argwhere(load > network.capacity)[0]
        raise ProtocolError(
            f"node {senders[column]} in round {window[row]}: sends {load[row, column]} messages, "
            f"over the cap of {network.capacity}"
        )
    records, counts = _deal(voices.said, start, stop, bounds)
    return Outgoing(records, counts, load.sum(axis=1), load @ voices.sizes, heaviest)


def find(ascending: Array, value: int) -> int | None:
    # searchsorted would first copy a strided column whole.
    position = bisect_left(ascending, value)
    return position if position < len(ascending) and ascending[position] == value else None


def _route_to_all(voices: Voices, cuts: list[tuple[Fault, int]], bounds: Ints) -> Outgoing:
    """The Congested Clique's broadcasts: one round, and every audience is the whole clique."""
    ranks, clique = len(bounds) - 1, Span(1, int(bounds[-1]))
    speakers, width = voices.said.shape
    whole = clique.size - 1
    reached = {column: count(fault.reach.within(clique, fault.node)) for fault, column in cuts}
    messages = whole * (speakers - len(reached)) + sum(reached.values())
    lost_bits = sum((whole - some) * int(voices.sizes[column]) for column, some in reached.items())
    bits = whole * int(voices.sizes.sum()) - lost_bits
    heaviest = whole if speakers > len(reached) else max(reached.values())

    hosts = min(ranks, clique.size)  # any ranks after these have no nodes
    records = np.empty((hosts, speakers, SENDER + width), dtype=voices.said.dtype)
    records[:, :, SENDER:] = voices.said
    records[:, :, START] = bounds[:hosts, np.newaxis]
    records[:, :, STOP] = bounds[1 : hosts + 1, np.newaxis]
    counts = np.array([[speakers] * hosts + [0] * (ranks - hosts)], dtype=np.int64)
    flat = records.reshape(hosts * speakers, -1)
    return Outgoing(flat, counts, messages, bits, heaviest)


def _deal(said: Array, start: Ints, stop: Ints, bounds: Ints) -> tuple[Array, Ints]:
    """Make a record for each rank that an audience touches, cut to that rank's block."""
    rounds, speakers = start.shape
    ranks = len(bounds) - 1
    start, stop = start.ravel(), stop.ravel()
    first_rank = bounds.searchsorted(start, side="right") - 1
    copies = (bounds.searchsorted(stop, side="left") - first_rank) * (stop > start)
    source = np.arange(len(start)).repeat(copies)
    rank = np.arange(len(source)) - (copies.cumsum() - copies - first_rank).repeat(copies)
    slot = source // speakers * ranks + rank
    order = slot.argsort(kind="stable")
    source, rank = source[order], rank[order]

    blanks = np.empty((speakers, SENDER + said.shape[1]), dtype=said.dtype)
    blanks[:, SENDER:] = said
    records = blanks.take(source % speakers if rounds > 1 else source, axis=0)
    records[:, START] = np.maximum(start[source], bounds[rank])
    records[:, STOP] = np.minimum(stop[source], bounds[1:][rank])
    return records, np.bincount(slot, minlength=rounds * ranks).reshape(rounds, ranks)
