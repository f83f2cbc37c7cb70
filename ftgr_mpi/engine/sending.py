"""The records that leave a rank, and the load on its senders."""

from typing import NamedTuple

import numpy as np

from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.base.errors import ProtocolError
from ftgr_mpi.base.node_sets import Span, count
from ftgr_mpi.engine.sender_groups import RECORD_WIDTH, START, STOP, SenderGroups
from ftgr_mpi.engine.status import BITS, MAX_SENT, MESSAGES, TRAFFIC_WIDTH
from ftgr_mpi.model.messages import Codec
from ftgr_mpi.model.network import Network


class Outgoing(NamedTuple):
    records: Array  # by round, then destination rank
    counts: Ints  # a row for each round, a column for each destination rank
    traffic: Ints  # with the senders' columns filled in


class _Drafts(NamedTuple):
    """Records not yet cut to the ranks' blocks, as columns."""

    offset: Ints  # rounds into the step
    line: Ints
    start: Ints
    stop: Ints
    weight: Ints
    messages: Ints
    load: Ints  # the most that any of its senders sends in that round


class Router:
    """Addresses the lines of one rank's senders, for one step."""

    def __init__(
        self, sender_groups: SenderGroups, senders: Span, network: Network, codec: Codec
    ) -> None:
        self._sender_groups, self._network = sender_groups, network
        ours = np.flatnonzero(
            (senders.start <= sender_groups.start) & (sender_groups.start < senders.stop)
        )
        self._bits = np.zeros(len(sender_groups.batches), dtype=np.int64)
        self._bits[ours] = [
            codec.bits(codec.words(sender_groups.batches[i].message)) for i in ours.tolist()
        ]

        # A broadcast line has up to three parts: whole groups, and a part of a group at each end.
        line, size = ours[sender_groups.is_broadcast[ours]], network.group_size
        start, stop = sender_groups.start[line], sender_groups.stop[line]
        low = np.minimum(start + (1 - start) % size, stop)
        high = np.maximum(stop - (stop - 1) % size, low)
        range_ends = np.array([start, low, high, stop])
        part, which = (range_ends[:-1] < range_ends[1:]).nonzero()
        self._line, self._first = line[which], range_ends[part, which]
        self._senders = np.minimum(
            range_ends[part + 1, which] - self._first, sender_groups.size[self._line]
        )

        addressed = ours[~sender_groups.is_broadcast[ours]].tolist()
        self._singles = self._address(addressed) if addressed else None

    def route(self, offsets: range, first_round: int, bounds: Ints) -> Outgoing:
        """For the rounds that lie `offsets` into the step. Rank r's nodes begin at bounds[r]."""
        drafts = self._broadcasts(offsets)
        if (singles := self._singles) is not None:
            due = (offsets.start <= singles.offset) & (singles.offset < offsets.stop)
            drafts = _Drafts(*(np.append(a, b[due]) for a, b in zip(drafts, singles, strict=True)))
        rows = drafts.offset - offsets.start
        traffic = np.zeros((TRAFFIC_WIDTH, len(offsets)), dtype=np.int64)
        np.add.at(traffic[MESSAGES], rows, drafts.messages)
        np.add.at(traffic[BITS], rows, drafts.messages * self._bits[drafts.line])
        np.maximum.at(traffic[MAX_SENT], rows, drafts.load)
        cap = self._network.capacity
        if cap is not None and traffic[MAX_SENT].max() > cap:
            culprit = drafts.load.argmax()
            raise ProtocolError(
                f"node {self._sender_groups.start[drafts.line[culprit]]} in round "
                f"{first_round + drafts.offset[culprit]}: it sends {drafts.load[culprit]} "
                f"messages, over the cap of {cap}"
            )
        return Outgoing(*_deal(drafts, rows, len(offsets), bounds), traffic.T)

    def _broadcasts(self, offsets: range) -> _Drafts:
        """Groups speak to groups further on, so a part's audience may wrap round the clique."""
        network, sender_groups, size = self._network, self._sender_groups, self._network.group_size
        offset = np.arange(offsets.start, offsets.stop)[:, np.newaxis]
        start = network.audience(self._first, offset)[0]
        stop = start + -(-self._senders // size) * size
        stops = stop[..., np.newaxis] - [0, network.rounds_per_step * size]
        is_sent = (stops > 1) & (offset <= sender_groups.cut_at[self._line])[..., np.newaxis]
        row, part, is_wrapped = is_sent.nonzero()
        start = np.where(is_wrapped, 1, start[row, part])
        stop = np.minimum(stops[is_sent], network.n + 1)
        offset, line, senders = row + offsets.start, self._line[part], self._senders[part]
        weight = np.minimum(senders, size)
        is_home = offset == 0  # only then are the senders among the receivers
        messages = weight * (stop - start) - senders * is_home
        load = np.minimum(size, stop - start) - is_home

        for index in (offset == sender_groups.cut_at[line]).nonzero()[0].tolist():
            audience = Span(start.item(index), stop.item(index))
            own = range(sender_groups.start.item(line[index]), sender_groups.stop.item(line[index]))
            reached = sender_groups.faults[line[index]].reach.within(audience, own.start)
            heard, selves = count(reached), audience.count_in(reached, own)
            messages[index], load[index] = len(own) * heard - selves, heard - (selves == len(own))
        return _Drafts(offset, line, start, stop, weight, messages, load)

    def _address(self, chosen: list[int]) -> _Drafts:
        """The step's messages to single receivers, without those that a crash stops."""
        network, sender_groups = self._network, self._sender_groups
        parts = []
        for index in chosen:
            senders, _, receivers, _ = sender_groups.batches[index]
            assert receivers is not None
            if fault := sender_groups.faults.get(index):
                lateness = network.offset(senders.start, receivers) - sender_groups.cut_at[index]
                is_reached = np.isin(
                    receivers, fault._replace(node=senders.start).reached(network.n)
                )
                receivers = receivers[(lateness < 0) | ((lateness == 0) & is_reached)]
            parts.append(receivers)
        line, start = np.repeat(chosen, list(map(len, parts))), np.concatenate(parts)
        offset, ones = network.offset(sender_groups.start[line], start), np.ones_like(start)
        turns = sender_groups.start[line] * network.rounds_per_step + offset
        _, turn, loads = np.unique(turns, return_inverse=True, return_counts=True)
        return _Drafts(offset, line, start, start + 1, ones, ones, loads[turn])


def _deal(drafts: _Drafts, rows: Ints, rounds: int, bounds: Ints) -> tuple[Array, Ints]:
    """Make a record for each rank that an audience touches, cut to that rank's share."""
    ranks = len(bounds) - 1
    first_rank = bounds.searchsorted(drafts.start, side="right") - 1
    copies = bounds.searchsorted(drafts.stop, side="left") - first_rank
    source = np.arange(len(rows)).repeat(copies)
    rank = np.arange(len(source)) - (copies.cumsum() - copies - first_rank).repeat(copies)
    slot = rows[source] * ranks + rank
    order = slot.argsort(kind="stable")
    source, rank = source[order], rank[order]
    records = np.empty((len(source), RECORD_WIDTH), dtype=np.int32)
    for column, values in enumerate(drafts[1 : 1 + RECORD_WIDTH]):
        records[:, column] = values[source]
    records[:, START] = np.maximum(records[:, START], bounds[rank])
    records[:, STOP] = np.minimum(records[:, STOP], bounds[1:][rank])
    return records, np.bincount(slot, minlength=rounds * ranks).reshape(rounds, ranks)
