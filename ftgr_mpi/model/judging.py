"""The properties that every protocol is held to. Runs, searches and sweeps are all judged here."""

import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from enum import IntEnum
from math import floor
from operator import index
from typing import NamedTuple

import numpy as np

from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.base.errors import Interrupted, ProtocolError
from ftgr_mpi.base.phrases import quoted
from ftgr_mpi.model.block import View
from ftgr_mpi.model.node import Bound, Node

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
    with calling(bound.value, f"the bound {quoted(bound.formula)} at n = {n}, f = {f}"):
        return floor(bound.value(n, f))


def last_step(node_type: type[Node], n: int) -> int:
    """The step after which a node that still runs is taken never to halt.

    A protocol's own `step_limit` decides. The default leaves room for twice its bound on steps, so
    that a run which is only late breaks the bound, and not termination.
    """
    if node_type.step_limit is Node.step_limit and (bound := node_type.most_steps):
        limit = Node.step_limit(n)
        for f in range(n) if n <= 64 else (0, n // 2, n - 1):
            with suppress(ProtocolError):  # that is reported if a run has so many crashes
                limit = max(limit, 2 * allowed(bound, n, f))
        return limit
    with calling(node_type.step_limit, f"{node_type.__name__}.step_limit at n = {n}"):
        if (limit := index(node_type.step_limit(n))) < 1:
            raise ProtocolError(f"it returns {limit}, but steps count from 1")
        return limit


@contextmanager
def calling(function: object, where: str) -> Iterator[None]:
    """An exception from a function that a protocol declares becomes one message, with its line."""
    try:
        yield
    except (Interrupted, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        code = getattr(function, "__code__", None)
        frames = traceback.extract_tb(error.__traceback__)[2:]
        places = [(code.co_filename, code.co_firstlineno)] if code else []
        places += [(frame.filename, frame.lineno or 0) for frame in frames]
        own = [f" ({file}, line {line})" for file, line in places if file == places[0][0]]
        kind = "" if isinstance(error, ProtocolError) else f"{type(error).__name__}: "
        text = " ".join(str(error).split())
        raise ProtocolError(f"{where}: {kind}{text}{''.join(own[-1:])}") from error


def _first(flags: Array) -> int:
    return int(np.argmax(flags)) + 1
