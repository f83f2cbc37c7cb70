"""One test for each claim of the paper that can be tested, under the paper's numbers."""

from itertools import combinations, combinations_with_replacement
from math import ceil, log2

import hypothesis
import numpy as np
import pytest

from ftgr_mpi import agree, check, realize
from ftgr_mpi.checking.sampling import random_adversary
from ftgr_mpi.hosting.simulation import Simulation
from ftgr_mpi.overlay.degree_sequences import find_obstacle, havel_hakimi
from tests.support.checking import settings
from tests.support.runs import cases


def attacked_runs(model="cc", n=7, runs=150):
    """Each run as (simulation, its steps), under adversaries that go for the active nodes."""
    asked = settings("paper", n, n - 1, model)
    for run in range(runs):
        simulation = Simulation.of(asked.protocol, asked.rules, asked.degrees)
        yield simulation, simulation.play(random_adversary(asked, 0, run))


def entry(node, subject):
    """(whether it is pending, whether it leans to keep)"""
    return subject in node.pending, subject in node.degrees


def running(simulation):
    return [simulation.nodes[number] for number in simulation.running]


def test_theorem_1_havel_hakimi_reduction_preserves_realizability():
    for rising in combinations_with_replacement(range(6), 6):
        first, *rest = reversed(rising)
        reduced = np.array(rest) - (np.arange(5) < first)
        is_graphic = reduced.min() >= 0 and find_obstacle(reduced) is None
        built = np.bincount(havel_hakimi(np.array(rising)).ravel(), minlength=6)
        assert is_graphic == (find_obstacle(np.array(rising)) is None) == (tuple(built) == rising)


def test_lemma_2_conflicting_views_end_the_same():
    conflicts = 0
    for simulation, steps in attacked_runs():
        for step in steps:
            if step.number == 2:
                conflicts += len({frozenset(node.degrees) for node in running(simulation)}) > 1
        assert len({frozenset(v.decision().items()) for v in simulation.survivors().values()}) == 1
    assert conflicts > 20


def test_lemma_3_entries_below_one_sent_twice_are_the_same_everywhere():
    repeats = 0
    for simulation, steps in attacked_runs():
        before = {}
        for step in steps:
            for node in set(step.leaders) & simulation.running:
                if step.said[node] == before.get(node):
                    below = range(1, step.said[node][0].message.subject)
                    lists = {tuple(entry(other, s) for s in below) for other in running(simulation)}
                    assert len(lists) == 1
                    repeats += 1
            before = step.said
    assert repeats > 50


def test_lemma_4_what_one_node_settles_all_survivors_settle_alike():
    dropped = 0
    for simulation, steps in attacked_runs():
        settled = set()
        for step in steps:
            for node in running(simulation) if step.number >= 2 else ():
                settled |= {(s, s in node.degrees) for s in simulation.nodes.keys() - node.pending}
        for survivor in simulation.survivors().values():
            assert all((s in survivor.decision()) == is_kept for s, is_kept in settled)
        dropped += not all(is_kept for _, is_kept in settled)
    assert dropped > 20


@hypothesis.settings(max_examples=40)
@hypothesis.given(cases())
def test_lemma_5_time_is_linear_in_f(case):
    result = realize(case.degrees, crashes=case.crashes, **case.options)
    assert result.steps <= max(4, 5 * len(result.crashed) + 3)


@hypothesis.settings(max_examples=40)
@hypothesis.given(cases())
def test_lemma_6_quadratically_many_messages_of_logarithmic_size(case):
    result = realize(case.degrees, crashes=case.crashes, **case.options)
    n, f = result.n, len(result.crashed)
    assert result.messages <= (3 * n + 2 * f) * (n - 1)
    assert result.bits <= result.messages * (2 + 3 * ceil(log2(n + 1)))


@hypothesis.settings(max_examples=40)
@hypothesis.given(cases())
def test_theorem_7_survivors_realize_all_but_some_crashed_degrees(case):
    result = realize(case.degrees, crashes=case.crashes, **case.options)
    assert result.agreement
    assert set(result.excluded) <= set(result.crashed)
    assert all(case.degrees[node - 1] == degree for node, degree in result.degrees.items())
    if result.realizable:
        assert dict(result.to_networkx().degree) == dict(result.degrees)
    else:
        assert result.edges is None


@pytest.mark.parametrize("adversary", ["early", "leader", "random", "slowest"])
def test_remark_kt0_costs_only_bits(adversary):
    known, hidden = (
        realize([3] * 30, adversary=adversary, faults=9, knowledge=knowledge)
        for knowledge in ("kt1", "kt0")
    )
    assert (hidden.rounds, hidden.messages) == (known.rounds, known.messages)
    assert hidden.degrees == known.degrees
    assert hidden.bits > known.bits


def test_theorem_8_some_run_takes_f_plus_1_rounds():
    assert [rounds > f for f, rounds in enumerate(check(3).worst_rounds)] == [True] * 3


def test_theorem_8_reduction_realization_solves_consensus():
    votes = [0, 1, 1, 0]
    for reached in [(), *combinations([2, 3, 4], 1), *combinations([2, 3, 4], 2)]:
        outcome = agree(votes, crashes=[(1, 1, reached)])
        assert outcome.decision == (0 if 2 in reached else 1)


@pytest.mark.parametrize("n", [2, 10, 1000])
def test_theorem_9_quadratically_many_messages_are_sent_even_without_crashes(n):
    assert realize([0] * n).messages == 3 * n * (n - 1)


def test_lemma_10_views_agree_in_the_ncc():
    for simulation, steps in attacked_runs("ncc", n=9, runs=80):
        assert all(log.dropped == 0 for step in steps for log in step.rounds)
        assert len({frozenset(v.decision().items()) for v in simulation.survivors().values()}) == 1


@pytest.mark.parametrize(("n", "f"), [(64, 0), (64, 5), (500, 3)])
def test_theorem_11_the_ncc_takes_nf_over_log_n_rounds(n, f):
    result = realize([2] * n, model="ncc", adversary="slowest", faults=f)
    cap = ceil(log2(n))
    assert result.rounds == max(4, 5 * f + 3) * ceil(n / cap)
    assert (result.max_sent, result.max_received, result.dropped) == (cap, cap, 0)
    assert result.messages == realize([2] * n, adversary="slowest", faults=f).messages
