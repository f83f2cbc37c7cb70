"""Sweeps of several protocols, a user's among them."""

import csv
import gzip
import shutil
import sys
from pathlib import Path

import h5py
import pytest

from ftgr_mpi import Bound, InputError, ProtocolError, load_protocol, sweep
from ftgr_mpi.sweeping.digest import code_digest
from ftgr_mpi.sweeping.table import SweepTable
from tests.support.commands import DATA, launch, mpirun
from tests.support.protocols import needs_roll_call

MINE = """
from typing import NamedTuple
from ftgr_mpi import Bound, Node

LAST = 1

class Hello(NamedTuple):
    number: int
    degree: int

def is_over(step):
    return step >= LAST

class Mine(Node):
    messages = (Hello,)

    def speak(self, step):
        return Hello(self.number, self.degree)

    def hear(self, step, inbox):
        assert self.n != 7, "seven"
        if is_over(step) and "a" in {"a", "b", "c"}:
            self.decide({self.number: self.degree} | dict(hello for _, hello in inbox))

class Bounded(Mine):
    most_steps = Bound("f+1", lambda n, f: f + 1)
    most_messages = Bound("-n+n·n", lambda n, f: n * n - n + 0 / (n - 6))
"""
GRID = {"nodes": [4, 5], "faults": 0, "model": "cc", "adversary": "early"}
SWEEP = ["sweep", "-o", "s.h5", "--nodes=4,5", "--faults=0", "--model=cc", "--adversary=early"]
USERS = [*SWEEP, "--protocol=paper", "--protocol=mine.py:Mine"]


