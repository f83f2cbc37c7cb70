"""Finding the line of a protocol's own code to which a mistake goes back."""

import traceback
from pathlib import Path

from ftgr_mpi.base.errors import ProtocolError

_PACKAGE = str(Path(__file__).parents[1])


def blame(error: BaseException, node_type: type, method: str, where: str) -> ProtocolError:
    """One message for an exception from a call of `method`, or from what that call returned."""
    frames = traceback.extract_tb(error.__traceback__)
    outside = [frame for frame in frames if not frame.filename.startswith(_PACKAGE)]
    files = {_code_of(kind, name)[0] for kind in node_type.__mro__[:-1] for name in vars(kind)}
    own = [frame for frame in outside if frame.filename in files] or outside[:1]
    place = f"{own[-1].filename}, line {own[-1].lineno}" if own else place_of(node_type, method)
    return ProtocolError(f"{where}: {in_one_line(error)} ({place})")


def in_one_line(error: BaseException) -> str:
    text = " ".join(str(error).split())
    return text if isinstance(error, ProtocolError) else f"{type(error).__name__}: {text}"


def place_of(node_type: type, *methods: str) -> str:
    """Where the first of these methods that the protocol overrides begins."""
    places = [(*_code_of(node_type, method), method) for method in methods]
    file, line, method = min(places, key=lambda place: place[0].startswith(_PACKAGE))
    return f"{node_type.__name__}.{method}" + (f", at {file}, line {line}" if line else "")


def _code_of(kind: type, name: str) -> tuple[str, int]:
    code = getattr(getattr(kind, name, None), "__code__", None)
    return (code.co_filename, code.co_firstlineno) if code else (_PACKAGE, 0)
