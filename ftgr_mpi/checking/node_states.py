"""One node's states and transitions, numbered as a search asks for them.

States of the whole system repeat the same few node states, so each is stepped only once.
"""

import pickle
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from ftgr_mpi.base.errors import ProtocolError
from ftgr_mpi.base.options import option
from ftgr_mpi.checking.question import Question
from ftgr_mpi.checking.snapshot import Camera, Incomparable, attributes, reorder
from ftgr_mpi.checking.trial import not_deterministic
from ftgr_mpi.hosting.blame import place_of
from ftgr_mpi.hosting.caller import Caller
from ftgr_mpi.hosting.simulation import addressed
from ftgr_mpi.interface.node import Node
from ftgr_mpi.network.messages import Message

CRASHED = 0  # the number of a crashed node's state

Inbox: TypeAlias = tuple[int, ...]  # the number of each sender's message, or 0
History: TypeAlias = tuple[Inbox, ...]


@dataclass(slots=True)
class NodeState:
    """A node that has just spoken, or has halted."""

    node: Node
    history: History
    is_halted: bool
    says: Inbox  # to each receiver
    snapshot: Any  # of all of it
    key: Any = None  # what the search tells it from others by
    pickled: bytes | None = None  # if pickle copies it faithfully


@dataclass
class StepStates:
    """One node's states in one step. They count from 1."""

    states: list[NodeState] = field(default_factory=list)
    numbers: dict[Any, int] = field(default_factory=dict)  # by fingerprint
    entries: dict[Any, int] = field(default_factory=dict)  # the same, before it spoke
    arrivals: dict[tuple[int, Inbox], int] = field(default_factory=dict)  # from the step before

    def __getitem__(self, number: int) -> NodeState:
        return self.states[number - 1]


class Stepper:
    """Runs single nodes. Copying a node could lose something, so a state is what its history
    leads to from `start`. Pickle is only a short cut, for the states that it is seen to preserve.
    """

    def __init__(self, question: Question) -> None:
        self._question = question
        self._type = question.protocol.node
        self._surroundings = question.surroundings
        self._caller = Caller(self._type, question.rules)
        self._is_narrowed = question.declares("fingerprint")
        self._everyone = range(1, question.network.n + 1)
        self._limit = self._type.step_limit(question.network.n)
        self._pairs: list[Any] = [None]  # (sender, message), by number
        self._pair_numbers: dict[tuple[int, type, Message], int] = {}

    def first(self, number: int) -> StepStates:
        table = StepStates()
        self._enter(table, number, ())
        return table

    def after(self, state: NodeState, number: int, inbox: Inbox, following: StepStates) -> int:
        """The state of the next step that hearing this leads to."""
        if state.is_halted:
            known = following.numbers.setdefault(state.key, len(following.states) + 1)
            if known > len(following.states):
                following.states.append(state)
            return known
        step = len(state.history) + 1
        if state.pickled:
            node = object.__new__(self._type)
            node.__dict__ = pickle.loads(state.pickled)
        else:
            node = self._rebuild(number, state.history).node
        self._hear(node, step, inbox)
        self._surroundings.check(step)
        key = self._fingerprint(node, step)
        if (known := following.entries.get(key, 0)) == 0:
            known = following.entries[key] = self._enter(following, number, (*state.history, inbox))
        return known

    def check_untouched(self, table: StepStates, step: int) -> None:
        for state in table.states:
            if self._snapshot(state.node, state.node, step) != state.snapshot:
                raise ProtocolError(
                    f"a property's test or the fingerprint of {self._type.__name__} changed node "
                    f"{state.node.number} in step {step}; they may only look"
                )

    def _enter(self, table: StepStates, number: int, history: History) -> int:
        state, step = self._rebuild(number, history), len(history) + 1
        self._surroundings.check(step)
        fingerprint = self._fingerprint(state.node, step) if self._is_narrowed else state.snapshot
        key = state.key = fingerprint, state.is_halted, state.says
        if key not in table.numbers:
            self._confirm(state, number)
            if not state.is_halted:
                state.pickled = self._pickled(state)
            table.states.append(state)
            table.numbers[key] = len(table.states)
        return table.numbers[key]

    def _confirm(self, state: NodeState, number: int) -> None:
        camera, step = Camera(self._surroundings.constants), len(state.history) + 1
        camera.take(state.node)
        twin = self._rebuild(number, state.history, self._reorder if camera.unordered else None)
        if (twin.snapshot, twin.says) != (state.snapshot, state.says):
            why = "what it does follows the order of a set, which differs between processes"
            raise not_deterministic(
                self._type, number, step - state.is_halted, why if camera.unordered else ""
            )

    def _reorder(self, node: Node) -> None:
        camera = Camera(self._surroundings.constants)
        camera.take(node)
        for members in camera.unordered:
            reorder(members)

    def _rebuild(
        self, number: int, history: History, disturb: Callable[[Node], None] | None = None
    ) -> NodeState:
        caller, step = self._caller, len(history) + 1
        node = caller.start(number, self._question.degrees[number - 1])
        for past, inbox in enumerate(history, 1):
            if disturb:
                disturb(node)
            if caller.call(node, "speak", past, past) is not None:
                caller.call(node, "leads", past)
            self._hear(node, past, inbox)
        if disturb:
            disturb(node)
        is_halted = step > 1 and Node.decision(node) is not None
        voices = [] if is_halted or step > self._limit else caller.speak(number, node, step)
        sent = addressed(voices, self._everyone)
        says = tuple(
            self._number_of(number, sent[to]) if to in sent else 0 for to in self._everyone
        )
        return NodeState(node, history, is_halted, says, self._snapshot(node, node, step))

    def _hear(self, node: Node, step: int, inbox: Inbox) -> None:
        self._caller.call(node, "hear", step, step, [self._pairs[each] for each in inbox if each])

    def _number_of(self, sender: int, message: Message) -> int:
        known = self._pair_numbers.setdefault((sender, type(message), message), len(self._pairs))
        if known == len(self._pairs):
            self._pairs.append((sender, message))
        return known

    def _pickled(self, state: NodeState) -> bytes | None:
        with suppress(pickle.PickleError, AttributeError, TypeError, ValueError, RecursionError):
            pickled, copy = pickle.dumps(vars(state.node)), object.__new__(self._type)
            copy.__dict__ = pickle.loads(pickled)
            if Camera(self._surroundings.constants).take(copy) == state.snapshot:
                return pickled
        return None

    def _fingerprint(self, node: Node, step: int) -> Any:
        if not self._is_narrowed:
            return self._snapshot(node, node, step)
        narrowed = self._snapshot(self._caller.call(node, "fingerprint", step), node, step)
        decision = Node.decision(node)
        return narrowed, None if decision is None else frozenset(decision.items())

    def _snapshot(self, value: Any, node: Node, step: int) -> Any:
        try:
            return Camera(self._surroundings.constants).take(value)
        except (Incomparable, RecursionError) as error:
            what = error if isinstance(error, Incomparable) else "containers nested too deep"
            raise ProtocolError(
                f"node {node.number} in step {step}: {self._culprit(node)} holds {what}, which "
                f"cannot be compared; keep plain data there, or use {option('random')} "
                f"({place_of(self._type, 'start', 'hear', 'speak')})"
            ) from None

    def _culprit(self, node: Node) -> str:
        for name, value in attributes(node):
            try:
                Camera({id(node), *self._surroundings.constants}).take(value)
            except (Incomparable, RecursionError):
                return f"`self.{name}`"
        return "its fingerprint"
