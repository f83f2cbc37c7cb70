"""The states of single nodes, and the steps between them, for the exhaustive search.

Millions of system states are combinations of a few thousand node states. So the search numbers each
node's different states in a `StateTable`, one table for each node and step, and works with the
numbers. The protocol's code runs only here, in `Stepper`, once for each different pair of a node
state and an inbox. Messages are numbered too, so an inbox is a tuple of numbers.

A state is taken just after the node has spoken. From there one *transition* leads to the next step:
the node hears an inbox, and then speaks again. The states that a transition can end in are its
*successor set*. That has one member, unless the node draws from `self.random`.
"""

import pickle
from array import array
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.base.errors import Interrupted, ProtocolError, UncheckableError
from ftgr_mpi.base.phrases import option
from ftgr_mpi.checking.determinism import HistorySample
from ftgr_mpi.checking.draws import CallFailedError, EveryOutcome, Outcomes
from ftgr_mpi.checking.replica import History
from ftgr_mpi.checking.settings import CheckSettings, ContradictionError
from ftgr_mpi.checking.trial import not_deterministic
from ftgr_mpi.hosting.caller import Caller
from ftgr_mpi.hosting.simulation import addressed
from ftgr_mpi.hosting.snapshot import Incomparable, StateFreezer, attributes
from ftgr_mpi.model.blame import place_of
from ftgr_mpi.model.faults import Fault
from ftgr_mpi.model.judging import last_step
from ftgr_mpi.model.messages import Message, MessageBatch
from ftgr_mpi.model.node import Node, has_decided
from ftgr_mpi.model.values import fresh_copy, has_dictionary

CRASHED = 0  # the number of a crashed node's state, and of its successor set
NO_MESSAGE = 0

# To test that nodes are deterministic, we make a table's first 64 states a second time, from
# `start`, and after those every eighth.
_CONFIRM_FIRST, _CONFIRM_EVERY = 64, 8

Inbox: TypeAlias = tuple[int, ...]  # [sender - 1]: the number of its message, or NO_MESSAGE


class NodeFailedError(Exception):
    """A node raised an exception or broke a rule, in the run with these crashes and draws."""

    def __init__(self, faults: list[Fault], draws: dict[int, Outcomes]) -> None:
        self.faults, self.draws = faults, draws


class Inputs(NamedTuple):
    """All that one node has been given so far. Its state follows from this."""

    number: int
    inboxes: tuple[Inbox, ...]  # one for each step that it has finished
    draws: Outcomes


@dataclass(slots=True)
class NodeState:
    """A node that has just spoken, or that has halted."""

    node: Node  # never changed: a transition works on a copy
    inputs: Inputs  # of one run that leads to this state
    is_halted: bool
    outbox: tuple[int, ...]  # [receiver - 1]: the number of its message, or NO_MESSAGE
    snapshot: Any  # of the whole node; see `hosting.snapshot`
    key: Any  # two states count as the same if their keys are equal
    pickled: bytes | None = None  # the node's attributes, if pickle copies them faithfully

    def is_like(self, other: "NodeState") -> bool:
        return (self.snapshot, self.outbox) == (other.snapshot, other.outbox)


