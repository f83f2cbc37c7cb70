"""One node's states and transitions, numbered as a search asks for them.

States of the whole system repeat the same few node states, so each is stepped only once.
"""

import pickle
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from ftgr_mpi.base.errors import Interrupted, ProtocolError, UncheckableError
from ftgr_mpi.base.phrases import option
from ftgr_mpi.checking import replica
from ftgr_mpi.checking.determinism import HistorySample
from ftgr_mpi.checking.settings import CheckSettings
from ftgr_mpi.checking.trial import not_deterministic
from ftgr_mpi.hosting.caller import Caller
from ftgr_mpi.hosting.simulation import addressed
from ftgr_mpi.hosting.snapshot import Incomparable, StateFreezer, attributes
from ftgr_mpi.model.blame import place_of
from ftgr_mpi.model.judging import last_step
from ftgr_mpi.model.messages import Message
from ftgr_mpi.model.node import Node

CRASHED = 0  # the number of a crashed node's state
# Of one node's states in one step, these are made a second time, from `start`.
_CONFIRM_FIRST, _CONFIRM_EVERY = 64, 8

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
    key: Any  # what the search tells it from others by
    pickled: bytes | None = None  # if pickle copies it faithfully

    def is_like(self, other: "NodeState") -> bool:
        return (self.snapshot, self.says) == (other.snapshot, other.says)


@dataclass
class StepStates:
    """One node's states in one step. They count from 1."""

    states: list[NodeState] = field(default_factory=list)
    numbers: dict[Any, int] = field(default_factory=dict)  # by fingerprint
    entries: dict[Any, int] = field(default_factory=dict)  # the same, before it spoke
    arrivals: dict[tuple[int, Inbox], int] = field(default_factory=dict)  # from the step before

    def __getitem__(self, number: int) -> NodeState:
        return self.states[number - 1]

    def add(self, state: NodeState) -> int:
        number = self.numbers.setdefault(state.key, len(self.states) + 1)
        if number > len(self.states):
            self.states.append(state)
        return number


