"""A digest of a user's protocol, by which a table tells that it has been edited.

The digest is taken of the loaded class and not of a file: a class from a notebook has no file, one
from a factory shares its file with others, and any class may use the modules beside it. Tables hold
these digests, so a later release must give the same digest for the same code.
"""

import ast
from collections.abc import Iterator, Mapping, Set
from contextlib import suppress
from functools import cached_property
from hashlib import sha256
from random import Random
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ftgr_mpi.hosting.source import (
    code_objects,
    definitions,
    imported_modules,
    is_users_module,
    used_names,
)

_PREFIX = "source-"
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range)
_GENERATORS = (Random, np.random.Generator, np.random.RandomState)  # their state differs by process
# What Python notes in a class about its place in a file, or fills in as the class is used.
_INCIDENTAL = {
    *("__module__", "__doc__", "__firstlineno__", "__slotnames__", "__static_attributes__"),
    *("__annotations__", "__annotations_cache__", "__annotate_func__"),
}


def code_digest(node_type: type) -> str:
    """A digest of the class and of all that its code names, apart from installed libraries."""
    return _PREFIX + _Digester(node_type).digest(node_type)[:16]


def is_comparable(digest: str) -> bool:
    """False for a digest of version 0.1.0, which covered bytecode and cannot be taken again."""
    return digest.startswith(_PREFIX)


def has_source(node_type: type) -> bool:
    """Whether the digest covers the source of all the class's functions."""
    digester = _Digester(node_type)
    digester.digest(node_type)
    return digester.has_source


class _Digester:
    """Digests a value from the digests of its parts, and each object only once.

    `has_source` turns false on meeting a function whose source cannot be found.
    """

    def __init__(self, node_type: type) -> None:
        self._node_type = node_type
        self._known: dict[int, tuple[object, str]] = {}  # holds each value, so ids stay distinct
        self.has_source = True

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
        """The values that make up a value. Of a library's code, only the name counts."""
        yield type(value).__name__
        if isinstance(value, ModuleType):
            yield value.__name__
            if not self._is_library(value.__name__):
                yield {name: v for name, v in vars(value).items() if not name.startswith("__")}
        elif isinstance(value, type | FunctionType) and self._is_library(value.__module__):
            yield from (value.__module__, value.__qualname__)
            yield from _enclosed(value) if isinstance(value, FunctionType) else ()
        elif isinstance(value, type):
            members = {k: v for k, v in vars(value).items() if k not in _INCIDENTAL}
            yield from (value.__name__, value.__bases__, members)
        elif isinstance(value, FunctionType):
            yield from (value.__defaults__, value.__kwdefaults__)
            yield from _enclosed(value)
            yield from self._code_of(value)
        elif isinstance(value, property):
            yield from (value.fget, value.fset)
        elif isinstance(value, cached_property):
            yield value.func
        elif isinstance(value, Mapping):
            yield from value.items()
        elif isinstance(value, tuple | list | Set):
            yield from value
        elif not isinstance(value, _GENERATORS):
            yield from _state(value)

    def _code_of(self, function: FunctionType) -> Iterator[object]:
        """A function's source without its comments and layout, and the values that it names."""
        if not (trees := definitions(function)):
            # Special methods without source are those that NamedTuple and dataclass generate.
            self.has_source &= function.__name__.startswith("__")
            for code in code_objects(function.__code__):
                yield code.co_names
                yield [each for each in code.co_consts if not isinstance(each, CodeType)]
        yield from map(ast.unparse, trees)
        names = sorted(name for name in used_names(function).globals if not name.startswith("__"))
        yield [function.__globals__[name] for name in names if name in function.__globals__]
        yield from imported_modules(function)

    def _is_library(self, module: str | None) -> bool:
        return not is_users_module(module, self._node_type)


def _enclosed(function: FunctionType) -> Iterator[object]:
    """The values of the variables that a function has from the functions around it."""
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet assigned
            yield cell.cell_contents


def _state(value: object) -> Iterator[object]:
    """The parts of any other object: what it wraps, or else what pickle would keep of it."""
    yield type(value)
    with suppress(Exception):
        if wrapped := getattr(value, "__wrapped__", None):
            yield wrapped
        else:
            yield from (list(p) if isinstance(p, Iterator) else p for p in value.__reduce_ex__(4))
