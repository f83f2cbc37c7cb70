"""A crash in terms of node numbers, and the interface of whoever picks crashes."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple, TypeAlias

import numpy as np

from ftgr_mpi.base import seeded
from ftgr_mpi.base.arrays import Array, Bits, Flags
from ftgr_mpi.base.span import Span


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

    def within(self, span: Span, sender: int) -> Bits:
        """The nodes of a span that are reached. The sender is never among them."""
        if self.ranges:
            edges = np.clip([span.start, *chain(*self.ranges), span.stop], span.start, span.stop)
            inside = np.arange(len(edges) - 1) % 2 == 1
            bits = span.pack_flags(np.repeat(inside, np.diff(edges)))
        else:
            bits = seeded.sample(span, self.fraction, self.seed, sender)
        span.discard(bits, sender)
        return bits


NOBODY = Reach()
EVERYONE = Reach(fraction=1.0)


class Fault(NamedTuple):
    node: int
    round: int
    reach: Reach

    def reached(self, n: int) -> list[int]:
        span = Span(1, n + 1)
        return list(span.members(self.reach.within(span, self.node)).tolist())


@dataclass(slots=True)
class Outlook:
    """All that the adversary sees before a step's messages are delivered."""

    step: int
    rounds: range
    running: Flags  # indexed by node number
    senders: Array
    payloads: Array


# Asked once a step, and answers with crashes in that step's rounds. Nothing new happens inside a
# step, so being asked every round would give it no more power.
Strategy: TypeAlias = Callable[[Outlook], Iterable[Fault]]


def to_words(faults: Sequence[Fault]) -> list[int]:
    """Flatten crashes for a typed broadcast."""
    words = []
    for node, round_number, reach in faults:
        fraction = int(np.float64(reach.fraction).view(np.int64))
        words += [
            node,
            round_number,
            fraction,
            reach.seed,
            len(reach.ranges),
            *chain(*reach.ranges),
        ]
    return words


def from_words(words: list[int]) -> list[Fault]:
    faults = []
    at = 0
    while at < len(words):
        node, round_number, fraction, seed, range_count = words[at : at + 5]
        edges = words[at + 5 : at + 5 + 2 * range_count]
        ranges = tuple(zip(edges[::2], edges[1::2], strict=True))
        reach = Reach(ranges, float(np.int64(fraction).view(np.float64)), seed)
        faults.append(Fault(node, round_number, reach))
        at += 5 + 2 * range_count
    return faults
