"""A crash in terms of node numbers, and the interface of whoever picks crashes."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple, TypeAlias

import numpy as np

from ftgr_mpi import seeded
from ftgr_mpi.arrays import Array, Bits, Flags
from ftgr_mpi.span import Span


@dataclass(frozen=True)
class Reach:
    """Whom a crashing node's last messages still reach: listed runs of nodes, or a sample."""

    runs: tuple[tuple[int, int], ...] = ()  # (start, stop), ascending and apart
    fraction: float = 0.0  # of all nodes; counts only if no runs are listed
    seed: int = 0

    @classmethod
    def of_runs(cls, runs: Iterable[tuple[int, int]]) -> "Reach":
        merged: list[tuple[int, int]] = []
        for start, stop in sorted(runs):
            if merged and start <= merged[-1][1]:
                merged[-1] = (merged[-1][0], max(stop, merged[-1][1]))
            else:
                merged.append((start, stop))
        return cls(tuple(merged))

    @classmethod
    def of_nodes(cls, nodes: Iterable[int]) -> "Reach":
        return cls.of_runs((node, node + 1) for node in nodes)

    @classmethod
    def of_sample(cls, fraction: float, seed: int) -> "Reach":
        return cls(fraction=fraction, seed=seed if 0 < fraction < 1 else 0)

    def within(self, span: Span, sender: int) -> Bits:
        """The nodes of a span that are reached. The sender is never among them."""
        if self.runs:
            edges = np.clip([span.start, *chain(*self.runs), span.stop], span.start, span.stop)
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
        words += [node, round_number, fraction, reach.seed, len(reach.runs), *chain(*reach.runs)]
    return words


def from_words(words: list[int]) -> list[Fault]:
    faults = []
    at = 0
    while at < len(words):
        node, round_number, fraction, seed, run_count = words[at : at + 5]
        edges = words[at + 5 : at + 5 + 2 * run_count]
        runs = tuple(zip(edges[::2], edges[1::2], strict=True))
        reach = Reach(runs, float(np.int64(fraction).view(np.float64)), seed)
        faults.append(Fault(node, round_number, reach))
        at += 5 + 2 * run_count
    return faults
