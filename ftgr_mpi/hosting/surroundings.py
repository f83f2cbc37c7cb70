"""All that a node's code can reach besides the node: none of it may vary.

A search steps each node apart from the others, so it would not see what they told each other
through a class attribute, a global or a closure. In a run, only those on one rank would hear it.
"""

import builtins
import copyreg
import dis
import sys
import sysconfig
import threading
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum
from functools import cache, cached_property, partial
from itertools import chain
from logging import Logger
from pathlib import PurePath
from types import BuiltinFunctionType, CodeType, FunctionType, MemberDescriptorType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

from ftgr_mpi.base.errors import ProtocolError
from ftgr_mpi.hosting.chance import is_chance, line_of_a_set_of_texts, makes_unordered_set
from ftgr_mpi.hosting.snapshot import Camera, Incomparable
from ftgr_mpi.interface.node import Node

_LIBRARIES = ("<frozen", *map(sysconfig.get_paths().__getitem__, ("stdlib", "purelib", "platlib")))
# No node's conduct follows from these.
_ASIDE = {"properties", "cases", "most_steps", "most_messages", "tallies", "describe", "tell"}
_ASIDE |= {"__hash__", "__repr__"}
_OF_A_TUPLE = {"_field_defaults", "_make", "_replace", "_asdict"}
_CODE = (FunctionType, BuiltinFunctionType, type, ModuleType, property, MemberDescriptorType)
_SET_ORDER = "this set's order differs from one process to the next"
_ABSENT = object()


