"""What is being checked, and the calls of a protocol's own properties and bounds."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat

import numpy as np

from ftgr_mpi.base.errors import ProtocolError
from ftgr_mpi.base.phrases import quoted
from ftgr_mpi.hosting.shared_state import SharedState
from ftgr_mpi.model.blame import calling
from ftgr_mpi.model.block import View
from ftgr_mpi.model.judging import Fate, Violation, judge_cost, judge_ending, statements
from ftgr_mpi.model.network import Network, Rules
from ftgr_mpi.model.node import Node, Property
from ftgr_mpi.model.protocol import Protocol

# Any other answer, such as a list or a generator that lacks its `all`, would always count as true.
_TRUTHS = frozenset({bool, np.bool_, int})

# The promises by which a protocol can make an exhaustive search smaller.
REDUCTIONS = {
    "fingerprint": "states with the same fingerprint behave alike",
    "silent_crashes": "only nodes that are speaking need to crash",
    "pairwise": "a property that is true of every two nodes is true of all",
}


@dataclass(frozen=True)
class CheckSettings:
    protocol: Protocol
    network: Network
    faults: int  # at most
    degrees: tuple[int, ...]
    knowledge: str
    seed: int  # of KT0's links
    shared_state: SharedState
    reductions: tuple[str, ...] = ()  # those of REDUCTIONS that an exhaustive search uses

    @cached_property
    def rules(self) -> Rules:
        return Rules.of(self.network, np.array(self.degrees), self.knowledge, self.seed)

    @property
    def statements(self) -> dict[str, str]:
        """Gravest first: a counterexample is reported for the first of these that fails."""
        held = statements(self.protocol.node).items()
        return {name: text for name, text in held if name != "capacity" or self.network.capacity}

    def arguments_of(self, number: int) -> tuple[int, int, int, int | None, str]:
        """What `Node.__init__` takes for one of the nodes."""
        network = self.network
        return number, network.n, self.degrees[number - 1], network.capacity, self.knowledge

    def is_pairwise(self, statement: Property) -> bool:
        return statement.pairwise and "pairwise" in self.reductions

    def judge_ending(
        self, decisions: Mapping[int, dict[int, int] | None], dropped: int = 0
    ) -> list[Violation]:
        """`decisions` has each survivor's in order, or None for one that still runs."""
        fates = np.full(self.network.n, Fate.CRASHED)
        different: dict[int, dict[int, int]] = {}
        for number, decision in decisions.items():
            fates[number - 1] = Fate.RUNNING if decision is None else Fate.HALTED
            if decision is not None and decision not in different.values():
                different[number] = decision
        views = {number: View.of(each, self.network.n) for number, each in different.items()}
        return judge_ending(np.array(self.degrees), fates, views, dropped)

    def judge_cost(self, crashes: int, steps: int, messages: int) -> list[Violation]:
        return judge_cost(self.protocol.node, self.network.n, crashes, steps, messages)


def declared_reductions(node_type: type[Node]) -> tuple[str, ...]:
    """The names in REDUCTIONS that a protocol declares."""
    declared = {
        "fingerprint": _declares(node_type, "fingerprint"),
        "silent_crashes": _declares(node_type, "silent_crashes") and not node_type.silent_crashes,
        "pairwise": any(each.pairwise for each in (*node_type.properties, *node_type.cases)),
    }
    return tuple(name for name in REDUCTIONS if declared[name])


def _declares(node_type: type[Node], reduction: str) -> bool:
    """A promise about a class says nothing of a subclass with other code or properties."""
    for kind in node_type.__mro__:
        if reduction in vars(kind):
            return kind is not Node
        for name, value in vars(kind).items():
            is_code = callable(value) or hasattr(value, "__get__")
            if name in ("properties", "cases") or (is_code and not name.endswith("__")):
                return False
    return False


def mixed_degrees(n: int) -> list[tuple[int, ...]]:
    """Lists of degrees that expose mix-ups: unsorted, with a repeat, and above every node number.

    >>> mixed_degrees(2), mixed_degrees(5)
    ([(5, 3), (5, 5)], [(11, 6, 10, 7, 11)])
    """
    zigzag = tuple(n + 1 + j // 2 if j % 2 else 2 * n + 1 - j // 2 for j in range(n))
    repeating = (*zigzag[:-1], zigzag[0])
    return [zigzag, repeating] if n == 2 else [repeating]


def answers(statement: Property, step: int, groups: Iterable[Iterable[Node]]) -> list[bool]:
    """Whether it is true of each group of nodes."""
    with calling(statement.test, f"the property {quoted(statement.name)} in step {step}"):
        given = list(map(statement.test, repeat(step), map(list, groups)))
        if not _TRUTHS.issuperset(map(type, given)):
            odd = next(answer for answer in given if type(answer) not in _TRUTHS)
            raise ProtocolError(f"its test returns {quoted(odd)}, not True or False")
        return list(map(bool, given))
