"""What is being checked, and how a protocol's properties, requirements and bounds are asked."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat

import numpy as np

from ftgr_mpi.base.errors import ProtocolError
from ftgr_mpi.base.phrases import quoted
from ftgr_mpi.hosting.shared_state import SharedState
from ftgr_mpi.hosting.snapshot import StateFreezer
from ftgr_mpi.model import judging
from ftgr_mpi.model.blame import calling
from ftgr_mpi.model.block import View
from ftgr_mpi.model.judging import REQUIREMENTS, Fate, Violation
from ftgr_mpi.model.network import Network, Rules
from ftgr_mpi.model.node import Node, Property, has_decided
from ftgr_mpi.model.protocol import Protocol

# The types that a property's test may return. Any other answer, such as a generator that lacks its
# `all(...)`, would always count as true.
_TRUTH_TYPES = frozenset({bool, np.bool_, int})

# A reduction is a promise by which a protocol makes the exhaustive search smaller. A false promise
# could hide a bug, so `search` tests the promises, and the verdict lists them as assumptions.
REDUCTIONS = {
    "fingerprint": "states with the same fingerprint behave alike",
    "silent_crashes": "only nodes that are speaking need to crash",
    "pairwise": "a property that is true of every two nodes is true of all",
}


class ContradictionError(Exception):
    """A search disagrees with a real run or another search, or its fingerprint raised an error.

    The text says how. A false reduction is the usual cause.
    """


@dataclass(frozen=True)
class CheckSettings:
    """The question that one search or one run answers."""

    protocol: Protocol
    network: Network
    faults: int  # the most nodes that may crash. Elsewhere `faults` is a run's list of crashes.
    degrees: tuple[int, ...]  # the inputs of the nodes 1..n
    knowledge: str  # "kt1" or "kt0"
    seed: int  # of KT0's links, and of any draws that nothing else decides
    shared_state: SharedState  # watches what the nodes could share
    reductions: tuple[str, ...] = ()  # the names in REDUCTIONS that an exhaustive search uses

    @cached_property
    def rules(self) -> Rules:
        return Rules.of(self.network, np.array(self.degrees), self.knowledge, self.seed)

    @property
    def meanings(self) -> dict[str, str]:
        """Each property in words, by name, with the most serious first.

        A protocol's own requirements are missing, since only a run reveals their names.
        """
        meanings = judging.statements(self.protocol.node)
        if not self.network.capacity:
            del meanings["capacity"]
        return meanings

    def arguments_of(self, number: int) -> tuple[int, int, int, int | None, str]:
        """What `Node.__init__` takes for one of the nodes."""
        network = self.network
        return number, network.n, self.degrees[number - 1], network.capacity, self.knowledge

    def is_pairwise(self, statement: Property) -> bool:
        """Whether the exhaustive search may test a property on two nodes at a time."""
        return statement.pairwise and "pairwise" in self.reductions

    def decision_key(self, node: Node) -> Hashable:
        """A key that two nodes share just if no requirement could tell their decisions apart.

        A protocol's own requirements can see the types and the order within a decision.
        """
        decision = Node.decision(node)
        if self.protocol.has_own_problem:
            snapshot: Hashable = StateFreezer().take(decision)
            return snapshot
        return frozenset(decision.items())

    def judge_ending(
        self, survivors: Mapping[int, Node], dropped: int = 0
    ) -> tuple[list[Violation], list[str]]:
        """Hold the end of a run to the requirements.

        `survivors` is by number, in ascending order. `dropped` counts the messages that were over a
        cap. Returns the violations, and the names of the protocol's own requirements. Those are
        judged only if every survivor has decided.
        """
        fates = np.full(self.network.n, Fate.CRASHED)
        decisions = {}
        for number, node in survivors.items():
            fates[number - 1] = Fate.HALTED if has_decided(node) else Fate.RUNNING
            if has_decided(node):
                decisions[number] = Node.decision(node)

        own_results: dict[str, bool] = {}
        views: dict[int, View] = {}  # each different D', under the first node that holds it
        if not self.protocol.has_own_problem:
            for number, decision in decisions.items():
                if all(decision != decisions[holder] for holder in views):
                    views[number] = View.of(decision, self.network.n)
        elif len(decisions) == len(survivors):
            own_results = judging.judge_outputs(self.protocol.node, self.degrees, decisions)
        violations = judging.judge_ending(np.array(self.degrees), fates, views, dropped)
        return judging.broken_requirements(own_results) + violations, list(own_results)

    def judge_cost(self, crashes: int, steps: int, messages: int) -> list[Violation]:
        """Hold a run to the protocol's bounds."""
        return judging.judge_cost(self.protocol.node, self.network.n, crashes, steps, messages)


def properties_and_bounds(node_type: type[Node]) -> frozenset[str]:
    """The names of a protocol's own properties and bounds, as opposed to the requirements."""
    return frozenset(judging.statements(node_type).keys() - REQUIREMENTS.keys())


def evaluate(statement: Property, step: int, groups: Iterable[Iterable[Node]]) -> list[bool]:
    """Whether a property or a case is true of each group of nodes."""
    with calling(statement.test, f"the property {quoted(statement.name)} in step {step}"):
        answers = list(map(statement.test, repeat(step), map(list, groups)))
        if not _TRUTH_TYPES.issuperset(map(type, answers)):
            wrong = next(answer for answer in answers if type(answer) not in _TRUTH_TYPES)
            raise ProtocolError(f"its test returns {quoted(wrong)}, not True or False")
        return list(map(bool, answers))


def declared_reductions(node_type: type[Node]) -> tuple[str, ...]:
    """The names in REDUCTIONS that a protocol declares."""
    is_declared = {
        "fingerprint": _declares(node_type, "fingerprint"),
        "silent_crashes": _declares(node_type, "silent_crashes") and not node_type.silent_crashes,
        "pairwise": any(each.pairwise for each in (*node_type.properties, *node_type.cases)),
    }
    return tuple(name for name in REDUCTIONS if is_declared[name])


def _declares(node_type: type[Node], reduction: str) -> bool:
    """Whether a class sets a reduction, or inherits one without adding code or properties.

    A promise about a class says nothing of a subclass that behaves differently, or asks more.
    """
    for base in node_type.__mro__:
        if reduction in vars(base):
            return base is not Node
        for name, value in vars(base).items():
            is_code = callable(value) or hasattr(value, "__get__")
            if name in ("properties", "cases") or (is_code and not name.endswith("__")):
                return False
    return False


def mixed_degrees(n: int) -> list[tuple[int, ...]]:
    """Lists of degrees that expose mix-ups: unsorted, with a repeat, and above every node number.

    The first two differ by a multiple of 8. They then compete for one slot of a small Python set,
    which exposes a node that takes a set's "first" member. Two degrees cannot be both unsorted and
    repeated, so two nodes get two lists.

    >>> mixed_degrees(2), mixed_degrees(5)
    ([(11, 3), (11, 11)], [(14, 6, 13, 7, 14)])
    """
    lowest = n + 1
    highest = lowest + 8 * math.ceil(n / 8)
    falling, rising = range(highest, lowest, -1), range(lowest, highest)
    zigzag = tuple((rising if position % 2 else falling)[position // 2] for position in range(n))
    with_a_repeat = (*zigzag[:-1], zigzag[0])
    return [zigzag, with_a_repeat] if n == 2 else [with_a_repeat]
