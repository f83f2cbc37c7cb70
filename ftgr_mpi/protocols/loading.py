"""Importing a user's node class, and checking what it declares."""

import re
import sys
import traceback
from collections.abc import Mapping, Sequence
from functools import reduce
from hashlib import sha256
from importlib import import_module
from inspect import iscoroutinefunction, isgeneratorfunction
from pathlib import Path
from types import ModuleType
from typing import Any

from ftgr_mpi.base.errors import InputError, Interrupted
from ftgr_mpi.base.numbers import quoted
from ftgr_mpi.hosting.blame import in_one_line
from ftgr_mpi.interface.judging import REQUIREMENTS
from ftgr_mpi.interface.node import Bound, Node, Property
from ftgr_mpi.network.messages import kind_name

_FIGURES = "round step messages bits dropped max_sent max_received crashes halted crashed"


def import_class(reference: str) -> Any:
    """`reference` is FILE.py:Class or module:Class."""
    source, _, name = reference.rpartition(":")
    is_file = source.endswith(".py") or "/" in source
    # As under `python FILE.py` and `python -m`, the modules beside it can be imported.
    folder = str(Path(source if is_file else "-").resolve().parent)
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        module = _run_file(source) if is_file else import_module(source)
    except (InputError, Interrupted):
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [frame for frame in frames if frame.name == "<module>"]
        place = f" ({theirs[0].filename}, line {theirs[0].lineno})" if theirs else ""
        raise InputError(f"{source}: cannot be imported: {in_one_line(error)}{place}") from None
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        found = [key for key, value in vars(module).items() if _is_node_class(value)]
        hint = f"; it has {', '.join(found)}" if found else ""
        raise InputError(f"{source} has no class {quoted(name)}{hint}") from None


def _run_file(path: str) -> ModuleType:
    """Run afresh each time and never from a cache, so that an edit always counts."""
    try:
        code = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    module = ModuleType(f"{Path(path).stem.replace('.', '_')}_{sha256(code).hexdigest()[:8]}")
    module.__file__ = path
    sys.modules[module.__name__] = module  # dataclasses look their module up
    exec(compile(code, path, "exec", dont_inherit=True), vars(module))
    return module


def check_declarations(given: Any) -> type[Node]:
    if not _is_node_class(given):
        raise InputError(f"a protocol is a subclass of ftgr_mpi.Node, not {quoted(given)}")
    node_type: type[Node] = given
    for name, wanted, is_sound in _DECLARATIONS:
        try:
            if is_sound(getattr(node_type, name)):
                continue
        except Exception as error:
            wanted += f" ({in_one_line(error)})"
        raise InputError(f"{node_type.__name__}.{name} must be {wanted}")
    return node_type


def _is_node_class(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Node) and value is not Node


def _is_count(value: object) -> bool:
    return type(value) is int and value >= 0


def _is_plain(method: Any) -> bool:
    return callable(method) and not (isgeneratorfunction(method) or iscoroutinefunction(method))


def _are_kinds(kinds: Any) -> bool:
    return (
        isinstance(kinds, Sequence)
        and all(
            isinstance(k, type) and issubclass(k, tuple) and hasattr(k, "_fields") for k in kinds
        )
        and len(set(map(kind_name, kinds))) == len(kinds)
    )


def _are_properties(found: Any) -> bool:
    if not isinstance(found, Sequence) or not all(isinstance(each, Property) for each in found):
        return False
    names = {each.name for each in found} - {*REQUIREMENTS, "round-bound", "message-bound"}
    return len(names) == len(found) and all(callable(each.test) for each in found)


def _is_bound(bound: Any) -> bool:
    return bound is None or (isinstance(bound, Bound) and bound.value(4, 1) >= 0)


def _are_tallies(tallies: Any) -> bool:
    return isinstance(tallies, Mapping) and all(
        re.fullmatch(r"(?!say_)[a-z][a-z0-9_]*", name)
        and name not in _FIGURES.split()
        and isinstance(meaning, str)
        for name, meaning in tallies.items()
    )


_DECLARATIONS: list[tuple[str, str, Any]] = [
    ("__init__", "left alone: set the state up in start()", lambda init: init is Node.__init__),
    *(
        (name, "a plain method, with no `yield` or `async`", _is_plain)
        for name in ("start", "speak", "hear", "leads")
    ),
    ("messages", "a tuple of NamedTuple classes with different names, as in (Hello,)", _are_kinds),
    ("max_words", "a whole number, or None", lambda most: most is None or _is_count(most)),
    ("paced", "True or False", lambda paced: isinstance(paced, bool)),
    ("silent_crashes", "True or False", lambda crashes: isinstance(crashes, bool)),
    ("properties", "a tuple of Property objects, each with a name of its own", _are_properties),
    ("cases", "a tuple of Property objects, each with a name of its own", _are_properties),
    ("most_steps", "a Bound of n and f, or None", _is_bound),
    ("most_messages", "a Bound of n and f, or None", _is_bound),
    ("tallies", "a dictionary from new lower-case column names to their meanings", _are_tallies),
    ("step_limit", "a static method from n to a step", lambda f: _is_count(f(4)) and f(4) > 0),
]