@pytest.fixture
def mine(work, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    path = Path("mine.py")
    path.write_text(MINE)
    return path


def stored(*columns):
    return [tuple(row[c] for c in columns) for row in SweepTable("s.h5").finished().values()]


def unpack(folder):
    Path("s.h5").write_bytes(gzip.decompress((DATA / folder / "sweep.h5.gz").read_bytes()))


@needs_roll_call
def test_rows_name_their_protocol_and_carry_its_bounds():
    rows = sweep(
        protocol="roll-call, paper,paper", nodes=8, faults=2, model="cc", adversary="slowest"
    ).rows
    columns = ("protocol", "rounds", "most_steps", "most_steps_formula", "most_messages")
    assert [[row[name] for name in columns] for row in rows] == [
        ["paper", 13, 13, "max(4, 5f+3)", 28 * 7],
        ["roll-call", 5, 5, "f+3", 5 * 8 * 7],
    ]


def test_a_missing_bound_is_not_said_to_hold(ftgr, mine):
    bounded = ftgr(*SWEEP, "--protocol=mine.py:Bounded").succeeded().out
    assert "within the bounds" in bounded
    assert "declares no" not in bounded
    unbounded = ftgr(*USERS).succeeded().out
    assert "within the bounds" not in unbounded
    note = "mine.py:Mine declares no bound on steps or messages."
    assert note in unbounded
    assert note in sweep("s.h5", merge=True)._repr_html_()


def test_a_failed_run_says_why(ftgr, mine):
    done = ftgr(*USERS, "--faults=1", "--adversary=slowest")
    assert done.status == 1
    assert "protocol mine.py:Mine: agreement: nodes 2 and 3" in done.out


def test_merging_and_drawing_run_no_code_of_the_user(ftgr, mine):
    ftgr(*SWEEP, "--protocol=paper,mine.py:Bounded", "--shard=0/1").succeeded()
    mine.write_text("open('ran', 'w')")
    exports = ["--figures=f", "--format=svg", "--protocol=mine.py:Bounded"]
    ftgr("sweep", "-o", "s.h5", "--merge", *exports).succeeded()
    assert "mine.py:Bounded: bound, −n+n·n" in Path("f/messages-vs-n.svg").read_text()
    assert ftgr(*SWEEP, "--json").succeeded().json["runs"] == 4
    assert not Path("ran").exists()


@pytest.mark.parametrize("first", [[], ["--shard=0/1"]])
def test_an_edited_protocol_is_refused_until_it_is_redone(ftgr, mine, first):
    ftgr(*USERS, *first).succeeded()
    mine.write_text("# Only a remark.\n" + MINE + "\nclass Another(Mine): pass")
    assert ftgr(*USERS, "--redo", "--shard=0/1", "--json").succeeded().json["new"] == 0
    mine.write_text(MINE.replace("LAST = 1", "LAST = 2"))
    before = stored("protocol", "rounds")
    ftgr(*USERS, "--force").refused("2 runs of mine.py:Mine", "--redo")
    assert stored("protocol", "rounds") == before
    ftgr(*USERS, "--nodes=4", "--redo").succeeded()
    assert stored("n", "protocol", "rounds") == [
        (4, "mine.py:Mine", 2),
        (4, "paper", 4),
        (5, "paper", 4),
    ]


def test_jobs_that_ran_different_code_at_once_are_not_merged(ftgr, mine):
    ftgr(*USERS, "--nodes=4", "--shard=0/1").succeeded()
    mine.write_text(MINE.replace("LAST = 1", "LAST = 2"))
    (row,) = sweep(protocol="mine.py:Mine", **GRID | {"nodes": 5}).rows
    SweepTable("s.h5").parts.note_run(row)
    ftgr("sweep", "-o", "s.h5", "--merge").refused("different code", "mine.py:Mine")
    assert ftgr(*USERS, "--redo", "--json").succeeded().json["new"] == 2
    assert set(stored("protocol", "rounds")) == {("mine.py:Mine", 2), ("paper", 4)}


def waiting(steps):
    class Waiting(load_protocol("mine.py:Mine")):
        def hear(self, step, inbox):
            if step >= steps:
                super().hear(step, inbox)

    return Waiting


def test_two_classes_of_one_name_are_not_mixed(mine):
    with pytest.raises(InputError, match=r"two different protocols are named .*Waiting"):
        sweep(protocol=[waiting(1), waiting(2)], **GRID)
    assert sweep("s.h5", protocol=[waiting(2), waiting(2)], **GRID).new == 2
    assert sweep("s.h5", protocol=waiting(2), **GRID).new == 0
    with pytest.raises(InputError, match="redo=True"):
        sweep("s.h5", protocol=waiting(3), **GRID)


@pytest.mark.parametrize(
    ("old", "new", "is_edit"),
    [
        ("step >= LAST", "step > LAST", True),
        ("    degree: int", "    weight: int", True),
        ("n != 7", "n != 8", True),
        ("f: f + 1", "f: f + 2", True),
        ("messages = (Hello,)", "messages = (Hello,)\n    paced = False", True),
        ("LAST = 1", "LAST = 1\n\nn = degree = 5", False),  # as a notebook's loops leave them
    ],
)
def test_what_counts_as_an_edit(mine, old, new, is_edit):
    before = code_digest(load_protocol("mine.py:Bounded"))
    mine.write_text(MINE.replace(old, new))
    assert (code_digest(load_protocol("mine.py:Bounded")) != before) == is_edit


@pytest.mark.parametrize(
    "use",
    [
        "from beside import last\ndef is_over(step): return step >= last()",
        "import beside\ndef is_over(step): return step >= beside.last()",
        "def is_over(step):\n    from beside import last\n    return step >= last()",
    ],
)
def test_an_edit_beside_the_file_counts(mine, monkeypatch, use):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    mine.write_text(MINE + use)
    digests = []
    for last in (1, 1, 2):
        Path("beside.py").write_text(f"from functools import cache\nlast = cache(lambda: {last})")
        digests.append(code_digest(load_protocol("mine.py:Mine")))
        del sys.modules["beside"]
    assert digests[0] == digests[1] != digests[2]


@pytest.mark.parametrize(
    ("name", "n", "words"),
    [("Mine", 7, "seven (mine.py, line 21)"), ("Bounded", 6, "by zero (mine.py, line 27)")],
)
def test_a_mistake_gives_one_message_and_loses_no_run(ftgr, mine, name, n, words):
    done = ftgr(*SWEEP, f"--nodes=4,5,{n}", f"--protocol=mine.py:{name}")
    (message,) = done.err.splitlines()
    assert (done.status, done.out) == (1, "")
    assert f"n {n}, faults 0" in message
    assert words in message
    with h5py.File("s.h5") as table:
        assert table["runs/n"][()].tolist() == [4, 5]


def test_a_size_that_a_protocol_cannot_reach_is_refused_at_once(ftgr, mine):
    ftgr(*USERS, "--nodes=4,1000000").refused("1,000,000 nodes", "memory")
    assert not list(Path().glob("s.h5*"))


def test_classes_and_mistakes_on_ranks(mine):
    program = f"""
from mpi4py.MPI import COMM_WORLD as comm
from ftgr_mpi import FtgrError, sweep
{MINE}
def error_of(*output, **options):
    try:
        sweep(*output, comm=comm, **{GRID} | options)
    except FtgrError as error:
        return str(error)

rows = sweep(comm=comm, protocol=[Mine, "paper"], **{GRID}).rows
assert [row["protocol"] for row in rows] == ["__main__:Mine", "paper"] * 2
assert rows == sweep(comm=comm, protocol=[] if comm.rank else [Mine, "paper"], **{GRID}).rows
assert "seven" in error_of("s.h5", protocol="mine.py:Mine", nodes=[4, 7, 8, 9])
assert "gone.py" in error_of(protocol="paper,gone.py:Mine")
LAST += comm.rank
assert "not the same on rank 1" in error_of(protocol=Mine)
"""
    Path("program.py").write_text(program)
    launch(*mpirun(2), sys.executable, "program.py", seconds=60).succeeded()
    assert stored("n") == [(4,), (9,)]


def test_a_bound_that_is_no_number_is_a_mistake(mine):
    node_type = load_protocol("mine.py:Mine")
    node_type.most_messages = Bound("?", lambda n, f: 99 if n == 4 else None)
    with pytest.raises(ProtocolError, match=r"n 5.*the bound '\?'.*protocols.py, line"):
        sweep(protocol=node_type, **GRID)


def test_names_stay_text(mine):
    paths = ['=1+1, "a" <b>.py', r"_$\x$ y.py"]
    names = [f"{shutil.copy(mine, path)}:Bounded" for path in paths]
    result = sweep("s.h5", protocol=names, csv="s.csv", figures="f", format="svg", **GRID)
    assert stored("protocol")[:2] == [(name,) for name in names]
    cells = list(csv.DictReader(Path("s.csv").read_text().splitlines()))
    assert [row["protocol"] for row in cells[:2]] == ["'" + names[0], names[1]]
    assert cells[0]["most_messages_formula"] == "'-n+n·n"
    assert names[1] in Path("f/rounds-vs-messages.svg").read_text()
    assert "<b>" not in result._repr_html_()


@needs_roll_call
def test_a_format_1_table_is_the_papers_and_can_be_extended(work):
    unpack("format-1")
    old = list(SweepTable("s.h5").finished().values())
    grid = {name: {row[name] for row in old} for name in ("faults", "model", "adversary")}
    grid["nodes"] = {row["n"] for row in old}
    assert old == sweep(**grid).rows
    result = sweep("s.h5", protocol="paper,roll-call", **grid)
    assert (result.new, result.rows[::2]) == (len(old), old)


def test_a_format_2_table_opens(ftgr):
    """The sample is frozen: every later release must open it, so never write it again."""
    unpack("format-2")
    assert stored("protocol", "rounds", "most_steps", "passed") == [
        ("mine.py:Mine", 1, -1, True),
        ("paper", 4, 4, True),
        ("roll-call", 3, 3, True),
        ("mine.py:Mine", 1, -1, False),
        ("paper", 8, 8, True),
        ("roll-call", 4, 4, True),
    ]
    assert ftgr("sweep", "-o", "s.h5", "--merge", "--json").json["failed"][0]["faults"] == 1


def test_a_format_2_table_of_a_users_protocol_can_be_resumed(mine, caplog):
    unpack("format-2")
    old = list(SweepTable("s.h5").finished().values())
    grid = {name: old[0][name] for name in ("faults", "model", "adversary")}
    result = sweep("s.h5", protocol="mine.py:Mine", nodes=[old[0]["n"], 9], **grid)
    assert result.new == 1
    assert all(row in SweepTable("s.h5").finished().values() for row in old)
    assert sum("from version 0.1.0" in message for message in caplog.messages) == 1


STALLING = """
class Lucky(Mine):
    step_limit = staticmethod(lambda n: 1)

    def hear(self, step, inbox):
        if self.number > 1 or self.random.getrandbits(1):
            super().hear(step, inbox)

class Late(Mine):
    last = 1

    def hear(self, step, inbox):
        if step == self.last:
            super().hear(step, inbox)

class Quorum(Mine):
    requirements = staticmethod(lambda inputs, outputs: {"anything": True})

    def hear(self, step, inbox):
        if len(inbox) == self.n - 1:
            self.decide(0)
"""


@pytest.mark.parametrize(
    ("name", "option"),
    [("Lucky", "--seeds=0..3"), ("Late", "--param=last=0,1"), ("Quorum", "--faults=0,2")],
)
def test_never_halting_by_chance_or_by_a_setting_fails_only_that_run(mine, ftgr, name, option):
    mine.write_text(MINE + STALLING)
    done = ftgr(*SWEEP, f"--protocol=mine.py:{name}", option)
    assert done.status == 1
    assert set(stored("n", "passed")) == {(4, False), (4, True), (5, False), (5, True)}
    assert "never halted" in done.out
    assert "mine.py, line" in done.out
    if name == "Late":  # no node decided, so there is no D' that could be realizable
        assert set(stored("passed", "excluded", "realizable")) >= {(False, 4, False)}


def test_never_halting_ends_the_sweep_at_its_first_run(mine):
    with pytest.raises(ProtocolError, match=r"n 4, .*node 1 never halted.* step 50.*line \d+"):
        sweep(protocol=waiting(1000), **GRID)
