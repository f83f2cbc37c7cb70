"""A step's broadcasts, split into groups of senders that are heard by the same nodes."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ftgr_mpi.base.arrays import Flags
from ftgr_mpi.base.node_sets import Nodes, Scattered, Span, as_ranges, in_few_parts
from ftgr_mpi.model.faults import NOBODY, Fault
from ftgr_mpi.model.messages import MessageBatch
from ftgr_mpi.model.network import Network


class SenderGroups:
    """The sender groups of one step. Every rank makes the same ones, and numbers them alike.

    The senders of a batch that do not crash in the step are heard by everyone. They form a few
    groups at most, however scattered they are. Senders that crash form a group only if they crash
    alike and are in one pacing group, because then their messages stop at the same receivers.

    These have an entry for each sender group, lowest sender first:
        batches: What the group broadcasts. Its senders all belong to one rank's block.
        start, size: Its lowest sender, and how many senders it has.
        crash_offset: How many rounds into the step it crashes; G if it does not.
        first_pacing, pacing_count: Its senders lie in so many pacing groups, from that one on.

    `faults` has the crash of each group that crashes, by the group's number. In this module and
    its users, a plain `group` is a sender group. `Network.group_of` and `Network.group_size` are
    about pacing groups.

    A *cell* is the part of one sender group that lies in one pacing group. Cell c has
    `cell_size[c]` senders of the group `cell_group[c]`, in the pacing group `cell_pacing[c]`.
    """

    def __init__(
        self, batches: Sequence[MessageBatch], faults: Sequence[Fault], network: Network
    ) -> None:
        by_node = sorted(faults, key=lambda fault: fault.node)
        groups = [group for batch in batches for group in _split(batch, by_node, network)]
        groups.sort(key=lambda group: group[0].senders.start)
        self.batches = [batch for batch, _ in groups]
        self.faults = {number: fault for number, (_, fault) in enumerate(groups) if fault}

        table = [
            (
                batch.senders.start,
                batch.senders.stop,
                len(batch.senders),
                network.offset_of(fault.round) if fault else network.rounds_per_step,
            )
            for batch, fault in groups
        ]
        columns = np.array(table, dtype=np.int64).reshape(-1, 4).T
        self.start, self._stop, self.size, self.crash_offset = columns
        self.first_pacing = network.group_of(self.start)
        self.pacing_count = network.group_of(self._stop - 1) - self.first_pacing + 1
        self._count_cells(network)

    def within(self, span: Span) -> Flags:
        """For each group, whether its senders are in a span that consists of whole blocks."""
        return (span.start <= self.start) & (self.start < span.stop)

    def count_sending(self, offset: int) -> int:
        """How many groups send anything in the round that lies `offset` rounds into the step."""
        return int(np.count_nonzero(self.crash_offset >= offset))

    def _count_cells(self, network: Network) -> None:
        """Fill in the cells. Those of one sender group are consecutive."""
        self.cell_group = np.arange(len(self.batches)).repeat(self.pacing_count)
        self.cell_pacing = self.first_pacing[self.cell_group]
        self.cell_size = self.size[self.cell_group]
        # That is right for a group with one cell. A wider one is divided at its pacing groups.
        for group in (self.pacing_count > 1).nonzero()[0].tolist():
            senders, count = self.batches[group].senders, self.pacing_count.item(group)
            pacing = self.first_pacing[group] + np.arange(count + 1)
            borders = np.clip(pacing * network.group_size + 1, senders.start, senders.stop)
            below = senders.count_below(borders) if isinstance(senders, Scattered) else borders
            first_cell = self.cell_group.searchsorted(group)
            self.cell_pacing[first_cell : first_cell + count] = pacing[:-1]
            self.cell_size[first_cell : first_cell + count] = np.diff(below)


def _split(
    batch: MessageBatch, faults: list[Fault], network: Network
) -> Iterator[tuple[MessageBatch, Fault | None]]:
    """One batch's sender groups, each with its crash or None. `faults` is sorted by node."""
    senders = batch.senders
    first = bisect_right(faults, senders.start, key=lambda fault: fault.node + fault.size)
    last = bisect_left(faults, senders.stop, key=lambda fault: fault.node)
    if first == last:
        yield batch, None
        return

    span = Span(senders.start, senders.stop)
    crashing = faults[first:last]
    for fault in crashing:
        for nodes in _crashing_alike(senders, fault, network):
            yield batch.part(nodes), fault
    if span.overlap(crashing[0].nodes).size < span.size:
        members = senders.bits if isinstance(senders, Scattered) else span.everyone()
        survivors = members & ~span.pack_ranges(fault.nodes for fault in crashing)
        for part in in_few_parts(span, survivors):
            yield batch.part(part), None


def _crashing_alike(senders: Nodes, fault: Fault, network: Network) -> Iterator[range]:
    """The senders that a fault crashes, in ranges whose messages stop at the same receivers."""
    if fault.reach == NOBODY and network.offset_of(fault.round) == 0:
        return  # they send nothing at all
    if isinstance(senders, Scattered):
        victims = as_ranges(senders.within(fault.nodes))
    else:
        victims = [range(max(senders.start, fault.node), min(senders.stop, fault.nodes.stop))]
    size = 1 if fault.reach.depends_on_sender else network.group_size
    for nodes in victims:
        first_border = nodes.start + size - (nodes.start - 1) % size
        borders = [nodes.start, *range(first_border, nodes.stop, size), nodes.stop]
        yield from (range(start, stop) for start, stop in pairwise(borders))
