"""Every adversary in the Congested Clique, a step at a time, merging equal states."""

import gc
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations
from math import comb

import numpy as np

from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.checking.findings import Findings, Witness
from ftgr_mpi.checking.hunters import hunter
from ftgr_mpi.checking.layers import Frontier, Layer, subsets
from ftgr_mpi.checking.node_states import CRASHED, Stepper
from ftgr_mpi.checking.question import Question, is_true
from ftgr_mpi.checking.rows import classes
from ftgr_mpi.checking.trial import try_strategy
from ftgr_mpi.interface.node import Node, Property

MAX_NODES = 16  # one crash alone has 2^(n-1) outcomes
DEFAULT_BUDGET = 5_000_000  # states
_PROBES_PER_NODE = 6
_AT_ONCE = 2**15  # calls of a protocol's code between two reports of progress

Progress = Callable[[int], None]  # takes the states so far


def explore(
    question: Question, budget: int = DEFAULT_BUDGET, progress: Progress = lambda states: None
) -> Findings:
    was_collecting = gc.isenabled()
    gc.disable()  # it would walk millions of tuples again and again, and find nothing
    try:
        return _Search(question, budget, progress).run()
    finally:
        if was_collecting:
            gc.enable()


def crash_patterns(n: int, faults: int) -> int:
    """The ways in which crashes can cut one step's broadcasts short, for those that go on."""
    return sum(comb(n, f) << f * (n - f) for f in range(faults + 1))


class _Search:
    def __init__(self, question: Question, budget: int, progress: Progress) -> None:
        self._question, self._budget, self._progress = question, budget, progress
        self._type, self._n = question.protocol.node, question.network.n
        self._stepper = Stepper(question)
        self._findings = Findings("exhaustive")

    def run(self) -> Findings:
        findings, nothing = self._findings, np.zeros(1, dtype=np.int64)
        tables = [self._stepper.first(number) for number in range(1, self._n + 1)]
        layer: Layer | None = Layer(1, tables, np.ones((self._n, 1), np.int32), nothing, nothing)
        self._probe()
        while layer:
            findings.explored += len(layer)
            live = self._judge(layer)
            if not len(live) or findings.is_decided:
                findings.finished = not len(live)
                return findings
            layer = self._advance(layer, live)
        findings.explored = self._budget
        return findings

    def _probe(self) -> None:
        """Look for a run that never ends: the layers might burst before they got to its limit."""
        for run in range(_PROBES_PER_NODE * self._n):
            self._progress(0)
            trial = try_strategy(self._question, hunter(self._question, 0, run))
            if "termination" in trial.broken:
                self._findings.failures = dict.fromkeys(trial.broken, Witness(trial.faults))
                return

    def _advance(self, layer: Layer, live: Ints) -> Layer | None:
        """The next layer, unless it would exceed the budget."""
        question, explored = self._question, self._findings.explored
        spares_the_silent = question.declares("silent_crashes") and not self._type.silent_crashes
        can_crash = layer.flags(lambda v: any(v.says) if spares_the_silent else not v.is_halted)
        masks = (1 << np.arange(self._n)) @ can_crash[:, live]
        left = question.faults - (layer.states[:, live] == CRASHED).sum(axis=0)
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
        is_late = layer.step > self._type.step_limit(self._n)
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
        findings = self._findings
        sought = [(p, False) for p in self._type.properties if p.name not in findings.failures]
        sought += [(case, True) for case in self._type.cases if case.name not in findings.cases]
        found: dict[tuple[Property, bool], int] = {}  # the first state with that answer
        for pairwise in (True, False):
            tests = [test for test in sought if test[0].pairwise == pairwise]
            for indexes, groups in self._groups(layer, chosen, pairwise) if tests else ():
                self._progress(findings.explored)
                for test in tests:
                    answers = list(map(partial(is_true, test[0], layer.step), map(list, groups)))
                    if test[1] in answers:
                        index = int(indexes[answers.index(test[1])])
                        found[test] = min(index, found.get(test, index))
                tests = [test for test in tests if not (test[1] and test in found)]
        for (statement, is_case), index in found.items():
            if is_case:
                findings.cases.add(statement.name)
            else:
                self._fail(statement.name, layer, index)

    def _groups(
        self, layer: Layer, chosen: Ints, pairwise: bool
    ) -> Iterator[tuple[Ints, list[Sequence[Node]]]]:
        """Batches of states, each with the nodes to test: all of them, or each new pair."""
        nodes = [[None, *(state.node for state in table.states)] for table in layer.tables]
        is_up = layer.states[:, chosen] != CRASHED
        is_alone = is_up.sum(axis=0) == 1
        parts = [(list(range(self._n)), chosen[is_alone] if pairwise else chosen)]
        for pair in map(list, combinations(range(self._n), 2) if pairwise else ()):
            if len(both := chosen[is_up[pair].all(axis=0)]):
                firsts, _ = classes(layer.states[pair][:, both])
                parts.append((pair, both[np.sort(firsts)]))
        for places, indexes in parts:
            for start in range(0, len(indexes), _AT_ONCE):
                batch = indexes[start : start + _AT_ONCE]
                columns = [
                    map(nodes[j].__getitem__, layer.states[j, batch].tolist()) for j in places
                ]
                rows = zip(*columns, strict=True)
                yield batch, [[node for node in row if node is not None] for row in rows]

    def _judge_endings(self, layer: Layer, ended: Ints) -> None:
        views: dict[object, int] = {}

        def view_number(node: Node) -> int:
            return views.setdefault(frozenset((Node.decision(node) or {}).items()), len(views) + 1)

        rows = enumerate(layer.states[:, ended])
        firsts, _ = classes(
            layer.lookup(j, lambda v: view_number(v.node), 0)[row] for j, row in rows
        )
        for index in ended[np.sort(firsts)]:
            own = enumerate(layer.states[:, index].tolist())
            decisions = {j + 1: Node.decision(layer.tables[j][k].node) for j, k in own if k}
            for name, _ in self._question.judge_ending(decisions):
                self._fail(name, layer, index)

    def _judge_costs(self, layer: Layer, ended: Ints) -> None:
        crashes, steps = (layer.states[:, ended] == CRASHED).sum(axis=0), layer.step - 1
        firsts, _ = classes([crashes, layer.messages[ended]])
        for first in np.sort(firsts):
            index = ended[first]
            cost = int(crashes[first]), steps, int(layer.messages[index])
            for name, _ in self._question.judge_cost(*cost):
                self._fail(name, layer, index)
            self._findings.note_cost(*cost, partial(layer.schedule, index))

    def _fail(self, name: str, layer: Layer, index: int) -> None:
        if name not in self._findings.failures:
            self._findings.failures[name] = Witness(layer.schedule(index))
