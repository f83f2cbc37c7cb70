"""A step's batches, cut into lines: senders that say the same and share one fate."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise

import numpy as np

from ftgr_mpi.base.node_sets import Nodes, Scattered, as_ranges
from ftgr_mpi.model.faults import NOBODY, Fault
from ftgr_mpi.model.messages import MessageBatch
from ftgr_mpi.model.network import Network

# The columns of a record. Each node from START up to STOP gets a message from WEIGHT senders of the
# LINE, unless they crash in that round and do not reach it. No node gets one from itself.
LINE, START, STOP, WEIGHT = range(4)
RECORD_WIDTH = 4


class SenderGroups:
    """Every rank cuts the batches alike, so a record names its line by number."""

    def __init__(
        self, batches: Sequence[MessageBatch], faults: Sequence[Fault], network: Network
    ) -> None:
        self.batches: list[MessageBatch] = []
        self.faults: dict[int, Fault] = {}  # of the lines whose senders crash in this step
        for batch, fault in _cut(batches, sorted(faults, key=_first_node), network):
            if fault:
                self.faults[len(self.batches)] = fault
            self.batches.append(batch)
        table = [
            (v.senders.start, v.senders.stop, len(v.senders), v.receivers is None)
            for v in self.batches
        ]
        self.start, self.stop, self.size, broadcasts = (
            np.array(table, dtype=np.int64).reshape(-1, 4).T
        )
        self.is_broadcast = broadcasts.astype(np.bool_)
        self.is_scattered = self.size < self.stop - self.start
        # How many rounds into the step a line's senders crash; past its end if they do not.
        self.cut_at = np.full(len(table), network.rounds_per_step)
        for line, fault in self.faults.items():
            self.cut_at[line] = (fault.round - 1) % network.rounds_per_step


def _cut(
    batches: Sequence[MessageBatch], faults: list[Fault], network: Network
) -> Iterator[tuple[MessageBatch, Fault | None]]:
    """Scattered senders stay one line only if all form one group, and do not crash."""
    for batch in batches:
        for nodes, fault in _by_fate(batch.senders, faults):
            if fault or network.rounds_per_step > 1:
                ranges = as_ranges(nodes)
                parts = (
                    (_heard_alike(each, fault, network) for each in ranges) if fault else [ranges]
                )
                yield from ((batch.part(part), fault) for part in chain.from_iterable(parts))
            elif nodes:
                yield batch.part(nodes), None


def _by_fate(senders: Nodes, faults: list[Fault]) -> Iterator[tuple[Nodes, Fault | None]]:
    def within(start: int, stop: int) -> Nodes:
        return (
            senders.within(range(start, stop))
            if isinstance(senders, Scattered)
            else range(start, stop)
        )

    at = senders.start
    for index in range(max(0, bisect_right(faults, at, key=_first_node) - 1), len(faults)):
        fault = faults[index]
        if fault.node >= senders.stop:
            break
        if crashing := range(max(at, fault.node), min(senders.stop, fault.node + fault.size)):
            if at < crashing.start:
                yield within(at, crashing.start), None
            yield within(crashing.start, crashing.stop), fault
            at = crashing.stop
    if at < senders.stop:
        yield within(at, senders.stop), None


def _heard_alike(senders: range, fault: Fault, network: Network) -> Iterator[range]:
    """Crashing senders share their hearers if they share a group and a reach."""
    if fault.reach == NOBODY and (fault.round - 1) % network.rounds_per_step == 0:
        return
    size = 1 if fault.reach.depends_on_sender else network.group_size
    second = senders.start + size - (senders.start - 1) % size
    for start, stop in pairwise([senders.start, *range(second, senders.stop, size), senders.stop]):
        yield range(start, stop)


def _first_node(fault: Fault) -> int:
    return fault.node
