import csv
import signal
from pathlib import Path

import pytest

from ftgr_mpi import realize
from ftgr_mpi.protocols.paper import bounds
from ftgr_mpi.realization.erdos_gallai import find_obstacle
from ftgr_mpi.sweeping.plan import FAMILIES, Point, generate_degrees
from ftgr_mpi.sweeping.table import SweepTable
from tests.support.commands import FTGR, background, finish, launch, mpirun, wait_until
from tests.support.runs import datasets

GRID = [
    "--nodes",
    "4,9",
    "--faults",
    "0,2,5",
    "--adversary",
    "leader,slowest",
    "--family",
    "regular,power-law",
]
RUNS = 5 * 2 * 2 * 2


def test_the_table_holds_real_runs_and_is_drawn(ftgr):
    ftgr(
        "sweep", "-o", "s.h5", *GRID, "--csv", "s.csv", "--figures", "f", "--format", "svg"
    ).succeeded()
    rows = SweepTable("s.h5").finished()
    assert len(rows) == len(list(csv.DictReader(Path("s.csv").read_text().splitlines()))) == RUNS
    for point, row in rows.items():
        options = {name: getattr(point, name) for name in ("model", "adversary", "faults", "seed")}
        result = realize(generate_degrees(point), **options)
        for name in ("rounds", "messages", "bits", "realizable"):
            assert row[name] == getattr(result, name)
    labels = {"rounds-vs-f": "5f+3", "messages-vs-n": "(3n+2f)(n−1)", "ncc-rounds": "log₂ n"}
    assert all(label in Path(f"f/{name}.svg").read_text() for name, label in labels.items())


def test_ranks_and_shards_give_the_same_table(ftgr, work):
    ftgr("sweep", "-o", "one.h5", *GRID).succeeded()
    launch(*mpirun(3), *FTGR, "sweep", "-o", "ranks.h5", *GRID).succeeded()
    for shard in ("2/3", "0/3"):
        ftgr("sweep", "-o", "shards.h5", *GRID, "--shard", shard).succeeded()
    early = ftgr("sweep", "-o", "shards.h5", "--merge", "--json")
    assert (early.status, early.json["missing"]) == (3, 14)
    ftgr("sweep", "-o", "shards.h5", *GRID, "--shard", "1/3").succeeded()
    ftgr("sweep", "-o", "shards.h5", "--merge").succeeded()
    assert datasets("one.h5") == datasets("ranks.h5") == datasets("shards.h5")
    assert sorted(path.name for path in work.iterdir()) == ["one.h5", "ranks.h5", "shards.h5"]


def test_a_wider_sweep_keeps_the_old_rows(ftgr):
    ftgr("sweep", "-o", "s.h5", *GRID).succeeded()
    done = ftgr("sweep", "-o", "s.h5", *GRID, "--seeds", "0..1", "--json").succeeded()
    assert (done.json["runs"], done.json["new"]) == (2 * RUNS, RUNS)


@pytest.mark.parametrize(("how", "status"), [(signal.SIGKILL, -9), (signal.SIGTERM, 4)])
def test_a_stopped_sweep_loses_no_finished_run(ftgr, how, status):
    command = ["sweep", "-o", "s.h5", "--nodes", "60", "--faults", "20", "--seeds", "0..11"]
    with background(*FTGR, *command) as process:
        wait_until(lambda: len(SweepTable("s.h5").finished()) >= 3)
        process.send_signal(how)
        assert finish(process).status == status
    for journal in Path("s.h5.parts").glob("runs-*"):
        journal.write_text(
            journal.read_text() + '{"n": 60, "fau'
        )  # as a kill in mid-write leaves it
    before = len(SweepTable("s.h5").finished())
    resumed = ftgr(*command, "--json").succeeded().json
    assert 3 <= before < 96
    assert (resumed["runs"], resumed["new"]) == (96, 96 - before)


def test_a_run_over_a_bound_fails_the_sweep(ftgr, monkeypatch):
    monkeypatch.setattr(bounds, "most_steps", lambda f, per_crash: 4)
    done = ftgr(
        "sweep", "-o", "s.h5", "--nodes", 5, "--faults", "0,1", "--adversary", "slowest", "--json"
    )
    assert (done.status, [point["faults"] for point in done.json["failed"]]) == (1, [1, 1])


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("n", "degree"), [(1, 4), (5, 3), (6, 50), (9, 0), (3000, 6)])
def test_generated_degrees_are_realizable(family, n, degree):
    degrees = generate_degrees(Point(n, 0, "cc", "early", family, degree, 1))
    assert find_obstacle(degrees) is None
    if n == 3000:
        assert degrees.mean() == pytest.approx(degree, rel=0.15)
        assert (degrees.max() > 100) == (family == "power-law")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--nodes ten", "not a number"),
        ("--faults 5..1", "backwards"),
        ("--nodes 2 --faults 2", "no runs"),
        ("--model ring", "unknown model"),
        ("--shard 3/3", "0 ≤ I < N"),
        ("--shard 0/3 --csv s.csv", "merge afterwards"),
        ("--merge", "no finished runs"),
        ("--seeds 0..99999", "more than 1,000,000 runs"),
    ],
)
def test_bad_options_write_nothing(ftgr, work, options, cause):
    ftgr("sweep", "-o", "s.h5", *options.split()).refused(cause)
    assert list(work.iterdir()) == []


def test_another_file_is_never_taken_for_the_table(ftgr):
    realize([0], trace="t.h5")
    ftgr("sweep", "-o", "t.h5", "--force").refused("not an ftgr-sweep file but an ftgr-trace file")
