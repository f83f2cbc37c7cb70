"""A crash in terms of node numbers, and the interface of whoever picks crashes."""

from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from typing import NamedTuple, TypeAlias

import numpy as np

from ftgr_mpi.base import seeded
from ftgr_mpi.base.arrays import Bits, Flags, Ints
from ftgr_mpi.base.node_sets import Span, flags_of
from ftgr_mpi.model.messages import Buffer, MessageBatch


@dataclass(frozen=True)
class Reach:
    """Whom a crashing node's last messages still reach: listed ranges of nodes, or a sample."""

    ranges: tuple[tuple[int, int], ...] = ()  # (start, stop), ascending and apart
    fraction: float = 0.0  # of all nodes; counts only if no ranges are listed
    seed: int = 0

    @classmethod
    def of_ranges(cls, ranges: Iterable[tuple[int, int]]) -> "Reach":
        merged: list[tuple[int, int]] = []
        for start, stop in sorted(ranges):
            if merged and start <= merged[-1][1]:
                merged[-1] = (merged[-1][0], max(stop, merged[-1][1]))
            else:
                merged.append((start, stop))
        return cls(tuple(merged))

    @classmethod
    def of_nodes(cls, nodes: Iterable[int]) -> "Reach":
        return cls.of_ranges((node, node + 1) for node in nodes)

    @classmethod
    def of_sample(cls, fraction: float, seed: int) -> "Reach":
        return cls(fraction=fraction, seed=seed if 0 < fraction < 1 else 0)

    @property
    def depends_on_sender(self) -> bool:
        return not self.ranges and 0 < self.fraction < 1

    @cached_property
    def range_ends(self) -> Ints:
        """The starts and stops of the ranges, in turn."""
        return np.fromiter(chain.from_iterable(self.ranges), dtype=np.int64)

    def within(self, span: Span, sender: int) -> Bits:
        """The nodes of a span that are reached. They may include the sender."""
        if not self.ranges:
            return seeded.sample(span, self.fraction, self.seed, sender)
        return span.pack_flags(flags_of(self.range_ends, span.start, span.stop))


NOBODY = Reach()
EVERYONE = Reach(fraction=1.0)


class Fault(NamedTuple):
    """`size` consecutive nodes, from `node` on, that crash alike."""

    node: int
    round: int
    reach: Reach
    size: int = 1

    @property
    def nodes(self) -> range:
        return range(self.node, self.node + self.size)

    def on(self, nodes: range) -> "Fault":
        return Fault(nodes.start, self.round, self.reach, len(nodes))

    def reached(self, n: int) -> list[int]:
        """Whom the first of the nodes reaches."""
        span = Span(1, n + 1)
        nodes = span.members(self.reach.within(span, self.node))
        return list(nodes[nodes != self.node].tolist())


def singly(faults: Iterable[Fault]) -> Iterator[Fault]:
    return (Fault(node, fault.round, fault.reach) for fault in faults for node in fault.nodes)


def compact(faults: Iterable[Fault]) -> list[Fault]:
    """By round and node, with neighbours that crash alike joined."""
    joined: list[Fault] = []
    for fault in sorted(faults, key=lambda fault: (fault.round, fault.node)):
        if (
            joined
            and (last := joined[-1]).node + last.size == fault.node
            and last[1:3] == fault[1:3]
        ):
            joined[-1] = Fault(last.node, last.round, last.reach, last.size + fault.size)
        else:
            joined.append(fault)
    return joined


def count_crashes(faults: Iterable[Fault]) -> int:
    return sum(fault.size for fault in faults)


@dataclass(slots=True)
class AdversaryView:
    """All that the adversary sees before a step's messages are delivered."""

    step: int
    rounds: range
    running: Flags  # indexed by node number
    batches: Sequence[MessageBatch]  # by sender

    def speakers(self) -> list[int]:
        return sorted({node for batch in self.batches for node in batch.senders})


# Asked once a step, and answers with crashes in that step's rounds. Nothing new happens inside a
# step, so being asked every round would give it no more power.
Strategy: TypeAlias = Callable[[AdversaryView], Iterable[Fault]]


def encode(faults: Sequence[Fault]) -> bytes:
    """Each different reach is written out once, where it is first used."""
    numbers: list[int] = []
    known: dict[Reach, int] = {}
    for node, round_number, reach, size in faults:
        known_before = len(known)
        numbers += node, round_number, size, known.setdefault(reach, known_before)
        if len(known) > known_before:
            fraction = int(np.float64(reach.fraction).view(np.int64))
            numbers += fraction, reach.seed, len(reach.ranges), *reach.range_ends.tolist()
    return array("q", numbers).tobytes()


def decode(data: Buffer) -> list[Fault]:
    numbers = iter(memoryview(data).cast("q"))
    known: list[Reach] = []
    faults = []
    for node in numbers:
        round_number, size, index = islice(numbers, 3)
        if index == len(known):
            fraction, seed, length = islice(numbers, 3)
            ranges = tuple((next(numbers), next(numbers)) for _ in range(length))
            known.append(Reach(ranges, float(np.int64(fraction).view(np.float64)), seed))
        faults.append(Fault(node, round_number, known[index], size))
    return faults
