"""Telling how a process was launched, and tasks of one launch that have different work."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from ftgr_mpi.base.placement import HYDRA, OPEN_MPI, SRUN, Placement, find_placement
from ftgr_mpi.cli.launch import tasks
from tests.support.commands import EXAMPLE, FTGR, launch, mpirun

STEP = "SLURM_STEP_NUM_TASKS=4 SLURM_GTIDS=0,1,2 SLURM_PROCID=0"
SHELL = f"{STEP} SLURM_PTY_PORT=4000 PMI_JOBID=7.0 PMI_SIZE=4 PMI_RANK=0"
PALS = "Cray's mpiexec (PALS)"
IMPATIENT = (
    "from ftgr_mpi.cli.launch import tasks as it; it._PATIENCE = 0.1; import ftgr_mpi.__main__"
)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ("SLURM_NTASKS=4 SLURM_PROCID=0", Placement()),
        (STEP, Placement(SRUN, 4, 0, 3)),
        (SHELL, Placement()),
        (f"{SHELL} SLURM_STEP_NUM_TASKS=2 SLURM_GTIDS=1 SLURM_PROCID=1", Placement(SRUN, 2, 1, 1)),
        (f"{SHELL} MPI_LOCALNRANKS=2 PMI_SIZE=6 PMI_RANK=5", Placement(HYDRA, 6, 5, 2)),
        (f"{SHELL} OMPI_COMM_WORLD_SIZE=2 OMPI_COMM_WORLD_RANK=1", Placement(OPEN_MPI, 2, 1, 1)),
        ("PALS_RANKID=5 PALS_LOCAL_SIZE=4", Placement(PALS, None, 5, 4)),
        ("PALS_RANKID=5 PALS_LOCAL_SIZE=4 PMI_SIZE=8", Placement(PALS, 8, 5, 4)),
        (f"{STEP} PALS_RANKID=0 PMI_SIZE=4", Placement(SRUN, 4, 0, 3)),
        ("PMIX_RANK=0", Placement("an unknown launcher", None, 0, 1)),
    ],
)
def test_placement(monkeypatch, variables, expected):
    monkeypatch.setattr("os.environ", dict(pair.split("=") for pair in variables.split()))
    assert find_placement() == expected


def on_each_rank(command):
    return launch(*mpirun(2), "sh", "-c", command, seconds=40)


def test_the_same_command_is_done_once(ftgr, work):
    ftgr("run", *EXAMPLE, "--trace", "t.h5").succeeded()
    done = launch(*mpirun(3), *FTGR, "inspect", "t.h5", "--csv", "t.csv").succeeded()
    assert (done.out, done.err) == (ftgr("inspect", "t.h5", "--csv", "t.csv", "--force").out, "")
    assert sorted(path.name for path in work.iterdir()) == ["t.csv", "t.h5"]
    launch(*mpirun(2), *FTGR, "inspect", "t.h5", "--bogus").refused("--bogus")


def test_each_task_does_its_own_command(ftgr):
    ftgr("run", *EXAMPLE, "--trace", "t0.h5").succeeded()
    Path("t1.h5").write_text("garbage")
    done = on_each_rank(
        f'ftgr() {{ python -c "{IMPATIENT}" "$@"; }}; '
        "ftgr inspect t0.h5 --csv $PMI_RANK.csv; ftgr verify t$((1 - PMI_RANK)).h5"
    )
    assert (done.status, done.out.count("Verified"), done.err.count("t1.h5")) == (2, 1, 1)
    assert Path("1.csv").read_text() == Path("0.csv").read_text()


@pytest.mark.parametrize("size", [5, None])
def test_the_lowest_rank_with_each_command_is_first(work, monkeypatch, size):
    monkeypatch.setattr(tasks, "_PATIENCE", 0.5)
    with ThreadPoolExecutor(5) as pool:
        firsts = pool.map(
            lambda rank: tasks.is_first_with(["abbac"[rank]], Placement(SRUN, size, rank, 5)),
            range(5),
        )
    assert list(firsts) == [True, True, False, False, True]
    assert list(work.iterdir()) == []


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("ftgr run 0/d --graph $PMI_RANK.csv", "different arguments"),
        ("cd $PMI_RANK; ftgr run d --graph g.csv", "different working folders"),
        ("ftgr run - --graph g.csv <$PMI_RANK/d", "different files as stdin"),
        ("ftgr run 0/d --seed $(echo $PMI_RANK | tr 1 x)", "task 1: Invalid value for '--seed'"),
        ("ftgr run 0/d --seed $(echo $PMI_RANK | tr 0 x)", "ftgr: Invalid value for '--seed'"),
    ],
)
def test_ranks_with_different_work_are_refused(work, command, cause):
    for folder in map(Path, "01"):
        folder.mkdir()
        (folder / "d").write_text("1\n1\n")
    on_each_rank(command).refused(cause)
    assert list(work.rglob("*.csv")) == []


def test_a_wait_for_a_task_that_never_starts_mpi_is_explained(work):
    script = (
        "from ftgr_mpi.cli.launch import watchdog as it; it._SLOW_START = 1"
        "; import ftgr_mpi.__main__"
    )
    late = f'until [ $PMI_RANK = 0 -o -s 0.log ]; do sleep 0.05; done; python -c "{script}"'
    on_each_rank(f"{late} doctor 2>$PMI_RANK.log").succeeded()
    assert "waits until every task runs this command" in Path("0.log").read_text()


def test_crowding_counts_the_cores_of_each_host():
    def on(host, *cores):
        return tasks.Task([], host, 1, Path(), None, set(cores))

    assert tasks.crowding([on("a", 0), on("a", 1), on("b", 0, 1), on("b", 0, 1)]) is None
    warning = tasks.crowding([on("a", 0), on("b", 0, 1), on("b", 0, 1), on("b", 1)])
    assert "3 ranks share 2 cores on b" in warning
    assert "at most 2 ranks" in warning
