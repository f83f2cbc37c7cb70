"""The quick part of `scripts/prove`, so that an edit of the node is noticed by the tests too."""

import pytest

from tests.protocols.paper.proof import PROOF
from tests.proving import prove
from tests.proving.model import Kind

PAPER = PROOF.subjects[0]


def test_the_model_describes_the_node():
    assert prove.compare_exhaustively(PAPER, PROOF.reader, largest=3)[0] == []
    assert prove.compare_at_random(PAPER, PROOF.reader, runs=6)[0] == []


@pytest.mark.parametrize("edit", PROOF.edits[2:5], ids=lambda edit: edit.new)
def test_an_edit_of_the_node_is_noticed(edit):
    assert edit.caught_by in prove.falsified_by_edit(PAPER, edit, PROOF.reader)


def test_every_lemma_that_the_checker_tests_is_proved():
    proved = PAPER.model.methods(Kind.INVARIANT) | PAPER.model.methods(Kind.THEOREM)
    assert {lemma.name for lemma in PAPER.node_type.properties} <= proved.keys()