class StateTable:
    """One node's different states in one step, numbered from 1, and the transitions into them.

    Attributes:
        states: State k is `states[k - 1]`, and also `table[k]`.
        representatives: [k]: the state that hears in place of state k. That is k itself, unless an
            earlier state differs from it only in what it has just said. A node that draws its lies
            has thousands of such states, and all of them react alike to an inbox.
        transitions: The number of the successor set of each (representative, inbox) of the step
            before.
        sets_after_hearing: The same numbers, by the node's state between hearing and speaking.
        first_set: In step 1, the number of the successor set that `start` leads to.
    """

    def __init__(self) -> None:
        self.states: list[NodeState] = []
        self.representatives = [CRASHED]
        self.transitions: dict[tuple[int, Inbox], int] = {}
        self.sets_after_hearing: dict[Any, int] = {}
        self.first_set = CRASHED
        self._numbers: dict[Any, int] = {}  # of the states, by key
        # Successor set s has the members at positions _set_starts[s] .. _set_starts[s + 1] - 1.
        self._set_starts = array("q", [0, 1])
        self._member_states = array("i", [CRASHED])
        self._member_draws: list[Outcomes] = [()]

    def __getitem__(self, number: int) -> NodeState:
        return self.states[number - 1]

    def __contains__(self, state: NodeState) -> bool:
        return state.key in self._numbers

    def add(self, state: NodeState, representative: int | None = None) -> int:
        """The number of a state. If the state is new, it gets the next one."""
        number = self._numbers.setdefault(state.key, len(self.states) + 1)
        if number > len(self.states):
            self.states.append(state)
            self.representatives.append(representative or number)
        return number

    def add_set(self, successors: dict[int, Outcomes]) -> int:
        """Number a successor set. It maps each of its states to draws that lead there."""
        self._member_states.extend(successors)
        self._member_draws += successors.values()
        self._set_starts.append(len(self._member_draws))
        return len(self._set_starts) - 2

    def successors(self, set_number: int) -> dict[int, Outcomes]:
        """The inverse of `add_set`."""
        members = slice(self._set_starts[set_number], self._set_starts[set_number + 1])
        return dict(zip(self._member_states[members], self._member_draws[members], strict=True))

    def members(self, set_numbers: Array) -> tuple[Array, Ints]:
        """The states of some successor sets, one set after another.

        The second array gives, for each of those states, the position of its set in `set_numbers`.
        """
        states, positions = np.array(self._member_states), np.arange(len(set_numbers))
        if len(self._set_starts) == len(states) + 1:  # every set has one member
            return states[set_numbers], positions
        set_starts = np.array(self._set_starts)
        starts, sizes = set_starts[set_numbers], np.diff(set_starts)[set_numbers]
        positions = np.repeat(positions, sizes)
        within_set = np.arange(len(positions)) - (sizes.cumsum() - sizes)[positions]
        return states[starts[positions] + within_set], positions


