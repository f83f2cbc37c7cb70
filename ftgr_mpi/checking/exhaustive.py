"""Every adversary in the Congested Clique, breadth first, merging equal states.

Two reductions keep the search exact and small.

- Only a speaker crashes. A node that crashes while silent looks to the others exactly like one
  that crashes when it next speaks, reaching nobody; and every running node does speak again. The
  later crash makes the run no shorter and no cheaper, and hides no active node.
- Receivers are independent once the crashing speakers are chosen, so the successors are the
  product of each receiver's few distinct outcomes, not of each speaker's 2^(n-1) subsets.
"""

import gc
from collections.abc import Callable, Iterable
from functools import cache
from itertools import pairwise, product
from typing import NamedTuple, TypeAlias

from ftgr_mpi.checking.findings import Findings
from ftgr_mpi.checking.properties import CASES, Subject, views_conflict
from ftgr_mpi.checking.states import CRASHED, StepStates, Voices, subsets
from ftgr_mpi.crashes.faults import Fault, Reach
from ftgr_mpi.protocols.paper.messages import OPENING_STEPS, step_limit
from ftgr_mpi.protocols.paper.node import Role

MAX_NODES = 16  # one crash alone has 2^(n-1) outcomes
DEFAULT_BUDGET = 5_000_000  # states; about 1.5 GB

State: TypeAlias = tuple[int, ...]  # each node's numbered state


class Layer(NamedTuple):
    """The states at one step, each with the costliest way to it: (messages so far, parent)."""

    table: StepStates
    states: dict[State, tuple[int, State]]


def explore(
    subject: Subject,
    budget: int = DEFAULT_BUDGET,
    progress: Callable[[int, int], None] = lambda step, states: None,
) -> Findings:
    was_collecting = gc.isenabled()
    gc.disable()  # it would walk millions of tuples again and again, and find nothing
    try:
        return _Search(subject, budget, progress).run()
    finally:
        if was_collecting:
            gc.enable()


class _Search:
    def __init__(self, subject: Subject, budget: int, progress: Callable[[int, int], None]) -> None:
        self._subject = subject
        self._budget = budget
        self._progress = progress
        self._findings = Findings("exhaustive")
        table = StepStates(1)
        start = tuple(map(table.enter, subject.simulation().nodes.values()))
        self._layers = [Layer(table, {start: (0, ())})]

    def run(self) -> Findings:
        findings = self._findings
        while True:
            layer = self._layers[-1]
            findings.explored += len(layer.states)
            live = [state for state in layer.states if self._judge(layer, state)]
            if not live or findings.is_decided:
                findings.finished = not live
                return findings
            if not self._advance(layer, live):
                findings.explored = self._budget
                return findings

    def _advance(self, layer: Layer, live: list[State]) -> bool:
        """Add the next layer, unless it would exceed the budget."""
        following = Layer(StepStates(layer.table.step + 1), {})
        found, room = following.states, self._budget - self._findings.explored
        table, n = layer.table, self._subject.network.n
        crash_sets = cache(lambda voices, largest: tuple(subsets(voices, largest)))
        for index, state in enumerate(live):
            if index % 1024 == 0:
                self._progress(table.step, self._findings.explored + len(found))
            voices, so_far = _voices(table, state), layer.states[state][0]
            for crashing in crash_sets(voices, self._subject.faults - state.count(CRASHED)):
                transitions = table.transitions(voices, crashing, following.table)
                options, _, counts = zip(*map(transitions.__getitem__, state), strict=True)
                certain = so_far + (len(voices) - len(crashing)) * (n - 1)
                for child, extra in zip(product(*options), product(*counts), strict=True):
                    messages = certain + sum(extra)
                    if child not in found or found[child][0] < messages:
                        found[child] = messages, state
                        if len(found) > room:
                            return False
        self._layers.append(following)
        return True

    def _judge(self, layer: Layer, state: State) -> bool:
        """Test a state against the properties, and say whether any of its nodes still runs."""
        table, findings = layer.table, self._findings
        if table.ended.issuperset(state):
            self._judge_end(layer, state)
            return False
        active = table.active.intersection(state)
        if len(active) > 1:
            self._fail({"one-active"}, state)
        if table.step > step_limit(len(state)):
            self._fail({"termination"}, state)
        if active and state[0] not in active:
            findings.cases.add("takeover")
        if len(findings.cases) < len(CASES):
            running = [table.nodes[node] for node in state if node not in table.ended]
            if table.step == OPENING_STEPS + 1 and views_conflict(running):
                findings.cases.add("conflicting-views")
            relays = [node.role is Role.EXITING and not node.took_over for node in running]
            if any(relays) and not all(relays):
                findings.cases.add("partial-all-okay")
        return True

    def _judge_end(self, layer: Layer, state: State) -> None:
        findings, subject = self._findings, self._subject
        survivors = [node for node in state if node != CRASHED]
        crashes, steps, messages = (
            state.count(CRASHED),
            layer.table.step - 1,
            layer.states[state][0],
        )
        self._fail(
            subject.judge_views(dict(map(layer.table.outputs.__getitem__, survivors))), state
        )
        self._fail(subject.judge_cost(crashes, steps, messages), state)
        findings.note_cost(crashes, steps, messages, lambda: self._schedule(state))

    def _fail(self, names: set[str], state: State) -> None:
        for name in names - self._findings.failures.keys():
            self._findings.failures[name] = self._schedule(state)

    def _schedule(self, state: State) -> list[Fault]:
        """The crashes on the costliest way to a state of the last layer."""
        faults = []
        for earlier, later in reversed(list(pairwise(self._layers))):
            parent, table = later.states[state][1], earlier.table
            dying = [old for old, new in zip(parent, state, strict=True) if old and new == CRASHED]
            crashing = _voices(table, dying)
            transitions = table.transitions(_voices(table, parent), crashing, later.table)
            heard = [
                transitions[old].heard[transitions[old].states.index(new)]
                for old, new in zip(parent, state, strict=True)
            ]
            for voice in crashing:
                reach = Reach.of_nodes(node for node, got in enumerate(heard, 1) if voice in got)
                faults.append(Fault(table.voices[voice][0], table.step, reach))
            state = parent
        return sorted(faults, key=lambda fault: (fault.round, fault.node))


def _voices(table: StepStates, states: Iterable[int]) -> Voices:
    return tuple(filter(None, map(table.voice_of.get, states)))
