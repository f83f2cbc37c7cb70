"""What the nodes of a block hold at the end, in either form of the protocol."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.interface.block import Block

CENSUS = ("listening", "active", "exiting", "pending")


@dataclass(frozen=True)
class View:
    """One D', as some halted nodes hold it."""

    holder: int  # the lowest of them
    nodes: Ints  # the kept nodes, ascending
    degrees: Ints


class AgreeingBlock(Block, Protocol):
    """A block whose census is CENSUS, and whose nodes end with a view."""

    def views(self) -> Sequence[View]:
        """The different views among the block's halted nodes."""

    def settlements(self) -> dict[int, int]:
        """For each node that was on a faulty-list here, the last step in which one settled it."""