class Surroundings:
    """Finds code that draws on chance, and notices when anything shared has changed."""

    def __init__(self, node_type: type[Node]) -> None:
        self._name = node_type.__name__
        self._packages = {kind.__module__.partition(".")[0] for kind in node_type.__mro__[:-2]}
        self.constants: dict[int, Any] = {}  # by id
        self._classes: dict[type, dict[str, Any]] = {}
        self._watched: dict[object, tuple[str, partial[Any], Any]] = {}
        self._memos: list[Any] = []
        self._mentions: dict[str, str] = {}  # a line that uses each attribute name
        self.chance: str | None = None  # why the code may not be deterministic
        self._visit(node_type)
        self._members = [vars(kind).values() for kind in self._classes]
        self._members_before = list(chain.from_iterable(self._members))

    def check(self, step: int) -> None:
        for memo in self._memos:  # a memo may save work, but must carry nothing between nodes
            memo.cache_clear()
        if change := self.change():
            raise ProtocolError(f"by step {step}, {change}")

    def change(self) -> str | None:
        """Something that differs from what it was at first, in words."""
        try:
            is_same = list(chain.from_iterable(self._members)) == self._members_before
        except ValueError:  # an array was replaced
            is_same = False
        if not is_same:
            for kind, old in self._classes.items():
                for name in sorted(old.keys() | vars(kind).keys()):
                    if old.get(name, _ABSENT) is not vars(kind).get(name, _ABSENT):
                        return self._changed(f"{kind.__name__}.{name}")
        for name, read, picture in self._watched.values():
            if _picture(read(), _Watcher()) != picture:
                return self._changed(name)
        return None

    def _changed(self, name: str) -> str:
        place = self._mentions.get(name.rpartition(".")[2])
        return (
            f"{self._name} has changed `{name}`, which all nodes share; a node may keep state "
            "only in its own attributes" + (f" ({place})" if place else "")
        )

    def _visit(self, value: Any) -> None:
        if id(value) in self.constants:
            return
        self.constants[id(value)] = value
        if isinstance(value, type) and (value is Node or self._is_own(value.__module__)):
            self._visit_class(value)
        elif isinstance(value, FunctionType) and self._is_own(value.__module__):
            self._visit_function(value)
        elif isinstance(value, FunctionType):  # a library's decorator
            self._visit(getattr(value, "__wrapped__", None))
        elif isinstance(value, property):
            self._visit(value.fget)
            self._visit(value.fset)
        elif not isinstance(value, type | ModuleType):
            self._visit(type(value))
            if hasattr(type(value), "cache_clear"):
                self._memos.append(value)

    def _is_own(self, module: str | None) -> bool:
        package = (module or "").partition(".")[0]
        return module != Node.__module__ and (package in self._packages or not _is_library(module))

    def _visit_class(self, kind: type) -> None:
        copyreg._slotnames(kind)  # type: ignore[attr-defined]  # or pickle adds this attribute later
        self._classes[kind] = dict(vars(kind))
        for name, value in self._classes[kind].items():
            is_internal = name[0] == name[-1] == "_" and not isinstance(value, FunctionType)
            is_internal |= name in _OF_A_TUPLE or name in getattr(kind, "_fields", ())
            if isinstance(value, staticmethod | classmethod):
                value = value.__func__
            if name not in _ASIDE and not is_internal:
                self._watch(f"{kind.__name__}.{name}", partial(_itself, value), is_rebound=False)
        for base in kind.__bases__:
            self._visit(base)

    def _visit_function(self, function: FunctionType) -> None:
        code = function.__code__
        if line := line_of_a_set_of_texts(code):
            self._doubt(_SET_ORDER, f"{code.co_filename}, line {line}")
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            if name != "__class__":
                self._watch(name, partial(_contents, cell))
        defaults = function.__defaults__, function.__kwdefaults__
        self._watch(f"a default of {code.co_name}", partial(_itself, defaults), is_rebound=False)
        if vars(function):
            self._watch(code.co_name, partial(vars, function))
        self._visit_code(code, function.__globals__)

    def _visit_code(self, code: CodeType, home: dict[str, Any]) -> None:
        for name, owner, is_stored, place in self._names(code, home):
            read = partial(dict.get, owner, name.rpartition(".")[2], _ABSENT)
            self._watch(name, read, is_stored, place)
        for inner in code.co_consts:
            if isinstance(inner, CodeType):
                self._visit_code(inner, home)

    def _names(
        self, code: CodeType, home: dict[str, Any]
    ) -> Iterator[tuple[str, dict[str, Any], bool, str]]:
        """The globals that the code names, and the attributes of modules and functions."""
        value, path, imported, module = None, "", {}, None
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for index, step in enumerate(steps):
            action, name, line = step.opname, step.argval, step.positions and step.positions.lineno
            place, owner = f"{code.co_filename}, line {line}", None
            if action.endswith(("_GLOBAL", "_DEREF", "_ATTR", "_METHOD")):
                self._mentions.setdefault(name, place)
            if action.endswith("_GLOBAL"):
                owner, path, value = home, name, home.get(name, vars(builtins).get(name))
            elif action.endswith(("_ATTR", "_METHOD")) and type(value) in (
                ModuleType,
                FunctionType,
            ):
                owner, path, value = vars(value), f"{path}.{name}", getattr(value, name, None)
            elif action.endswith(("_ATTR", "_METHOD")) and isinstance(value, type):
                path, value = f"{path}.{name}", getattr(value, name, None)
            elif action == "IMPORT_NAME":
                value = module = _imported(name, steps[index - 1].argval)
            elif action == "IMPORT_FROM" and module:
                owner, path, value = vars(module), name, getattr(module, name, None)
            elif action in ("STORE_FAST", "STORE_DEREF") and "IMPORT" in steps[index - 1].opname:
                imported[name] = value
            else:
                path = str(name)
                value = imported.get(name) if "LOAD_FAST" in action or "DEREF" in action else None
            if is_chance(value, steps[index + 1 :]):
                self._doubt(f"it uses `{path}`", place)
            if makes_unordered_set(value, steps, index):
                self._doubt(_SET_ORDER, place)
            if owner is not None:
                yield path, owner, not action.startswith(("LOAD", "IMPORT")), place

    def _doubt(self, why: str, place: str) -> None:
        self.chance = self.chance or f"{self._name} may not be deterministic: {why} ({place})"

    def _watch(
        self, name: str, read: partial[Any], is_rebound: bool = True, place: str = ""
    ) -> None:
        value, camera = read(), _Watcher()
        if is_chance(value):
            self._doubt(f"it uses `{name}`", place or self._name)
        if (value is _ABSENT or isinstance(value, _CODE)) and not is_rebound:
            self._visit(value)
            return
        picture = _picture(value, camera)
        parts = [part for _, part in camera.objects.values()]
        can_change = any(not isinstance(part, type | Enum | Logger) for part in parts)
        if is_rebound or can_change:
            self._watched[name, id(read.args[0])] = name, read, picture
        for part in parts:
            self._visit(part)


class _Watcher(Camera):
    """Passes over what it cannot look into, and what a library fills in to save itself work."""

    def take(self, value: Any) -> Any:
        kind: type = type(value)
        if isinstance(value, threading.local):
            return super().take(vars(value))
        if memos := _memos_of(kind):
            return self._each([part for name, part in vars(value).items() if name not in memos])
        if not issubclass(kind, PurePath | WeakKeyDictionary):
            with suppress(Incomparable):
                return super().take(value)
        return id, id(value)


@cache
def _memos_of(kind: type) -> set[str]:
    members = (vars(each).items() for each in kind.__mro__ if _is_library(each.__module__))
    return {name for found in members for name, value in found if type(value) is cached_property}


def _is_library(module: str | None) -> bool:
    file = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    package = (module or "").partition(".")[0]
    return package in sys.stdlib_module_names or file.startswith(_LIBRARIES)


def _picture(value: Any, camera: Camera) -> Any:
    try:
        return camera.take(value)
    except RecursionError:
        return id(value)


def _imported(name: str, members: object) -> ModuleType | None:
    with suppress(Exception):
        return __import__(name, fromlist=members if isinstance(members, tuple) else ())
    return None


def _contents(cell: Any) -> Any:
    with suppress(ValueError):
        return cell.cell_contents


def _itself(value: Any) -> Any:
    return value
