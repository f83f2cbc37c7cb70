"""What the engine asks of the nodes that one rank hosts."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import sha256
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ftgr_mpi.base.arrays import Array, Bits, Flags, Ints
from ftgr_mpi.model.messages import MessageBatch

# What reached a block in a step, by sender: each batch with the nodes that got it, or with None if
# all did that it was meant for. No node hears itself. A block must not write to these arrays.
Inbox: TypeAlias = list[tuple[MessageBatch, Bits | None]]


@dataclass(frozen=True, eq=False)
class View:
    """One D'."""

    kept: Flags  # for each of the nodes 1..n
    degrees: Array  # of the kept nodes

    @classmethod
    def of(cls, decision: dict[int, int], n: int) -> "View":
        kept = np.zeros(n + 1, dtype=np.bool_)
        kept[list(decision)] = True
        return cls(kept[1:], np.array([decision[node] for node in sorted(decision)], np.int64))

    @property
    def nodes(self) -> Array:
        return np.arange(1, len(self.kept) + 1, dtype=np.int32)[self.kept]

    def digest(self) -> bytes:
        digest = sha256(np.packbits(self.kept).data)
        digest.update(self.degrees.data)
        return digest.digest()


class Halt(NamedTuple):
    """Nodes that halt in one step. They all hold one D', or else each has its own decision."""

    range_ends: Ints  # the nodes, as ascending rows of (start, stop)
    view: View | None  # None for a protocol with its own problem
    decisions: Sequence[Any] = ()  # for such a protocol: each node's, in the order of the nodes


class Block(ABC):
    @abstractmethod
    def speak(self, step: int) -> list[MessageBatch]:
        """Begin a step. The batches ascend by sender."""

    @abstractmethod
    def stop(self, nodes: list[range]) -> None:
        """These nodes have crashed, and do nothing from now on."""

    @abstractmethod
    def hear(self, step: int, inbox: Inbox) -> list[Halt]:
        """End a step."""

    @abstractmethod
    def tally(self) -> Sequence[int]:
        """The protocol's tallies, summed over the running nodes."""

    def node_column_values(self) -> list[tuple[int, int, int]]:
        """What is new for the protocol's column about nodes, as (start, stop, step)."""
        return []
