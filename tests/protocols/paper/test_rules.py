"""The paper's protocol: its parameter, its lemmas, its adversaries and its narration."""

from dataclasses import replace

import pytest

from ftgr_mpi import InputError, Trace, check, realize
from ftgr_mpi.model.faults import NOBODY, Fault
from ftgr_mpi.model.network import Network
from ftgr_mpi.protocols.paper.node import Paper
from ftgr_mpi.protocols.registry import find_protocol
from ftgr_mpi.trace.reader import trace_file_of
from tests.support.runs import datasets


@pytest.mark.parametrize("patience", [2, 3, 5])
def test_the_slowest_run_the_bound_and_the_forecast_follow_the_patience(patience):
    params, steps = {"patience": patience}, (patience + 2) * 3 + 3
    assert realize([0] * 5, adversary="slowest", faults=3, params=params).steps == steps
    protocol = find_protocol("paper", params=params)
    assert protocol.has_block_form
    assert protocol.node.most_steps.formula == f"max(4, {patience + 2}f+3)"
    assert protocol.node.most_steps.value(5, 3) == steps
    assert protocol.forecast(Network(5), [Fault(1, 2, NOBODY, 3)]) in (steps, steps + 1)
    assert (Paper.patience, Paper.most_steps.formula) == (3, "max(4, 5f+3)")


@pytest.mark.parametrize(("round_number", "steps"), [(21, 44), (25, 32), (31, 8), (33, 4)])
def test_the_forecast_for_crashes_inside_the_second_hello(round_number, steps):
    result = realize([0] * 40, model="ncc", capacity=2, crashes=[("21..40", round_number, "none")])
    forecast = find_protocol("paper").forecast(
        Network(40, 2), [Fault(21, round_number, NOBODY, 20)]
    )
    assert forecast == result.steps == steps


def test_a_patience_of_two_holds_and_one_does_not():
    shorter = check(3, params={"patience": 2})
    assert (shorter.holds, shorter.worst_rounds) == (True, [4, 7, 10])
    assert check(3, params={"patience": 1}).properties["one-active"] is False


def test_a_variant_takes_the_patience_too(work):
    options = {"reading": "late-timer", "params": {"patience": 2}}
    assert find_protocol("paper", **options).node.most_steps.formula == "max(4, 5f+3)"
    assert realize([0] * 4, adversary="slowest", faults=2, trace="t.h5", **options).steps == 12
    assert datasets("t.h5")["nodes/settled_step"] == [8, 10, 0, 0]


@pytest.mark.parametrize("patience", [1, 2, 4])
@pytest.mark.parametrize("adversary", ["leader", "random"])
def test_the_block_form_runs_as_the_nodes_do(work, monkeypatch, patience, adversary):
    def run(path):
        options = {"adversary": adversary, "faults": 8, "params": {"patience": patience}}
        realize([1] * 14, trace=path, **options)
        return datasets(path)

    by_block = run("block.h5")
    paper = find_protocol("paper")
    monkeypatch.setattr(
        "ftgr_mpi.protocols.paper.protocol.PROTOCOL", replace(paper, has_block_form=False)
    )
    assert by_block == run("nodes.h5")


@pytest.mark.parametrize("patience", [0, -1, 2.5, None, 10**9])
def test_a_patience_that_cannot_work_is_refused(patience):
    with pytest.raises(InputError, match="patience is a number of steps"):
        realize([0, 0], params={"patience": patience})


def test_two_active_nodes_are_reported_in_the_words_that_old_traces_hold():
    result = realize([0, 0, 0], crashes=[(3, 1, "none")], params={"patience": 1})
    assert result.violations == ["one-active: 2 nodes were active at once"]


def test_the_narration_follows_the_patience_and_names_no_dead_node(work):
    crashes = [(2, 1, "none"), (5, 2, [2, 4]), (1, 3, [2, 5])]
    realize([0] * 5, crashes=crashes, params={"patience": 2}, trace="t.h5")
    with Trace("t.h5") as trace:
        narrator = trace_file_of(trace).narrator
        assert "takes over 2(j − i) steps" in narrator.primer[2]
        opening, announcement, *_ = (episode.text for episode in narrator.timeline())
    assert opening.endswith("Node 5 crashes in round 2, reaching node 4")
    assert announcement.endswith("Node 1 crashes in round 3, reaching nobody still running")


def test_the_overview_counts_speakers_and_marks_the_active_node(work):
    realize([0] * 4, crashes=[(1, 1, "none")], trace="t.h5")
    with Trace("t.h5") as trace:
        narrator = trace_file_of(trace).narrator
        series = {kind: counts.tolist() for kind, counts in narrator.speech().series.items()}
        assert narrator.marks()["active node"] == [(5, 2), (6, 2), (7, 2)]
    assert series == {
        "hello": [4, 3, 0, 0, 0, 0, 0, 0],
        "an entry": [0, 0, 0, 0, 1, 1, 0, 0],
        "all-okay": [0, 0, 0, 0, 0, 0, 1, 2],
    }


@pytest.mark.parametrize("f", [1, 2, 10])
def test_slowest_reaches_the_bound(f):
    assert realize([0] * (f + 2), adversary="slowest", faults=f).rounds == 5 * f + 3


def test_random_spreads_over_the_whole_run():
    result = realize([0] * 500, adversary="random", faults=240)
    quarters = [
        4 * (crash.round - 1) // result.rounds for crash in result.crashes if crash.round > 2
    ]
    assert all(quarters.count(quarter) >= 15 for quarter in range(4))


def test_leader_kills_each_active_node_as_it_speaks(work):
    result = realize([0] * 60, adversary="leader", faults=12, trace="t.h5")
    with Trace("t.h5") as trace:
        kills = [(c.node, trace.round(c.round)) for c in result.crashes if c.round > 1]
    assert [node for node, _ in kills] == [1, 2, 3, 4, 5, 6]
    assert all(row.active_node == node and 0 < row.messages < 59 for node, row in kills)


def deciding(change):
    return {"decide": lambda node, degrees: Paper.decide(node, change(degrees))}


def waiting(steps):
    return {"silence_to_wait": lambda node, sender: steps(node.number, sender)}


def never_settles_first(node, step, inbox):
    Paper.hear(node, step, inbox)
    if step == 2:
        node.pending -= node.degrees.keys()


# A property, and methods that break it.
MUTANTS = [
    ("agreement", {"hear": never_settles_first}),
    ("validity", deciding(lambda view: {j: view[j] for j in view if j > 1})),
    ("validity", deciding(lambda view: dict.fromkeys(view, 1))),
    ("termination", waiting(lambda j, i: 10**6 * (j - i))),
    ("one-active", waiting(lambda j, i: 0)),
    ("timers-in-line", waiting(lambda j, i: 5 * (j - i))),
    ("listeners-above", waiting(lambda j, i: 3 * (3 - j))),
    ("common-leaning", {"hear": never_settles_first}),
]


@pytest.mark.usefixtures("in_one_process")
@pytest.mark.parametrize("random", [None, 60])
@pytest.mark.parametrize(("broken", "methods"), MUTANTS)
def test_every_property_can_fail(broken, methods, random):
    result = check(3, protocol=type("Mutant", (Paper,), methods), random=random)
    assert (result.holds, result.properties[broken]) == (False, False)


def test_every_lemma_has_a_mutant():
    assert {lemma.name for lemma in Paper.properties} <= {broken for broken, _ in MUTANTS}
