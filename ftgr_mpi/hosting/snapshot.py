"""A value as something hashable, equal for two values only if no program could tell them apart.

So it has every type, the order of every container, and which mutable parts are the same object.
"""

import copyreg
import gc
import io
import sys
from collections import OrderedDict
from collections.abc import Container, Iterable, Iterator
from contextlib import suppress
from enum import Enum
from functools import cache
from logging import Logger
from numbers import Number
from pathlib import PurePath
from types import (
    BuiltinFunctionType,
    CellType,
    CodeType,
    FunctionType,
    MappingProxyType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
)
from typing import Any

# No value of one of these types equals a value of another, as True does 1 and 1.0.
_PLAIN = frozenset({int, str, bytes, type(None)})
_PRINTABLE = frozenset({bool, float, complex, range})
_MUTABLE = frozenset({dict, list, set})
_UNIQUE = (type, Enum, ModuleType, CodeType, Logger)
_WHOLE = frozenset({int})
_BASES = (dict, list, set, tuple, frozenset, int, float, str, bytes)
_VIEWS: tuple[type, ...] = (MappingProxyType, type({}.keys()), type({}.values()), type({}.items()))
# In `__flags__`. A class that is written in Python has only the last.
_NO_INSTANCES, _IMMUTABLE, _ON_HEAP = 1 << 7, 1 << 8, 1 << 9


class Incomparable(Exception):  # noqa: N818
    """Its text describes the part that has no snapshot."""


class StateFreezer:
    """Takes one snapshot. The objects whose ids are in `constants` stand for themselves."""

    def __init__(self, constants: Container[int] = ()) -> None:
        self._constants = constants
        self.objects: dict[int, tuple[int, Any]] = {}  # by id, numbered: all that could change

    def take(self, value: Any) -> Any:
        kind: type = type(value)
        if kind is frozenset:
            return frozenset, self._members(value)
        if kind is tuple:
            return tuple, self._each(value)
        if kind not in _MUTABLE:
            if kind in _PLAIN:
                return value
            if kind in _PRINTABLE:
                return kind, repr(value)
            if isinstance(value, tuple) and not kind.__dictoffset__:
                return kind, self._each(value)
        address = id(value)
        if address in self._constants:
            return id, address
        if address in self.objects:
            return ..., self.objects[address][0]
        self.objects[address] = len(self.objects), value
        if kind is dict:
            return dict, self._each(value), self._each(value.values())
        if kind is list:
            return list, self._each(value)
        if kind is set:
            return set, self._members(value)
        if isinstance(value, _UNIQUE):
            return id, address
        if _is_simple(kind):
            return kind, self.take(vars(value))
        return kind, self._each(list(_parts(value)))

    def _each(self, values: Iterable[Any]) -> tuple[Any, ...]:
        if _PLAIN.issuperset(map(type, values)):
            return tuple(values)
        return tuple([value if type(value) in _PLAIN else self.take(value) for value in values])

    def _members(self, members: set[Any] | frozenset[Any]) -> Any:
        if _WHOLE.issuperset(map(type, members)):
            return tuple(members)
        if _has_fixed_order(members):
            return self._each(members)
        return frozenset(self._each(members))


def _has_fixed_order(members: set[Any] | frozenset[Any]) -> bool:
    """Only numbers hash alike in every process."""

    def is_numeric(value: Any) -> bool:
        if isinstance(value, tuple | frozenset):
            return all(map(is_numeric, value))
        if getattr(getattr(value, "__dataclass_params__", None), "frozen", False):
            return all(is_numeric(getattr(value, name)) for name in value.__dataclass_fields__)
        return isinstance(value, Number)

    return len(members) < 2 or all(map(is_numeric, members))


