"""The errors that callers are meant to catch. Each carries one message for a person."""

from enum import IntEnum
from pathlib import Path
from typing import Any

# Said by the surviving ranks, or by rank 0's watchdog process.
RANK_0_DIED = "rank 0 has died, and with it the input and the outputs, so the job ends"


class FtgrError(Exception):
    """Base of every error raised on purpose. Its one argument is the message.

    >>> issubclass(InputError, FtgrError)
    True
    """

    result: Any = None  # what `check` had found when it raised this, if anything
    # Where an unfinished trace went if another job had taken its name. The message then says so.
    trace_saved_as: Path | None = None


class InputError(FtgrError, ValueError):
    """Bad input, a bad option, or a set-up in which the job cannot run.

    >>> from ftgr_mpi import realize
    >>> try:
    ...     realize([1, -1])
    ... except InputError as error:
    ...     print(error)
    degrees, item 2: the degree -1 is negative
    """


class ProtocolError(FtgrError):
    """A protocol's code raised an exception, or broke a rule of the network.

    >>> from ftgr_mpi import Node, realize
    >>> class Chatty(Node):
    ...     def speak(self, step):
    ...         return "hello"
    >>> try:
    ...     realize([0, 0], protocol=Chatty)
    ... except ProtocolError as error:
    ...     print(str(error)[:34])
    node 1 in step 1: it sends 'hello'
    """


class Interrupted(FtgrError):  # noqa: N818 - an outcome, not a fault
    """The work was asked to stop, or lost a rank that it cannot do without, and ended cleanly.

    >>> from ftgr_mpi import realize
    >>> try:
    ...     realize([1, 1], stop=lambda: True)
    ... except Interrupted as error:
    ...     print(error)
    interrupted after round 1
    """


class UncheckableError(ProtocolError):
    """A protocol breaks a rule that every verdict rests on, such as being deterministic."""


class Exit(IntEnum):
    """The exit statuses of the `ftgr` command. Users' scripts rely on the numbers."""

    OK = 0  # "unrealizable" is an answer
    VIOLATED = 1
    BAD_INPUT = 2
    INCONCLUSIVE = 3
    INTERRUPTED = 4
    UNEXPECTED = 5
