"""Every adversary in the Congested Clique, a step at a time, merging equal states."""

import gc
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from math import comb

import numpy as np

from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.base.errors import ProtocolError
from ftgr_mpi.checking.determinism import HistorySample
from ftgr_mpi.checking.findings import Findings, Witness
from ftgr_mpi.checking.frontier import Frontier, NodeFailedError
from ftgr_mpi.checking.layers import Layer, firsts, subsets
from ftgr_mpi.checking.node_states import CRASHED, Stepper
from ftgr_mpi.checking.settings import CheckSettings, answers
from ftgr_mpi.checking.trial import ERROR, replay
from ftgr_mpi.model.faults import Fault
from ftgr_mpi.model.node import Node, Property

_MAX_NODES = 16  # one crash alone has 2^(n-1) outcomes
DEFAULT_BUDGET = 5_000_000  # states

Progress = Callable[[int], None]  # takes the states so far


def covers(n: int, model: str, knowledge: str) -> bool:
    return (model, knowledge) == ("cc", "kt1") and n <= _MAX_NODES


class ContradictionError(Exception):
    """A search disagrees with a single run or with another search. The text says how."""


def explore(
    settings: CheckSettings,
    findings: Findings,
    budget: int,
    progress: Progress,
    histories: HistorySample,
) -> None:
    """Try every adversary, and record the outcome in `findings` as the search goes.

    It gives up after `budget` states. `histories` is offered what each node was given.
    """
    was_collecting = gc.isenabled()
    gc.disable()  # it would walk millions of tuples again and again, and find nothing
    try:
        if ERROR not in findings.failures:
            _Search(settings, findings, budget, progress, histories).run()
    finally:
        if was_collecting:
            gc.enable()


def crash_patterns(n: int, faults: int) -> int:
    """The ways in which crashes can cut one step's broadcasts short, for those that go on."""
    return sum(comb(n, f) << f * (n - f) for f in range(faults + 1))


