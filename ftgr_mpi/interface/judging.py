"""The properties that every protocol is held to. Runs, searches and sweeps are all judged here."""

import traceback
from collections.abc import Callable, Mapping
from enum import IntEnum
from math import floor
from typing import NamedTuple

import numpy as np

from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.base.errors import Interrupted, ProtocolError
from ftgr_mpi.base.numbers import quoted
from ftgr_mpi.interface.block import View
from ftgr_mpi.interface.node import Bound, Node

# Gravest first. A protocol's own properties, and then its bounds, come after these.
REQUIREMENTS = {
    "agreement": "all survivors hold the same D'",
    "validity": "D' lacks only crashed nodes, and has their true degrees",
    "termination": "every survivor halts",
    "capacity": "no node sends or receives more than the cap in a round",
}


class Fate(IntEnum):
    RUNNING = 0
    HALTED = 1
    CRASHED = 2


class Violation(NamedTuple):
    name: str
    how: str

    def __str__(self) -> str:
        return f"{self.name}: {self.how}"


def statements(node_type: type[Node]) -> dict[str, str]:
    """The meaning of all that a protocol is held to, by name."""
    own = {each.name: each.meaning for each in node_type.properties}
    if steps := node_type.most_steps:
        own["round-bound"] = f"at most {steps.formula} steps"
    if messages := node_type.most_messages:
        own["message-bound"] = f"at most {messages.formula} messages"
    return REQUIREMENTS | own


def judge_ending(
    degrees: Ints,
    fates: Array,
    views: Mapping[int, View | None],
    dropped: int = 0,
    name: Callable[[int], object] = str,
) -> list[Violation]:
    """`views` has each different D' under its lowest holder, as None if it is not at hand."""
    found = []
    if (is_stuck := fates == Fate.RUNNING).any():
        found.append(Violation("termination", f"node {name(_first(is_stuck))} never halted"))
    if len(views) > 1:
        one, other = map(name, sorted(views)[:2])
        found.append(Violation("agreement", f"nodes {one} and {other} hold different D'"))
    for view in filter(None, views.values()):
        if (is_missed := (fates != Fate.CRASHED) & ~view.kept).any():
            found.append(Violation("validity", f"D' lacks the survivor {name(_first(is_missed))}"))
        held = np.zeros(len(degrees), dtype=view.degrees.dtype)  # far smaller than `degrees`
        held[view.kept] = view.degrees
        if (is_altered := (held != degrees) & view.kept).any():
            node = _first(is_altered)
            found.append(Violation("validity", f"D' has the wrong degree for node {name(node)}"))
    if dropped:
        found.append(Violation("capacity", f"{dropped:,} messages were dropped"))
    return found


def judge_cost(node_type: type[Node], n: int, f: int, steps: int, messages: int) -> list[Violation]:
    costs = (
        ("round-bound", node_type.most_steps, steps, "steps"),
        ("message-bound", node_type.most_messages, messages, "messages"),
    )
    return [
        Violation(name, f"{cost:,} {unit} are more than {bound.formula}")
        for name, bound, cost, unit in costs
        if bound and cost > allowed(bound, n, f)
    ]


def allowed(bound: Bound, n: int, f: int) -> int:
    """The most that a bound allows."""
    try:
        return floor(bound.value(n, f))
    except (Interrupted, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        where = f"the bound {quoted(bound.formula)} at n = {n}, f = {f}"
        raise mistake_in(bound.value, error, where) from error


def mistake_in(function: object, error: BaseException, where: str) -> ProtocolError:
    """One message for an exception from a property's test or from a bound, with its line."""
    code = getattr(function, "__code__", None)
    frames = traceback.extract_tb(error.__traceback__)[1:]
    places = [(code.co_filename, code.co_firstlineno)] if code else []
    places += [(frame.filename, frame.lineno or 0) for frame in frames]
    own = [f" ({file}, line {line})" for file, line in places if file == places[0][0]]
    kind = "" if isinstance(error, ProtocolError) else f"{type(error).__name__}: "
    return ProtocolError(f"{where}: {kind}{' '.join(str(error).split())}{''.join(own[-1:])}")


def _first(flags: Array) -> int:
    return int(np.argmax(flags)) + 1
