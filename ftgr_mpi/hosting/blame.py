"""Finding the line of a protocol's own code to which a mistake goes back."""

import traceback
from pathlib import Path
from types import FrameType

from ftgr_mpi.base.errors import Interrupted, ProtocolError

_PACKAGE = f"{Path(__file__).parents[1]}/"


class InterruptedCall(Interrupted, ProtocolError):  # noqa: N818
    """A signal ended one of a node's methods. Like a mistake, that happens on one rank alone."""


def blame(error: BaseException, node_type: type, method: str, where: str) -> ProtocolError:
    """One message for an exception from a call of `method`, or from what that call returned."""
    place = line_of(error, node_type) or place_of(node_type, method)
    return ProtocolError(f"{where}: {in_one_line(error)} ({place})")


def line_of(error: BaseException, node_type: type) -> str | None:
    frames = traceback.extract_tb(error.__traceback__)
    outside = [frame for frame in frames if not frame.filename.startswith(_PACKAGE)]
    files = {_code_of(kind, name)[0] for kind in node_type.__mro__[:-1] for name in vars(kind)}
    own = [frame for frame in outside if frame.filename in files] or outside[:1]
    return f"{own[-1].filename}, line {own[-1].lineno}" if own else None


def call_under_way(frame: FrameType | None) -> FrameType | None:
    """The frame of the `Caller.call` within which this one runs, if there is one."""
    while frame and frame.f_code.co_qualname != "Caller.call":
        frame = frame.f_back
    return frame


def in_one_line(error: BaseException) -> str:
    text = " ".join(str(error).split())
    return text if isinstance(error, ProtocolError) else f"{type(error).__name__}: {text}"


def place_of(node_type: type, *methods: str) -> str:
    """Where the first of these methods that the protocol overrides begins."""
    places = [(*_code_of(node_type, method), method) for method in methods]
    file, line, method = min(places, key=lambda place: place[0].startswith(_PACKAGE))
    if file == f"{_PACKAGE}model/node.py":
        return f"{node_type.__name__} has no method `{method}`"
    return f"{node_type.__name__}.{method}" + (f", at {file}, line {line}" if line else "")


def _code_of(kind: type, name: str) -> tuple[str, int]:
    code = getattr(getattr(kind, name, None), "__code__", None)
    return (code.co_filename, code.co_firstlineno) if code else (_PACKAGE, 0)


def describe_step_limit(node_type: type, step: int) -> str:
    """Why a node counts as never halting, and how to give it more steps."""
    place = place_of(node_type, "hear", "speak", "start")
    return (
        f"it had not called decide by step {step:,}; if it needs more, raise `step_limit` ({place})"
    )
