"""The quick part of `scripts/prove`, so that an edit of the node is noticed by the tests too."""

import pytest

from tests.protocols.paper.model import PaperModel
from tests.protocols.paper.proof import PROOF
from tests.proving import prove
from tests.proving.model import Kind, theorem

PAPER = PROOF.subjects[0]


def test_the_model_describes_the_node():
    assert prove.compare_exhaustively(PAPER, PROOF.reader, largest=3)[0] == []
    assert prove.compare_at_random(PAPER, PROOF.reader, runs=6)[0] == []
    assert prove.compare_chosen(PAPER, PROOF.reader, PROOF.chosen_runs)[0] == []


@pytest.mark.parametrize("edit", PROOF.edits[2:5], ids=lambda edit: edit.new)
def test_an_edit_of_the_node_is_noticed(edit):
    assert edit.caught_by in prove.falsified_by_edit(PROOF, edit)


def test_every_lemma_that_the_checker_tests_is_proved():
    proved = PAPER.model.methods(Kind.INVARIANT) | PAPER.model.methods(Kind.THEOREM)
    assert {lemma.name for lemma in PAPER.node_type.properties} <= proved.keys()


@pytest.mark.parametrize("agreement", [theorem(lambda self, now: True), lambda self, now: True])
def test_a_model_cannot_replace_or_hide_a_theorem(monkeypatch, agreement):
    agreement.__doc__ = "Anything."
    model = type("Lax", (PaperModel,), {"agreement": agreement})()
    monkeypatch.setattr(prove, "obligations", lambda _: _every_obligation(model))
    monkeypatch.setattr(prove, "try_to_prove", lambda _: "unsat")
    first = prove.prove(PAPER._replace(model=model))[0]
    assert (first.answer, first.text[:17]) == ("replaced", "theorem agreement")


def _every_obligation(model):
    names = model.methods(Kind.INVARIANT) | model.methods(Kind.THEOREM)
    return {(stage, name): None for stage in ("start", "step", "theorem") for name in names}


def test_the_script_names_the_proofs_as_the_protocols_are_named(capsys):
    assert (prove.main(["no-such"]), prove.main(["--help"])) == (2, 0)
    out, err = capsys.readouterr()
    assert "No proof is named 'no-such'; choose from paper" in err
    assert "_" not in out + err
