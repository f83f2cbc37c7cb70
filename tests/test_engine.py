import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ftgr_mpi import realize
from ftgr_mpi.base import seeded
from ftgr_mpi.base.span import Span, block_bounds, count
from ftgr_mpi.network.ports import Ports
from ftgr_mpi.parallel.world import World
from tests.support.engine_cases import EngineCases
from tests.support.runs import (
    VECTORS,
    Case,
    assert_forms_agree,
    block_form,
    case_of,
    cases,
    specification,
)


@pytest.fixture
def world():
    return World()


class TestOnOneProcess(EngineCases):
    pass


@pytest.mark.parametrize("form", [specification, block_form])
@pytest.mark.parametrize("vector", VECTORS, ids=lambda vector: vector["name"])
def test_vectors_round_by_round(vector, form):
    transcript, expected = form(case_of(vector)), vector["expect"]
    assert [row["messages"] for row in transcript.rounds] == vector["messages_per_round"]
    assert sorted(transcript.crashed) == expected["crashed"]
    everyone = dict(enumerate(vector["degrees"], 1))
    assert transcript.view == {n: d for n, d in everyone.items() if n not in expected["excluded"]}


@pytest.mark.parametrize("vector", VECTORS, ids=lambda vector: vector["name"])
def test_vectors_end_to_end(vector):
    figures = realize(vector["degrees"], model=vector["model"], crashes=vector["crashes"]).to_dict()
    assert {key: figures[key] for key in vector["expect"]} == vector["expect"]
    assert (figures["violations"], figures["dropped"]) == ([], 0)


@settings(max_examples=400)
@given(cases())
def test_the_two_forms_agree_round_by_round(case):
    assert_forms_agree(case)


@pytest.mark.parametrize("adversary", ["random", "leader", "early", "slowest"])
@pytest.mark.parametrize("model", ["cc", "ncc"])
@pytest.mark.parametrize("seed", range(3))
def test_the_two_forms_agree_under_adversaries(adversary, model, seed):
    crashes = realize([2] * 21, model=model, adversary=adversary, faults=12, seed=seed).crashes
    assert_forms_agree(Case([2] * 21, crashes, model))


@given(st.integers(1, 200), st.integers(1, 9))
def test_blocks_are_contiguous_and_even(n, ranks):
    bounds = block_bounds(n, ranks)
    assert (bounds[0], bounds[-1]) == (1, n + 1)
    assert np.ptp(np.diff(bounds)) <= 1


@given(st.integers(1, 200), st.integers(0, 200), st.data())
def test_packed_sets_round_trip(start, size, data):
    span = Span(start, start + size)
    flags = np.array(data.draw(st.lists(st.booleans(), min_size=size, max_size=size)), dtype=bool)
    bits = span.pack_flags(flags)
    assert span.members(bits).tolist() == span.nodes()[flags].tolist()
    assert np.array_equal(span.pack(span.members(bits)), bits)
    assert count(span.everyone()) == size


@pytest.mark.parametrize("fraction", [0, 0.01, 0.3, 0.5, 0.9, 1])
def test_a_sample_has_its_size_and_ignores_the_block(fraction):
    whole, part = Span(1, 100_001), Span(777, 5000)
    chosen = whole.members(seeded.sample(whole, fraction, seed=4, sender=9))
    assert len(chosen) == pytest.approx(fraction * whole.size, abs=600)
    inside = chosen[(chosen >= part.start) & (chosen < part.stop)]
    assert np.array_equal(part.members(seeded.sample(part, fraction, seed=4, sender=9)), inside)


@pytest.mark.parametrize("n", [2, 3, 16, 17, 100])
def test_ports_are_a_permutation_for_each_node(n):
    for receiver in (1, n):
        assert sorted(Ports(n, 0).at(receiver, np.arange(1, n + 1))) == list(range(n))


def test_ports_differ_by_node_and_by_seed():
    senders = np.arange(3, 50)
    numberings = {tuple(Ports(50, seed).at(node, senders)) for seed in (0, 1) for node in (1, 2)}
    assert len(numberings) == 4
