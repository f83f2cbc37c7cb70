"""Roll call: its costs, its lemmas and its narration."""

import pytest

from ftgr_mpi import InputError, Trace, check, realize
from ftgr_mpi.protocols.roll_call.node import RollCall
from ftgr_mpi.trace.reader import trace_file_of


@pytest.mark.parametrize("f", [0, 1, 2, 10])
def test_slowest_reaches_the_bound(f):
    result = realize([0] * (f + 2), adversary="slowest", faults=f, protocol="roll-call")
    assert result.rounds == f + 3


def test_any_number_of_crashes_in_one_step_costs_one_step():
    result = realize([0] * 200, adversary="early", faults=50, protocol="roll-call")
    assert (len(result.crashed), result.rounds) == (50, 4)


@pytest.mark.parametrize("name", ["patience", "max_words", "silent_crashes"])
def test_it_has_no_parameters(name):
    with pytest.raises(InputError, match="it has none"):
        realize([0, 0], protocol="roll-call", params={name: 2})


def test_its_timeline_tells_many_like_steps_once(work):
    realize([0] * 30, adversary="slowest", faults=20, protocol="roll-call", trace="t.h5")
    with Trace("t.h5") as trace:
        episodes = list(trace_file_of(trace).narrator.timeline())
    assert [episode.text for episode in episodes] == [
        "30 nodes say their degrees",
        "10 to 30 nodes call out the size of their rolls, for 21 steps. "
        "20 nodes crash: 1, 2, 3, 4 and 16 more",
        "10 nodes close on a roll. 10 nodes halt",
    ]
    assert episodes[1].crashed == list(range(1, 21))


def forgets_a_caller(node, heard):
    RollCall.note_roll(node, [other for other in heard if other != 1])


def closing(size):
    return {"size_to_close_on": size, "roll_of": lambda node, _: node.roll}


def second_is_hasty(node, counts):
    return len(node.roll) if node.number == 2 else RollCall.size_to_close_on(node, counts)


# A lemma, and methods that break it.
MUTANTS = {
    "nested-rolls": {"note_roll": forgets_a_caller},
    "shared-roll": closing(second_is_hasty),
    "one-size": closing(lambda node, counts: len(node.roll)),
    "calm-closes": closing(lambda node, counts: None),
}


@pytest.mark.usefixtures("in_one_process")
@pytest.mark.parametrize("random", [None, 60])
@pytest.mark.parametrize("lemma", [lemma.name for lemma in RollCall.properties])
def test_every_lemma_can_fail(lemma, random):
    result = check(4, protocol=type("Mutant", (RollCall,), MUTANTS[lemma]), random=random)
    assert (result.holds, result.properties[lemma]) == (False, False)
