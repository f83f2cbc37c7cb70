"""The scripts in slurm/, submitted as they are."""

import csv
import re
from pathlib import Path

import pytest

from ftgr_mpi import Trace, realize
from ftgr_mpi.sweeping.table import SweepTable
from tests.support.commands import EXAMPLE, ROOT, endless_run, launch, wait_until
from tests.support.runs import datasets
from tests.system.private_slurm import private_slurm

SCRIPTS = ROOT / "slurm"


@pytest.fixture(scope="module")
def cluster():
    with private_slurm() as env:
        yield env


@pytest.fixture
def slurm(cluster, work):
    return lambda *command, env=None: launch(*command, env=cluster | (env or {}), seconds=240)


def submit(slurm, *arguments, env=None):
    done = slurm("sbatch", "--parsable", *arguments, env=env)
    return done.out.strip(), done.status


def logs():
    return "".join(path.read_text() for path in Path().glob("ftgr-*.out"))


def wait_for_end(slurm, job):
    wait_until(lambda: not slurm("squeue", "--noheader", "--job", job).out)
    return re.search(r" ExitCode=(\d+)", slurm("scontrol", "show", "job", job).out)[1]


@pytest.mark.parametrize("family", ["MPICH", "Open MPI"])
def test_a_run_matches_a_direct_one(slurm, ftgr, open_mpi, family):
    env, size = (None, ["--nodes=2"]) if family == "MPICH" else (open_mpi, [])
    job, status = submit(slurm, "--wait", *size, SCRIPTS / "run.sbatch", *EXAMPLE, env=env)
    assert status == 0, logs()
    ftgr("run", *EXAMPLE, "--trace", "direct.h5", "--graph", "direct.csv").succeeded()
    assert datasets(f"ftgr-{job}.h5") == datasets("direct.h5")
    assert Path(f"ftgr-{job}.csv").read_text() == Path("direct.csv").read_text()
    with Trace(f"ftgr-{job}.h5") as trace:
        assert trace.parameters["ranks"] == 4
        assert trace.software["mpi"].startswith(family)


def test_the_exit_status_is_the_jobs(slurm):
    assert submit(slurm, "--wait", SCRIPTS / "run.sbatch", "absent.txt")[1] == 2
    assert logs().count("absent.txt: cannot be read") == 1


@pytest.mark.parametrize("plugin", ["none", "pmix"])
def test_srun_with_the_wrong_plugin_is_refused(slurm, work, plugin):
    done = slurm(
        "srun", f"--mpi={plugin}", "--ntasks=2", "ftgr", "run", *EXAMPLE, "--trace", "t.h5"
    )
    assert (done.status, done.err.count("srun --mpi=pmi2")) == (2, 1)
    assert list(work.iterdir()) == []


@pytest.mark.parametrize("how", [[], ["--signal=USR1"]])
def test_scancel_closes_the_trace_as_interrupted(slurm, work, how):
    job, _ = submit(slurm, "--ntasks=2", SCRIPTS / "run.sbatch", *endless_run(work))
    wait_until(Path(f"ftgr-{job}.h5.partial").exists)
    slurm("scancel", *how, job).succeeded()
    status = wait_for_end(slurm, job)
    with Trace(f"ftgr-{job}.h5") as trace:
        assert trace.status == "interrupted", logs()
    assert status == "4" or not how  # SLURM has its own status for a cancelled job


def test_the_time_limit_warning_is_asked_for(slurm, work):
    # With a limit of a minute, the 90 seconds' warning is due at SLURM's first look.
    job, status = submit(
        slurm,
        "--wait",
        "--ntasks=2",
        "--time=1",
        SCRIPTS / "run.sbatch",
        *endless_run(work),
    )
    assert status == 4, logs()
    with Trace(f"ftgr-{job}.h5") as trace:
        assert trace.status == "interrupted"


def test_a_sweep_array_and_its_merge(slurm, ftgr):
    grid = ["--nodes", "6,12", "--faults", "0,3"]
    done = slurm(SCRIPTS / "submit-sweep", *grid, env={"WAIT": "1"})
    assert done.status == 0, logs()
    table = re.search(r"ftgr-sweep-\d+", done.out)[0]
    ftgr("sweep", "-o", "direct.h5", *grid, "--csv", "direct.csv").succeeded()
    assert datasets(f"{table}.h5") == datasets("direct.h5")
    assert Path(f"{table}.csv").read_text() == Path("direct.csv").read_text()
    assert len(list(Path(f"{table}-figures").iterdir())) == 3


def test_a_requeued_sweep_goes_on_where_it_stopped(slurm):
    grid = ["--nodes", "200", "--faults", "100", "--model", "ncc", "--seeds", "0..29"]
    job, _ = submit(slurm, "--array=0", SCRIPTS / "sweep.sbatch", *grid)
    table = SweepTable(f"ftgr-sweep-{job}.h5")
    wait_until(lambda: len(table.finished()) >= 3)
    slurm("scontrol", "requeue", job).succeeded()
    wait_until(lambda: "to go" in logs())
    before = len(table.finished())
    assert wait_for_end(slurm, job) == "0", logs()
    assert 3 <= before < 120
    assert f"of which {120 - before} new" in logs()
    assert submit(slurm, "--wait", SCRIPTS / "merge.sbatch", table.path)[1] == 0
    assert len(datasets(table.path)["runs/n"]) == 120


@pytest.mark.parametrize(("mode", "sizes"), [("strong", [50, 50, 50]), ("weak", [50, 100, 150])])
def test_scaling(slurm, mode, sizes):
    options = ["--adversary", "early", "--faults", "5"]
    job, status = submit(
        slurm, "--wait", "--ntasks=3", SCRIPTS / "scaling.sbatch", mode, 50, *options
    )
    assert status == 0, logs()
    rows = list(csv.DictReader(Path(f"ftgr-scaling-{job}.csv").read_text().splitlines()))
    direct = [realize([8] * n, adversary="early", faults=5).messages for n in sizes]
    assert [(int(row["ranks"]), int(row["messages"])) for row in rows] == list(enumerate(direct, 1))
