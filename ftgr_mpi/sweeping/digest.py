"""A digest of a user's protocol, by which a table tells that it has been edited.

It is taken of the loaded class and not of a file: a class from a notebook has no file, one from a
factory shares its file with others, and any may lean on the modules beside it.
"""

import dis
import sys
import sysconfig
from collections.abc import Iterator, Mapping, Set
from contextlib import suppress
from functools import cached_property
from hashlib import sha256
from importlib import import_module
from random import Random
from site import getusersitepackages
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = (
    *map(sysconfig.get_path, ("stdlib", "platstdlib", "purelib", "platlib")),
    getusersitepackages(),
)
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range)
_DICE = (Random, np.random.Generator, np.random.RandomState)  # their state differs by process
# What Python notes in a class about its place in a file, or fills in as the class is used.
_INCIDENTAL = {"__module__", "__doc__", "__firstlineno__", "__slotnames__", "__annotations__"}


def code_digest(node_type: type) -> str:
    """Covers the class and all that its code names, short of installed libraries."""
    return _Walk(node_type).digest(node_type)[:16]


class _Walk:
    def __init__(self, node_type: type) -> None:
        packages = {kind.__module__.partition(".")[0] for kind in node_type.__mro__}
        # The protocol's own packages count even if they are installed.
        self._own = packages - sys.stdlib_module_names
        self._known: dict[int, tuple[object, str]] = {}  # holds each value, so ids stay distinct

    def digest(self, value: object) -> str:
        if type(value) in _PLAIN:
            return hex(value) if type(value) is int else repr(value)
        if id(value) not in self._known:
            self._known[id(value)] = value, "a cycle"
            parts = list(map(self.digest, self._parts(value)))
            text = repr(sorted(parts) if isinstance(value, Set) else parts)
            self._known[id(value)] = value, sha256(text.encode()).hexdigest()
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> Iterator[object]:
        yield type(value).__name__
        if isinstance(value, ModuleType):
            yield value.__name__
            if not self._is_library(value.__name__):
                yield {name: v for name, v in vars(value).items() if not name.startswith("__")}
        elif isinstance(value, type | FunctionType) and self._is_library(value.__module__):
            yield from (value.__module__, value.__qualname__)
            yield from _enclosed(value) if isinstance(value, FunctionType) else ()
        elif isinstance(value, type):
            members = {name: v for name, v in vars(value).items() if name not in _INCIDENTAL}
            yield from (value.__name__, value.__bases__, members)
        elif isinstance(value, FunctionType):
            yield from (value.__code__, value.__defaults__, value.__kwdefaults__)
            yield from _enclosed(value)
            yield from _named_by(value)
        elif isinstance(value, CodeType):
            yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames)
        elif isinstance(value, property):
            yield from (value.fget, value.fset)
        elif isinstance(value, cached_property):
            yield value.func
        elif isinstance(value, Mapping):
            yield from value.items()
        elif isinstance(value, tuple | list | Set):
            yield from value
        elif not isinstance(value, _DICE):
            yield from _state(value)

    def _is_library(self, module: str | None) -> bool:
        package = str(module).partition(".")[0]
        if package == "ftgr_mpi" or package in sys.builtin_module_names:
            return True
        file = getattr(sys.modules.get(package), "__file__", None) or ""
        return package not in self._own and file.startswith(_LIBRARIES)


def _named_by(function: FunctionType) -> Iterator[object]:
    """The globals that it reads, and the modules that it imports as it runs."""
    scope = function.__globals__
    for step in _instructions(function.__code__):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and not step.argval.startswith("__"):
            yield scope.get(step.argval)
        elif step.opname == "IMPORT_NAME":
            for spelling in (step.argval, f".{step.argval}"):
                with suppress(Exception, SystemExit):  # if it matters, the run will say so
                    yield import_module(spelling, scope.get("__package__"))


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _enclosed(function: FunctionType) -> Iterator[object]:
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet assigned
            yield cell.cell_contents


def _state(value: object) -> Iterator[object]:
    """Of any other object: what it wraps, or else what pickle would keep of it."""
    yield type(value)
    with suppress(Exception):
        if wrapped := getattr(value, "__wrapped__", None):
            yield wrapped
        else:
            yield from (list(p) if isinstance(p, Iterator) else p for p in value.__reduce_ex__(4))