class Stepper:
    """Runs single nodes from one state to the next, and enters what it finds in state tables.

    A transition needs its own copy of the node, and copying an arbitrary object can lose something.
    So we use pickle only for states that it is seen to preserve. Any other state is made again, by
    starting a new node and giving it the same inputs.
    """

    def __init__(
        self, settings: CheckSettings, draws: EveryOutcome, histories: HistorySample
    ) -> None:
        """`draws` must be active. `histories` is offered what the nodes are given."""
        self._settings, self._draws, self._histories = settings, draws, histories
        self._type = settings.protocol.node
        self._shared_state = settings.shared_state
        self._caller = Caller(self._type, settings.rules)
        self._uses_fingerprint = "fingerprint" in settings.reductions
        # The built-in nodes need no guards. The project's tests check subclasses of them, which
        # shows that they are deterministic, share nothing, and survive pickling.
        self._is_guarded = not settings.protocol.is_built_in
        self._everyone = range(1, settings.network.n + 1)
        self.last_step = last_step(self._type, settings.network.n)
        self._messages: list[Any] = [None]  # [number of a message]: (sender, message)
        self._message_numbers: dict[tuple[int, Any], int] = {}
        self._has_dictionaries = False  # whether any message so far has one

    def start(self, number: int) -> StateTable:
        """A node's states in step 1."""
        table, degree = StateTable(), self._settings.degrees[number - 1]
        table.first_set = self._transition(
            Inputs(number, (), ()), lambda: self._caller.start(number, degree), table
        )
        return table

    def step(self, state: NodeState, inbox: Inbox, next_table: StateTable) -> int:
        """Let a copy of a node hear an inbox and speak again. Returns its successor set.

        If the node fails, this raises a NodeFailedError that has this transition's draws alone.
        """
        if state.is_halted:
            return next_table.add_set({next_table.add(state): ()})
        number, inboxes, draws = state.inputs
        step = len(inboxes) + 1

        def hear() -> Node:
            node = self._copy(state)
            self._caller.call(node, "hear", step, step, self._messages_in(inbox))
            return node

        return self._transition(Inputs(number, (*inboxes, inbox), draws), hear, next_table)

    def prepare(self, table: StateTable, step: int) -> None:
        """Get a table's states ready to be copied, once the properties have been tested on them.

        This also refuses a protocol that has changed a node in code that should only look: a
        property, `Node.fingerprint`, or `Node.tally`, which counts things for a trace.
        """
        for number, state in enumerate(table.states, 1):
            if table.representatives[number] != number:
                continue  # it shares its representative's node
            if not self._is_guarded:
                state.pickled = pickle.dumps(vars(state.node))
                continue
            if self._type.tallies and step > 1 and not state.is_halted:
                self._caller.tally(state.node, step)  # as a run does
            state.pickled = None if state.is_halted else self._faithful_pickle(state)
            if not state.pickled and self._snapshot(state.node, state.node, step) != state.snapshot:
                raise UncheckableError(
                    f"a property, the tally or the fingerprint of {self._type.__name__} changed "
                    f"node {state.node.number} in step {step}; they may only look"
                )

    # The two halves of a transition

    def _transition(self, before: Inputs, make_node: Callable[[], Node], table: StateTable) -> int:
        """Try every outcome of `make_node`, and of the node's speaking after that.

        `make_node` starts a node, or has a copy of one hear. `before` includes that inbox, but not
        the draws that are made here. Returns the number of the successor set in `table`.
        """
        number, step = before.number, len(before.inboxes)
        draws_by_set: dict[int, Outcomes] = {}  # the draws of `make_node` that lead to each set
        draws: Outcomes = ()
        try:
            for node, draws in self._draws.try_each(make_node, number, step):
                inputs = before._replace(draws=before.draws + draws) if draws else before
                draws_by_set.setdefault(self._set_after_hearing(node, inputs, table), draws)
        except CallFailedError as failure:
            raise NodeFailedError([], {number: draws + failure.outcomes}) from None
        if len(draws_by_set) == 1 and not draws:
            return next(iter(draws_by_set))

        union: dict[int, Outcomes] = {}
        for set_number, hearing_draws in draws_by_set.items():
            for state, speaking_draws in table.successors(set_number).items():
                union.setdefault(state, hearing_draws + speaking_draws)
        return table.add_set(union)

    def _set_after_hearing(self, node: Node, inputs: Inputs, table: StateTable) -> int:
        """The successor set of a node that is about to speak. Many inboxes lead to the same one."""
        step = len(inputs.inboxes)
        if not step:
            return self._speak_in_every_way(node, inputs, table)
        if self._is_guarded:
            self._shared_state.check(step)
            self._histories.offer(lambda: self._history(node, inputs))
        key = self._compared_part(node, step)
        if not (known := table.sets_after_hearing.get(key)):
            known = table.sets_after_hearing[key] = self._speak_in_every_way(node, inputs, table)
        return known

    def _speak_in_every_way(self, node: Node, inputs: Inputs, table: StateTable) -> int:
        """Enter a state for each outcome of the draws in `speak`. Returns their successor set."""
        step = len(inputs.inboxes) + 1
        unused = [node]

        def speak() -> NodeState:
            return self._spoken(unused.pop() if unused else self._rebuild(inputs), inputs)

        spoken = self._draws.try_each(speak, inputs.number, step)
        successors: dict[int, Outcomes] = {}
        representatives: dict[
            Any, int
        ] = {}  # by snapshot; needed only if there are several outcomes
        for state, draws in spoken:
            if draws:
                state.inputs = inputs._replace(draws=inputs.draws + draws)
            if self._is_guarded and _is_due_to_confirm(table) and state not in table:
                state = self._confirmed(state, inputs, draws)
            if representatives and (representative := representatives.get(state.snapshot)):
                state_number = table.add(
                    replace(state, node=table[representative].node), representative
                )
            else:
                state_number = table.add(state)
                if len(spoken) > 1:
                    representatives[state.snapshot] = table.representatives[state_number]
            successors.setdefault(state_number, draws)
        if self._is_guarded:
            self._shared_state.check(step)
        return table.add_set(successors)

    def _spoken(self, node: Node, inputs: Inputs) -> NodeState:
        """Let a node speak, unless it has halted, and describe its state after that."""
        step = len(inputs.inboxes) + 1
        is_halted = step > 1 and has_decided(node)
        is_silent = is_halted or step > self.last_step
        batches = [] if is_silent else self._caller.speak(inputs.number, node, step)
        outbox = self._outbox(inputs.number, batches)
        snapshot = self._snapshot(node, node, step)
        compared = self._compared_part(node, step) if self._uses_fingerprint else snapshot
        return NodeState(node, inputs, is_halted, outbox, snapshot, (compared, is_halted, *outbox))

    def _confirmed(self, state: NodeState, inputs: Inputs, speaking_draws: Outcomes) -> NodeState:
        """The same state, made again from `start`. Raises an error if that gives varying states.

        The new state may differ from `state` for a harmless reason: objects that were one can be
        two in a copy. So we complain only if two states that were both made from `start` differ.
        """

        def make_again() -> NodeState:
            node = self._rebuild(inputs)
            with self._draws.repeating(speaking_draws):
                return self._spoken(node, state.inputs)

        step = len(inputs.inboxes) + (0 if state.is_halted else 1)
        try:
            remade = make_again()
            if remade.is_like(state) or remade.is_like(make_again()):
                return remade
        except (Interrupted, UncheckableError):
            raise
        except ProtocolError:
            pass  # the same inputs raised nothing a moment ago
        self._shared_state.check(step)  # the likeliest cause
        raise not_deterministic(self._type, inputs.number, step)

    # Copying nodes

    def _copy(self, state: NodeState) -> Node:
        if state.pickled:
            return self._unpickled(state.pickled)
        return self._rebuild(state.inputs, speaks_next=True)

    def _rebuild(self, inputs: Inputs, speaks_next: bool = False) -> Node:
        """Start a new node, and take it through the inputs. It may then speak in the next step."""
        call, number = self._caller.call, inputs.number
        with self._draws.repeating(inputs.draws):
            node = self._caller.start(number, self._settings.degrees[number - 1])
            for step, inbox in enumerate(inputs.inboxes, 1):
                if call(node, "speak", step, step) is not None:
                    call(node, "leads", step)  # a run asks this of each speaker, and it may draw
                call(node, "hear", step, step, self._messages_in(inbox))
            if speaks_next:
                self._caller.speak(number, node, len(inputs.inboxes) + 1)
        return node

    def _faithful_pickle(self, state: NodeState) -> bytes | None:
        """The node's attributes as a pickle, or None if a copy made from that would differ."""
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

    # Messages and their numbers

    def _outbox(self, sender: int, batches: list[MessageBatch]) -> tuple[int, ...]:
        outbox = [NO_MESSAGE] * len(self._everyone)
        numbers: dict[int, int] = {}  # by id, since all receivers of a broadcast get one object
        sent = addressed(batches, self._everyone)
        for receiver, message in sent.items():
            if id(message) not in numbers:
                numbers[id(message)] = self._message_number(sender, message)
            outbox[receiver - 1] = numbers[id(message)]
        return tuple(outbox)

    def _message_number(self, sender: int, message: Message) -> int:
        key = sender, StateFreezer().take(message)  # the message itself would not tell True from 1
        number = self._message_numbers.setdefault(key, len(self._messages))
        if number == len(self._messages):
            self._messages.append((sender, message))
            self._has_dictionaries |= has_dictionary(message)
        return number

    def _messages_in(self, inbox: Inbox) -> list[tuple[int, Message]]:
        """An inbox as `hear` takes it. The node gets its own copy of whatever it could change."""
        pairs = [self._messages[number] for number in inbox if number]
        if self._has_dictionaries:
            return [(sender, fresh_copy(message)) for sender, message in pairs]
        return pairs

    def _history(self, node: Node, inputs: Inputs) -> History:
        """A node's inputs, in the form that another process can replay."""
        return History(
            self._settings.arguments_of(inputs.number),
            tuple(map(self._messages_in, inputs.inboxes)),
            inputs.draws,
            speaks_next=not has_decided(node) and len(inputs.inboxes) < self.last_step,
        )

    # Comparing nodes

    def _compared_part(self, node: Node, step: int) -> Any:
        """A snapshot of the whole node, or of its `fingerprint` if the search uses that."""
        if not self._uses_fingerprint:
            return self._snapshot(node, node, step)
        try:
            kept = self._caller.call(node, "fingerprint", step)
        except Interrupted:
            raise
        except ProtocolError as error:
            # No real run calls it. A search without it may find one that fails in the same way.
            raise ContradictionError(str(error)) from None
        if kept is None:
            raise UncheckableError(
                f"node {node.number} in step {step}: its fingerprint is None, which would make "
                f"all states one ({place_of(self._type, 'fingerprint')})"
            )
        decision = self._settings.decision_key(node) if has_decided(node) else None
        return self._snapshot(kept, node, step), decision

    def _snapshot(self, value: Any, node: Node, step: int) -> Any:
        """A snapshot of a node or of its fingerprint. `node` and `step` are for the message."""
        try:
            return StateFreezer(self._shared_state.constants).take(value)
        except (Incomparable, RecursionError) as error:
            what = error if isinstance(error, Incomparable) else "containers nested too deep"
            raise UncheckableError(
                f"node {node.number} in step {step}: {self._incomparable_part(node)} holds {what}, "
                f"which cannot be compared; keep plain data there, or use {option('random', True)} "
                f"({place_of(self._type, 'start', 'hear', 'speak')})"
            ) from None

    def _incomparable_part(self, node: Node) -> str:
        for name, value in attributes(node):
            try:
                StateFreezer({id(node), *self._shared_state.constants}).take(value)
            except (Incomparable, RecursionError):
                return f"`self.{name}`"
        return "its fingerprint"


def _is_due_to_confirm(table: StateTable) -> bool:
    return len(table.states) < _CONFIRM_FIRST or len(table.states) % _CONFIRM_EVERY == 0
