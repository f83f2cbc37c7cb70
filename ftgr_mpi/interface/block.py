"""What any protocol offers the engine, and all that it gets in return."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

from ftgr_mpi.base.arrays import Array, Bits, Ints
from ftgr_mpi.base.span import Span


@dataclass(slots=True)
class Speech:
    """What a block says in a step: at most one message a node."""

    senders: Ints  # ascending
    payloads: Ints  # a row for each sender: the tag, then the fields
    # A (start, stop) row for each sender, to reach just those nodes in the step's first round.
    # Without it the messages are broadcasts, which the network model paces.
    addressees: Ints | None = None
    lead: int = 0  # the speaker that drives this step, if any, for the trace


@dataclass(slots=True)
class Inbox:
    """What reached a block in a step. No node hears its own message."""

    payloads: Array  # a row for each message
    audiences: dict[int, Bits]  # who heard each row that did not reach the whole block
    senders: Array | None  # withheld under KT0
    ports: Callable[[int], Ints] | None  # KT0 only: the port of each row at a given receiver


class Block(Protocol):
    """The nodes that one rank hosts."""

    def speak(self, step: int) -> Speech | None:
        """Begin a step. None is silence."""

    def stop(self, nodes: Ints) -> None:
        """These nodes do nothing from now on."""

    def hear(self, step: int, inbox: Inbox | None) -> Ints:
        """End a step, and return the nodes that halt with it."""

    def census(self) -> Sequence[int]:
        """Counts for the trace, to be summed over all blocks."""


BlockT_co = TypeVar("BlockT_co", bound=Block, covariant=True)


class Algorithm(Protocol[BlockT_co]):
    """A protocol, as the engine takes it."""

    @property
    def layout(self) -> Sequence[Sequence[bool]]:
        """For each tag, which fields its messages carry."""

    @property
    def step_limit(self) -> int:
        """The step after which the engine gives up on nodes that have not halted."""

    def host(self, span: Span, inputs: Ints) -> BlockT_co:
        """Start the nodes of a span, each with its own input."""