def portable_text(value: Any) -> str:
    """A value as a text that two processes can compare.

    It is coarser than a snapshot. It leaves out addresses, the order of sets and dictionaries,
    which parts are the same object, and the inside of whatever cannot be looked into.
    """
    known: dict[int, tuple[Any, str]] = {}  # holds each object, so that its id is not used again

    def text_of(part: Any) -> str:
        kind = type(part)
        if kind in _PLAIN or kind in _PRINTABLE or isinstance(part, Enum | Logger | PurePath):
            return hex(part) if kind is int else repr(part)
        if isinstance(part, type | ModuleType | CodeType):
            return part.co_name if isinstance(part, CodeType) else part.__name__
        if id(part) not in known:
            known[id(part)] = part, "a cycle"
            known[id(part)] = part, f"{kind.__name__}({','.join(inside(part))})"
        return known[id(part)][1]

    def inside(part: Any) -> list[str]:
        if isinstance(part, dict) and not isinstance(part, OrderedDict):
            return sorted(f"{text_of(key)}:{text_of(held)}" for key, held in part.items())
        if isinstance(part, set | frozenset):
            return sorted(map(text_of, part))
        with suppress(Incomparable, RecursionError):
            return list(map(text_of, part if isinstance(part, list | tuple) else _parts(part)))
        return []

    return text_of(value)


def attributes(value: Any) -> Iterator[tuple[str, Any]]:
    """Read directly, because a `__getstate__` may leave some out."""
    yield from getattr(value, "__dict__", {}).items()
    for slot in _slots(value.__class__):
        with suppress(AttributeError):
            yield slot.__name__, slot.__get__(value)


def _parts(value: Any) -> Iterator[Any]:
    if hasattr(value, "__dict__"):  # first, because asking may create it
        yield vars(value)
    if isinstance(value, FunctionType):
        yield from (value.__code__, value.__defaults__, value.__kwdefaults__, value.__closure__)
    elif isinstance(value, CellType):
        with suppress(ValueError):
            yield value.cell_contents
    elif isinstance(value, MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, BuiltinFunctionType):
        yield from (value.__name__, value.__self__)
    elif isinstance(value, _VIEWS):
        yield from gc.get_referents(value)  # the dictionary that it looks at
    elif (numpy := _numpy()) and isinstance(value, numpy.ndarray | numpy.generic):
        yield from _array_parts(value)
    elif (native := _native_base(value.__class__)) in _BASES:
        yield dict(dict.items(value)) if native is dict else native(value)
    elif native is not object:
        yield from _reduced(value, native)
    if _slots(value.__class__):
        yield dict(attributes(value))


def _numpy() -> Any:
    """NumPy if it is loaded. If it is not, no value is an array, and loading it would be slow."""
    return sys.modules.get("numpy")


def _array_parts(array: Any) -> Iterator[Any]:
    yield from (str(array.dtype), array.shape, array.strides, array.flags.writeable)
    yield array.tolist() if array.dtype.hasobject else array.tobytes()
    if array.base is not None:  # a view changes with what it looks at
        yield array.base
    if isinstance(array.base, _numpy().ndarray):
        yield array.ctypes.data - array.base.ctypes.data


def _reduced(value: Any, native: Any) -> Iterator[Any]:
    """The inside of an object that is written in C, as it gives it to pickle."""
    try:
        if isinstance(value, io.IOBase):
            raise TypeError
        reducer = copyreg.dispatch_table.get(type(value))
        parts = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:
        raise Incomparable(f"an object of type {native.__name__}") from None
    for part in [parts] if isinstance(parts, str) else parts:
        yield list(part) if isinstance(part, Iterator) else part


@cache
def _is_simple(kind: type) -> bool:
    return _native_base(kind) is object and bool(kind.__dictoffset__) and not _slots(kind)


@cache
def _native_base(kind: type) -> type:
    """The nearest class that is written in C and has contents of its own."""

    def is_native(each: type) -> bool:
        is_made_in_c = isinstance(vars(each).get("__new__"), BuiltinFunctionType)
        return is_made_in_c or each.__flags__ & (_NO_INSTANCES | _IMMUTABLE | _ON_HEAP) != _ON_HEAP

    return next(filter(is_native, kind.__mro__))


@cache
def _slots(kind: type) -> list[MemberDescriptorType]:
    declaring = (vars(each).values() for each in kind.__mro__ if "__slots__" in vars(each))
    return [slot for found in declaring for slot in found if type(slot) is MemberDescriptorType]