class _Search:
    def __init__(
        self,
        settings: CheckSettings,
        findings: Findings,
        budget: int,
        progress: Progress,
        histories: HistorySample,
    ) -> None:
        self._settings, self._budget, self._progress = settings, budget, progress
        self._type, self._n = settings.protocol.node, settings.network.n
        self._stepper = Stepper(settings, histories)
        self._findings = findings

    def run(self) -> None:
        findings, nothing = self._findings, np.zeros(1, dtype=np.int64)
        tables = [self._stepper.first(number) for number in range(1, self._n + 1)]
        layer: Layer | None = Layer(1, tables, np.ones((self._n, 1), np.int32), nothing, nothing)
        while layer:
            findings.explored += len(layer)
            live = self._judge(layer)
            if not len(live) or findings.is_decided:
                findings.finished = not len(live) and ERROR not in findings.failures
                return
            try:
                layer = self._advance(layer, live)
            except NodeFailedError as failure:
                self._note_failure(ERROR, failure.faults)
                return
        findings.explored = self._budget

    def _advance(self, layer: Layer, live: Ints) -> Layer | None:
        """The next layer, unless it would exceed the budget."""
        settings, explored = self._settings, self._findings.explored
        spares_the_silent = "silent_crashes" in settings.reductions
        can_crash = layer.flags(lambda v: any(v.says) if spares_the_silent else not v.is_halted)
        masks = (1 << np.arange(self._n)) @ can_crash[:, live]
        left = settings.faults - (layer.states[:, live] == CRASHED).sum(axis=0)
        room = self._budget - explored
        frontier = Frontier(self._stepper, layer, live, room)
        candidates = np.flatnonzero(can_crash.any(axis=1)).tolist()
        for crashing in subsets(candidates, int(left.max())):
            mask = sum(1 << place for place in crashing)
            chosen = np.flatnonzero((masks & mask == mask) & (left >= len(crashing)))
            for _ in frontier.add(chosen, crashing) if len(chosen) else ():
                if frontier.size > room:
                    break
                self._progress(explored + frontier.size)
            if frontier.size > room:
                return None
        following = frontier.finish()
        return following if len(following) <= room else None

    def _judge(self, layer: Layer) -> Ints:
        """Test every state, and return those in which a node still runs."""
        is_live = layer.flags(lambda state: not state.is_halted).any(axis=0)
        live, ended = np.flatnonzero(is_live), np.flatnonzero(~is_live)
        is_late = layer.step > self._stepper.last_step
        if is_late and len(live):
            self._fail("termination", layer, live[0])
        if len(ended):
            self._judge_endings(layer, ended)
            self._judge_costs(layer, ended)
        self._test_statements(layer, ended if is_late else np.arange(len(layer)))
        for table in layer.tables:
            self._stepper.prepare(table, layer.step)
        return live

    def _test_statements(self, layer: Layer, chosen: Ints) -> None:
        findings, failing = self._findings, defaultdict(list)
        is_pairwise = self._settings.is_pairwise
        for pairwise in (True, False):
            claims = [each for each in self._type.properties if is_pairwise(each) == pairwise]
            claims = [each for each in claims if each.name not in findings.failures]
            cases = [each for each in self._type.cases if is_pairwise(each) == pairwise]
            for indexes, groups in layer.groups(chosen, pairwise):
                cases = [each for each in cases if each.name not in findings.cases]
                if not claims and not cases:
                    break
                self._progress(findings.explored)
                for claim in claims:
                    if False in (given := self._answers(claim, layer, indexes, groups)):
                        failing[claim.name].append(indexes[given.index(False)])
                for case in cases:
                    if any(self._answers(case, layer, indexes, groups)):
                        findings.cases.add(case.name)
        for name, states in failing.items():
            self._fail(name, layer, min(states))

    def _judge_endings(self, layer: Layer, ended: Ints) -> None:
        views: dict[object, int] = {}

        def view_number(node: Node) -> int:
            return views.setdefault(frozenset((Node.decision(node) or {}).items()), len(views) + 1)

        rows = enumerate(layer.states[:, ended])
        decided = [layer.lookup(j, lambda v: view_number(v.node), 0)[row] for j, row in rows]
        for index in ended[firsts(decided)]:
            own = enumerate(layer.states[:, index].tolist())
            decisions = {j + 1: Node.decision(layer.tables[j][k].node) for j, k in own if k}
            for name, _ in self._settings.judge_ending(decisions):
                self._fail(name, layer, index)

    def _judge_costs(self, layer: Layer, ended: Ints) -> None:
        crashes, steps = (layer.states[:, ended] == CRASHED).sum(axis=0), layer.step - 1
        for first in firsts([crashes, layer.messages[ended]]):
            index = ended[first]
            cost = int(crashes[first]), steps, int(layer.messages[index])
            for name, _ in self._settings.judge_cost(*cost):
                self._fail(name, layer, index)
            self._findings.note_cost(*cost, partial(layer.schedule, index))

    def _answers(
        self, statement: Property, layer: Layer, indexes: Ints, groups: list[Sequence[Node]]
    ) -> list[bool]:
        """Whether a statement is true of each group. If its test fails, that is noted instead."""
        try:
            return answers(statement, layer.step, groups)
        except ProtocolError:
            for index, group in zip(indexes, groups, strict=True):
                try:
                    answers(statement, layer.step, [group])
                except ProtocolError:
                    self._fail(ERROR, layer, index)
                    return []
            raise

    def _fail(self, name: str, layer: Layer, index: int) -> None:
        if name not in self._findings.failures:
            self._note_failure(name, layer.schedule(index))

    def _note_failure(self, name: str, faults: list[Fault]) -> None:
        """Only a failure that a real run repeats is noted, for a false reduction can invent one."""
        trial = replay(self._settings, faults)
        if name not in trial.broken and ERROR not in trial.broken:
            raise ContradictionError(f"it found a failure of {name} that a replay does not have")
        self._findings.failures[name if name in trial.broken else ERROR] = Witness.of(trial)
