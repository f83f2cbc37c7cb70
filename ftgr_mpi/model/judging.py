"""The properties that a protocol is held to. Runs, searches and sweeps are all judged here.

Every protocol must terminate, respect the caps and keep to the bounds that it declares. Its
decisions are judged by agreement and validity, unless it states requirements of its own.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from enum import IntEnum
from math import floor
from operator import index
from typing import Any, NamedTuple

import numpy as np

from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.base.errors import ProtocolError
from ftgr_mpi.base.phrases import counted, quoted
from ftgr_mpi.model.blame import calling
from ftgr_mpi.model.block import View
from ftgr_mpi.model.node import Bound, Node, has_own_problem
from ftgr_mpi.model.parameters import parameters_set
from ftgr_mpi.model.values import fresh_copy

# What we require of a protocol, as opposed to what it states in `Node.requirements`. The most
# serious come first. A protocol's own properties, and then its bounds, come after these.
REQUIREMENTS = {
    "agreement": "all survivors hold the same D'",
    "validity": "D' lacks only crashed nodes, and has their true degrees",
    "termination": "every survivor halts",
    "capacity": "no node sends or receives more than the cap in a round",
}
# A protocol's own requirements replace these two, and may take their names.
_ABOUT_DEGREES = ("agreement", "validity")
# No property or requirement of a protocol's own may have one of these names.
RESERVED_NAMES = ("termination", "capacity", "round-bound", "message-bound")


class Fate(IntEnum):
    """What has become of a node by the end of a run."""

    RUNNING = 0
    HALTED = 1
    CRASHED = 2


class Violation(NamedTuple):
    """The name of a property that a run broke, and a sentence that says how."""

    name: str
    how: str

    def __str__(self) -> str:
        return f"{self.name}: {self.how}"


def statements(node_type: type[Node]) -> dict[str, str]:
    """The meaning of all that a protocol is held to, by name.

    A protocol's own requirements are not among these: only `judge_outputs` learns their names.
    """
    replaced = _ABOUT_DEGREES if has_own_problem(node_type) else ()
    meanings = {name: text for name, text in REQUIREMENTS.items() if name not in replaced}
    meanings |= {each.name: each.meaning for each in node_type.properties}
    for name, bound, unit in _bounds(node_type):
        meanings[name] = f"at most {bound.formula} {unit}{'' if bound.formula == '1' else 's'}"
    return meanings


def judge_ending(
    degrees: Ints,
    fates: Array,
    views: Mapping[int, View | None],
    dropped: int = 0,
    name: Callable[[int], object] = str,
) -> list[Violation]:
    """Judge termination, agreement, validity and capacity at the end of a run.

    Parameters:
        degrees, fates: The input and the `Fate` of each of the nodes 1..n.
        views: Each different D', under the lowest node that holds it; None for one that is not at
            hand. It is empty for a protocol with its own problem.
        dropped: How many messages were dropped because a receiver was over its cap.
        name: Gives the ID of a node number.
    """
    found = []
    if (is_stuck := fates == Fate.RUNNING).any():
        found.append(Violation("termination", f"node {name(_first(is_stuck))} never halted"))
    if len(views) > 1:
        one, other = map(name, sorted(views)[:2])
        found.append(Violation("agreement", f"nodes {one} and {other} hold different D'"))
    for view in filter(None, views.values()):
        if (is_missed := (fates != Fate.CRASHED) & ~view.kept).any():
            found.append(Violation("validity", f"D' lacks the survivor {name(_first(is_missed))}"))
        held = np.zeros(len(degrees), dtype=view.degrees.dtype)  # a narrow type, to save memory
        held[view.kept] = view.degrees
        if (is_altered := (held != degrees) & view.kept).any():
            node = _first(is_altered)
            found.append(Violation("validity", f"D' has the wrong degree for node {name(node)}"))
    if dropped:
        how = f"{counted(dropped, 'message was', 'messages were')} dropped"
        found.append(Violation("capacity", how))
    return found


def judge_outputs(
    node_type: type[Node], degrees: Sequence[int] | Ints, outputs: Mapping[int, Any]
) -> dict[str, bool]:
    """Whether each of a protocol's own requirements holds, by name.

    `degrees` has the inputs of the nodes 1..n, and `outputs` the decision of every survivor, by
    number. A mistake in the protocol's `requirements` raises a ProtocolError.
    """
    inputs = dict(enumerate(np.asarray(degrees).tolist(), 1))
    # The protocol gets copies, so that it cannot change what we go on to report.
    copies = {number: fresh_copy(outputs[number]) for number in sorted(outputs)}
    where = f"{node_type.__name__}.requirements"
    with parameters_set(node_type), calling(node_type.requirements, where):
        results = node_type.requirements(inputs, copies)
        _check_results(results, taken=[each.name for each in node_type.properties])
    return {name: bool(holds) for name, holds in results.items()}


def _check_results(results: object, taken: list[str]) -> None:
    if not isinstance(results, Mapping) or not results:
        example = "{'agreement': True}"
        raise ProtocolError(f"it returns {quoted(results)}, not a dictionary such as {example}")
    for name, holds in results.items():
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise ProtocolError(f"a requirement's name must be a line of text, not {quoted(name)}")
        if ":" in name:  # a violation is stored as "name: how"
            raise ProtocolError(f"the name {quoted(name)} has a colon; rename it")
        if name in RESERVED_NAMES or name in taken:
            raise ProtocolError(f"the name {quoted(name)} is taken by another property; rename it")
        if not isinstance(holds, bool | np.bool_):
            raise ProtocolError(f"it gives {quoted(holds)} for {quoted(name)}, not True or False")


def broken_requirements(results: Mapping[str, bool]) -> list[Violation]:
    """A violation for each requirement that `judge_outputs` found to be false."""
    how = "the survivors' decisions do not meet this requirement"
    return [Violation(name, how) for name, holds in results.items() if not holds]


def judge_cost(node_type: type[Node], n: int, f: int, steps: int, messages: int) -> list[Violation]:
    """Hold a run with f crashes to the bounds that its protocol declares."""
    costs = {"step": steps, "message": messages}
    found = []
    for name, bound, unit in _bounds(node_type):
        if costs[unit] > allowed(bound, n, f):
            subject = counted(costs[unit], f"{unit} is", f"{unit}s are")
            found.append(Violation(name, f"{subject} more than {bound.formula}"))
    return found


def _bounds(node_type: type[Node]) -> list[tuple[str, Bound, str]]:
    """Each bound that a protocol declares, with its name as a property and what it counts."""
    both = (
        ("round-bound", node_type.most_steps, "step"),
        ("message-bound", node_type.most_messages, "message"),
    )
    return [(name, bound, unit) for name, bound, unit in both if bound]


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
    where = f"{node_type.__name__}.step_limit at n = {n}"
    with parameters_set(node_type), calling(node_type.step_limit, where):
        if (limit := index(node_type.step_limit(n))) < 1:
            raise ProtocolError(f"it returns {limit}, but steps count from 1")
        return limit


def _first(flags: Array) -> int:
    """The lowest node whose flag is set. `flags` covers the nodes 1..n."""
    return int(np.argmax(flags)) + 1