class Stepper:
    """Runs single nodes. Copying a node could lose something, so pickle is only a short cut for
    the states that it is seen to preserve. Any other is made anew from `start` and its history.
    """

    def __init__(self, settings: CheckSettings, histories: HistorySample) -> None:
        self._histories = histories
        self._settings = settings
        self._type = settings.protocol.node
        self._shared_state = settings.shared_state
        self._caller = Caller(self._type, settings.rules)
        self._is_narrowed = "fingerprint" in settings.reductions
        self._everyone = range(1, settings.network.n + 1)
        self.last_step = last_step(self._type, settings.network.n)
        self._pairs: list[Any] = [None]  # (sender, message), by number
        self._pair_numbers: dict[tuple[int, Any], int] = {}

    def first(self, number: int) -> StepStates:
        table = StepStates()
        self._enter(table, number, (), self._rebuild(number, ()))
        return table

    def after(self, state: NodeState, number: int, inbox: Inbox, following: StepStates) -> int:
        """The state of the next step that hearing this leads to."""
        if state.is_halted:
            return following.add(state)
        step = len(state.history) + 1
        if state.pickled:
            node = self._unpickled(state.pickled)
        else:
            node = self._rebuild(number, state.history)
            self._caller.speak(number, node, step)
        self._hear(node, step, inbox)
        self._shared_state.check(step)
        self._offer(number, (*state.history, inbox), node)
        key = self._fingerprint(node, step)
        if not (known := following.entries.get(key)):
            known = self._enter(following, number, (*state.history, inbox), node)
            following.entries[key] = known
        return known

    def prepare(self, table: StepStates, step: int) -> None:
        """Make the short cuts. That also shows whether onlookers left the nodes alone."""
        for state in table.states:
            if self._type.tallies and step > 1 and not state.is_halted:
                self._caller.tally(state.node, step)  # as a run does
            state.pickled = None if state.is_halted else self._pickled(state)
            if not state.pickled and self._snapshot(state.node, state.node, step) != state.snapshot:
                raise UncheckableError(
                    f"a property, the tally or the fingerprint of {self._type.__name__} changed "
                    f"node {state.node.number} in step {step}; they may only look"
                )

    def _enter(self, table: StepStates, number: int, history: History, node: Node) -> int:
        """Let a node speak, and number its state."""
        state, step = self._spoken(number, history, node), len(history) + 1
        count = len(table.states)
        is_due = count < _CONFIRM_FIRST or count % _CONFIRM_EVERY == 0
        if is_due and state.key not in table.numbers:
            state = self._confirmed(state, number)
        self._shared_state.check(step)
        return table.add(state)

    def _confirmed(self, state: NodeState, number: int) -> NodeState:
        """The state as its history gives it, which must be the same each time."""

        def again() -> NodeState:
            return self._spoken(number, state.history, self._rebuild(number, state.history))

        true, step = again(), len(state.history) + 1 - state.is_halted
        if not true.is_like(state) and not true.is_like(again()):
            self._shared_state.check(step)
            raise not_deterministic(self._type, number, step)
        return true

    def _rebuild(self, number: int, history: History) -> Node:
        call = self._caller.call
        node = self._caller.start(number, self._settings.degrees[number - 1])
        for step, inbox in enumerate(history, 1):
            if call(node, "speak", step, step) is not None:
                call(node, "leads", step)
            self._hear(node, step, inbox)
        return node

    def _offer(self, number: int, history: History, node: Node) -> None:
        """Offer a node's history for the replay in other processes."""
        speaks_next = Node.decision(node) is None and len(history) < self.last_step

        def make() -> replica.History:
            inboxes = tuple([self._pairs[each] for each in inbox if each] for inbox in history)
            return replica.History(self._settings.arguments_of(number), inboxes, speaks_next)

        self._histories.offer(make)

    def _spoken(self, number: int, history: History, node: Node) -> NodeState:
        step = len(history) + 1
        is_halted = step > 1 and Node.decision(node) is not None
        batches = (
            [] if is_halted or step > self.last_step else self._caller.speak(number, node, step)
        )
        says = [0] * len(self._everyone)
        numbers: dict[int, int] = {}  # by id, for a broadcast is one object
        sent = addressed(batches, self._everyone)
        for receiver, message in sent.items():
            if id(message) not in numbers:
                numbers[id(message)] = self._number_of(number, message)
            says[receiver - 1] = numbers[id(message)]
        snapshot = self._snapshot(node, node, step)
        key = self._fingerprint(node, step) if self._is_narrowed else snapshot, is_halted, *says
        return NodeState(node, history, is_halted, tuple(says), snapshot, key)

    def _hear(self, node: Node, step: int, inbox: Inbox) -> None:
        self._caller.call(node, "hear", step, step, [self._pairs[each] for each in inbox if each])

    def _number_of(self, sender: int, message: Message) -> int:
        key = sender, StateFreezer().take(message)  # the message itself would not tell True from 1
        known = self._pair_numbers.setdefault(key, len(self._pairs))
        if known == len(self._pairs):
            self._pairs.append((sender, message))
        return known

    def _pickled(self, state: NodeState) -> bytes | None:
        try:
            pickled = pickle.dumps(vars(state.node))
            copy = StateFreezer(self._shared_state.constants).take(self._unpickled(pickled))
        except (Interrupted, MemoryError):
            raise
        except Exception:
            return None
        return pickled if copy == state.snapshot else None

    def _unpickled(self, pickled: bytes) -> Node:
        node = object.__new__(self._type)
        object.__setattr__(node, "__dict__", pickle.loads(pickled))
        return node

    def _fingerprint(self, node: Node, step: int) -> Any:
        if not self._is_narrowed:
            return self._snapshot(node, node, step)
        try:
            kept = self._caller.call(node, "fingerprint", step)
        except Interrupted:
            raise
        except ProtocolError as error:  # no run calls it, so there is no counterexample to show
            raise UncheckableError(str(error)) from error.__cause__
        if kept is None:
            raise UncheckableError(
                f"node {node.number} in step {step}: its fingerprint is None, which would make "
                f"all states one ({place_of(self._type, 'fingerprint')})"
            )
        narrowed = self._snapshot(kept, node, step)
        decision = Node.decision(node)
        return narrowed, None if decision is None else frozenset(decision.items())

    def _snapshot(self, value: Any, node: Node, step: int) -> Any:
        freezer = StateFreezer(self._shared_state.constants)
        try:
            snapshot = freezer.take(value)
        except (Incomparable, RecursionError) as error:
            what = error if isinstance(error, Incomparable) else "containers nested too deep"
            raise UncheckableError(
                f"node {node.number} in step {step}: {self._culprit(node)} holds {what}, which "
                f"cannot be compared; keep plain data there, or use {option('random', True)} "
                f"({place_of(self._type, 'start', 'hear', 'speak')})"
            ) from None
        return snapshot

    def _culprit(self, node: Node) -> str:
        for name, value in attributes(node):
            try:
                StateFreezer({id(node), *self._shared_state.constants}).take(value)
            except (Incomparable, RecursionError):
                return f"`self.{name}`"
        return "its fingerprint"
