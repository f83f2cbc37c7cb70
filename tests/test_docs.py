"""The examples in the docs run, and the references cover what exists."""

import doctest
import re
import shutil
import sys
from dataclasses import fields

import pytest

from ftgr_mpi import Summary, realize
from ftgr_mpi.cli.commands import ftgr as command_line
from ftgr_mpi.sweeping.table import COLUMNS
from tests.support.commands import ROOT, launch, mpirun
from tests.support.runs import datasets

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "pycon")], ids=lambda p: p.name)
def test_python_examples(work, page):
    shutil.copytree(ROOT / "examples", "examples")
    examples = doctest.DocTestParser().get_doctest(
        "\n".join(blocks(page, "pycon")), {}, page.name, None, 0
    )
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert failed == 0 < attempted


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "console")], ids=lambda p: p.name)
def test_shell_sessions_print_what_the_page_shows(work, page):
    shutil.copytree(ROOT / "examples", "examples")
    for session in "".join(blocks(page, "console")).split("$ ")[1:]:
        command, _, shown = session.partition("\n")
        done = launch("bash", "-c", command)
        assert done.status < 2, done.err
        assert not shown or doctest.OutputChecker().check_output(
            shown, done.out, doctest.ELLIPSIS
        ), done.out


def test_example_programs():
    overlay = launch(*mpirun(2), sys.executable, ROOT / "examples/overlay.py").succeeded()
    assert "crashed: ['peer-00', 'peer-19']; components: 1" in overlay.out
    consensus = launch(sys.executable, ROOT / "examples/consensus.py").succeeded()
    assert consensus.out.endswith("delivered None\nthe decision is 17\n")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
        assert (page.parent / target).exists()


def test_every_name_that_is_promised_is_documented(work):
    realize([0], trace="t.h5")
    names = [name.rpartition("/")[2] for name in datasets("t.h5")]
    names += [field.name for field in fields(Summary)] + list(COLUMNS)
    for name in command_line.list_commands(None):
        options = command_line.get_command(None, name).params
        names += [option.opts[0] for option in options if option.opts[0].startswith("--")]
    manual = "".join(page.read_text() for page in PAGES)
    assert [name for name in names if name not in manual] == []
