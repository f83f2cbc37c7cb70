"""What a run says about itself: violations, decisions, requirements and parameters."""

from pathlib import Path

import pytest

from ftgr_mpi import InputError, Node, agree, realize
from ftgr_mpi.model.schedule import Schedule
from ftgr_mpi.run.summary_text import facts, headline

OWN = """
from ftgr_mpi import Node

with open("loads.txt", "a") as loads:
    loads.write("once")

class Parity(Node):
    answer = "parity"
    waits = 0  # the number of a node that never decides

    @classmethod
    def requirements(cls, inputs, outputs):
        return {"uniform": len(set(outputs.values())) == 1, "all": len(outputs) == len(inputs)}

    @classmethod
    def step_limit(cls, n):
        return 3

    def hear(self, step, inbox):
        if self.number != self.waits:
            self.decide(self.degree % 2 if self.answer == "parity" else self.answer)
"""
RUN = ["run", "d.json", "--protocol", "own.py:Parity"]


@pytest.fixture
def own(work):
    Path("own.py").write_text(OWN)
    Path("d.json").write_text('{"a": 0, "b": 2, "c": 5}')


class Selfish(Node):
    def hear(self, step, inbox):
        self.decide({self.number: self.degree})


class RandomChoice(Node):
    @classmethod
    def requirements(cls, inputs, outputs):
        return {"any": True}

    def hear(self, step, inbox):
        self.decide(self.random.randrange(1000))


def test_a_failed_run_leads_with_the_violation_and_does_not_explain_the_degrees():
    result = realize([1, 1, 1], protocol=Selfish)
    assert result.reason
    assert headline(result) == "The run violates agreement and validity."
    assert facts(result)[0] == ("Violated", "agreement: nodes 1 and 2 hold different D'")
    assert "realizable" not in str(facts(result)) + repr(result)
    assert "Why" not in dict(facts(result))


def test_the_input_is_mentioned_only_if_the_agreed_degrees_differ_from_it():
    for crashes in ([], [(1, 2, "all")]):
        assert (
            dict(facts(realize([1] * 3, crashes=crashes)))["Why"] == "the degrees have an odd sum"
        )
    assert "unrealizable too" in dict(facts(realize([1, 0, 0], crashes=[(3, 1, "none")])))["Why"]


def test_decisions_and_requirements_are_told(ftgr, own):
    done = ftgr(*RUN)
    assert (done.status, done.out.splitlines()[0]) == (1, "The run violates uniform.")
    assert "Decided   0 by nodes a, b; 1 by node c\n  Held      all\n" in done.out
    figures = ftgr(*RUN, "--json").json
    assert figures["outputs"][0] == {"node": "a", "output": 0}
    assert figures["requirements"] == {"uniform": False, "all": True}
    assert [figures[key] for key in ("agreement", "realizable", "edges")] == [None] * 3

    out = ftgr(*RUN, "--param", "answer=yes").succeeded().out
    assert out.startswith("All 3 survivors decided, and every requirement held.")
    assert "answer='yes'" in out
    assert "'yes' by every survivor" in out
    assert "D'" not in out


def test_requirements_that_were_not_judged_do_not_hold(own):
    result = realize([0, 0, 0], protocol="own.py:Parity", params={"waits": 2})
    assert (result.outputs, result.requirements, result.params) == ({1: 0, 3: 0}, {}, {"waits": 2})
    lines = dict(facts(result))
    assert lines["Decided"] == "0 by nodes 1, 3; 1 survivor never decided"
    assert "Unjudged" in lines
    assert "Held" not in lines


@pytest.mark.parametrize(
    "option",
    ["--graph g.csv", "--repair", "--fair", "--connected", "--shape random", "--previous o.csv"],
)
def test_an_overlay_is_refused_before_the_run(ftgr, own, option):
    Path("o.csv").write_text("source,target\na,b\n")
    done = ftgr(*RUN, *option.split(), "--trace", "t.h5")
    assert done.status == 2
    assert f"builds no overlay: leave out {option.split()[0]}" in done.err
    assert not list(Path().glob("t.h5*"))
    assert Path("loads.txt").read_text() == "once"


def test_python_asks_in_vain_for_an_overlay_too():
    with pytest.raises(InputError, match=r"no graph: .*outputs"):
        realize([1, 1], protocol=RandomChoice).neighbours(1)
    with pytest.raises(InputError, match="run it with realize"):
        agree([1, 1], protocol=RandomChoice)


def test_scripted_draws_reach_the_run_and_its_saved_crashes(work):
    def run(crashes):
        return realize({"a": 0, "b": 0, "c": 0}, protocol=RandomChoice, crashes=crashes, seed=4)

    result = run(Schedule([("c", 1, "none")], {"a": [777]}))
    assert result.outputs == {"a": 777, "b": run([]).outputs["b"]}
    result.save_crashes("c.json")
    assert run("c.json") == run(result.crashes) == result
