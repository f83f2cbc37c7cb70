"""Addressed messages go to their receivers' ranks alone, and outlive the death of their own."""

from dataclasses import replace

import pytest

from ftgr_mpi import InputError, Node, ProtocolError, realize
from ftgr_mpi.engine import exchange
from ftgr_mpi.model.schedule import describe
from tests.support.courier import Courier, Parcel
from tests.support.runs import Case, outcome_of, simulate
from tests.support.threads import ThreadWorld, on_threads

SECRET = 0x1234_5678_9ABC


class Whisper(Node):
    """The last node tells its neighbour a secret, as a number and inside a tuple."""

    messages = (Parcel,)
    max_words = None

    def speak(self, step):
        return {self.n - 1: Parcel(SECRET, (SECRET,))} if self.number == self.n else None

    def hear(self, step, inbox):
        assert inbox == [(self.n, (SECRET, (SECRET,)))] * (self.number == self.n - 1)
        self.decide({})


class Onlooker:
    def __init__(self, reads):
        self.reads, self.steps = reads, []

    def crashes(self, step):
        self.steps.append(step)
        if self.reads:
            assert step.messages is not None


@pytest.mark.parametrize(
    ("adversary", "informed"), [(None, {2}), (Onlooker(False), {2}), (Onlooker(True), {0, 2})]
)
def test_no_other_rank_sees_a_message_unless_the_adversary_asks(monkeypatch, adversary, informed):
    arrivals = []

    def noting(method, part):
        def noted(world, *arguments):
            result = method(world, *arguments)
            arrivals.append((world.rank, bytes(memoryview(result[part]))))
            return result

        return noted

    monkeypatch.setattr(ThreadWorld, "exchange", noting(ThreadWorld.exchange, 0))
    monkeypatch.setattr(ThreadWorld, "allgather_bytes", noting(ThreadWorld.allgather_bytes, 1))
    case = Case([0] * 4, None, protocol=Whisper, adversary=adversary)
    on_threads(4, lambda world: outcome_of(case, world))
    assert {rank for rank, data in arrivals if SECRET.to_bytes(8, "little") in data} == informed


def test_an_adversary_cannot_fetch_messages_after_its_call():
    onlooker = Onlooker(False)
    realize([0] * 4, protocol=Whisper, adversary=onlooker)
    with pytest.raises(InputError, match="only during its call"):
        onlooker.steps[0].messages  # noqa: B018


@pytest.mark.parametrize("adversary", ["leader", "random"])
def test_the_named_adversaries_need_only_the_outlines(adversary):
    case = Case([0] * 13, None, "ncc", protocol=Courier, adversary=adversary, faults=6)
    outcome, _ = on_threads(3, lambda world: outcome_of(case, world))
    simulation, steps = simulate(case)
    list(steps)
    assert outcome.outputs == {j: node.decision() for j, node in simulation.survivors().items()}


def test_a_death_at_any_moment_loses_no_delivered_message_and_no_decision(monkeypatch):
    monkeypatch.setattr(exchange, "WINDOW_RECORDS", 1)

    def run(deaths):
        case = Case([0] * 6, None, "ncc", 3, protocol=Courier, adversary=Onlooker(True))
        outcome, world = on_threads(3, lambda world: outcome_of(case, world), deaths)
        assert len(case.adversary.steps) == outcome.totals.steps
        crashes = describe(outcome.faults, case.scenario().ids)
        simulation, steps = simulate(replace(case, crashes=crashes, adversary=None))
        list(steps)
        assert outcome.outputs == {j: node.decision() for j, node in simulation.survivors().items()}
        return outcome, world.calls

    outcomes = [run({1: moment})[0] for moment in range(1, run({})[1], 3)]
    # Rank 1 hosts nodes 3 and 4. Node 4 decides a step before node 3.
    assert {(3 in each.outputs, 4 in each.outputs) for each in outcomes} == {
        (False, False),
        (False, True),
        (True, True),
    }


def test_the_lowest_nodes_mistake_is_told_though_it_is_found_later():
    class Careless(Whisper):
        def speak(self, step):
            return {1: Parcel(0.5, 1 // (3 - self.number))} if self.number > 1 else None

    with pytest.raises(ProtocolError, match=r"node 2 in step 1: in the field Parcel\.label"):
        realize([0] * 4, protocol=Careless)
