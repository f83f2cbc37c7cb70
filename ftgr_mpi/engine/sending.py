"""From what a block says to the records that leave its rank."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ftgr_mpi.adversaries.faults import Fault
from ftgr_mpi.arrays import Ints
from ftgr_mpi.errors import ProtocolError
from ftgr_mpi.network.models import Network
from ftgr_mpi.protocol.interface import Speech
from ftgr_mpi.span import Span, count

# The columns of a record. Its audience is the nodes from START up to STOP, thinned by the crash's
# reach if the sender crashes in that round.
SENDER, START, STOP, PAYLOAD = range(4)


@dataclass(slots=True)
class Outgoing:
    """One rank's traffic in a window. Each array but `records` has a row for each round."""

    records: Ints  # by round, then destination rank, then sender
    counts: Ints  # a column for each destination rank
    messages: Ints
    bits: Ints
    heaviest: Ints


def route(
    speech: Speech,
    sizes: Ints,
    window: range,
    faults: Sequence[Fault],
    network: Network,
    bounds: Ints,
) -> Outgoing:
    """Address a speech for the rounds of a window, given the crashes of the whole step."""
    senders = speech.senders
    step_start = network.rounds_of(network.step_of(window.start)).start
    offsets = np.arange(window.start - step_start, window.stop - step_start)[:, np.newaxis]
    if speech.addressees is None:
        start, stop = network.audience(senders, offsets)
    else:
        start = np.repeat(speech.addressees[np.newaxis, :, 0], len(window), axis=0)
        stop = np.where(offsets == 0, speech.addressees[:, 1], start)
    load = stop - start - ((start <= senders) & (senders < stop))

    for fault in faults:
        column = int(senders.searchsorted(fault.node))
        if fault.round >= window.stop or column == len(senders) or senders[column] != fault.node:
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
    if network.rounds_per_step == 1 and speech.addressees is None:
        records, counts = _deal_to_all(speech, bounds)
    else:
        records, counts = _deal(speech, start, stop, bounds)
    return Outgoing(records, counts, load.sum(axis=1), load @ sizes, heaviest)


def _deal_to_all(speech: Speech, bounds: Ints) -> tuple[Ints, Ints]:
    """`_deal` for a single round in which every audience is the whole clique."""
    ranks, speakers = len(bounds) - 1, len(speech.senders)
    hosts = min(ranks, int(bounds[-1]) - 1)  # any ranks after these have no nodes
    records = np.empty((hosts, speakers, PAYLOAD + speech.payloads.shape[1]), dtype=np.int64)
    records[:, :, SENDER] = speech.senders
    records[:, :, START] = bounds[:hosts, np.newaxis]
    records[:, :, STOP] = bounds[1 : hosts + 1, np.newaxis]
    records[:, :, PAYLOAD:] = speech.payloads
    counts = np.array([[speakers] * hosts + [0] * (ranks - hosts)], dtype=np.int64)
    return records.reshape(hosts * speakers, -1), counts


def _deal(speech: Speech, start: Ints, stop: Ints, bounds: Ints) -> tuple[Ints, Ints]:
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

    said = np.empty((speakers, PAYLOAD + speech.payloads.shape[1]), dtype=np.int64)
    said[:, SENDER] = speech.senders
    said[:, PAYLOAD:] = speech.payloads
    records = said.take(source % speakers if rounds > 1 else source, axis=0)
    records[:, START] = np.maximum(start[source], bounds[rank])
    records[:, STOP] = np.minimum(stop[source], bounds[1:][rank])
    return records, np.bincount(slot, minlength=rounds * ranks).reshape(rounds, ranks)
