"""Real deaths of real ranks, under Open MPI's fault tolerance."""

import os
import signal
import time
from contextlib import suppress
from pathlib import Path
from random import Random

import pytest

from ftgr_mpi import Trace, verify
from tests.support.commands import EXAMPLE, ROOT, background, finish, launch, wait_until
from tests.support.runs import datasets

JOBS = int(os.environ.get("FTGR_KILL_JOBS", "8"))  # raise it for a soak test
NOTING_PID = ["sh", "-c", 'echo $$ > pid.$OMPI_COMM_WORLD_RANK; exec "$@"', "-"]
# Each lasts a second or two, spent in different parts of a job.
WORK = [
    (3000, "--adversary leader --faults 500"),
    (3000, "--protocol roll-call --adversary slowest --faults 700"),
    (2000, "--model ncc --adversary random --faults 60"),
    (20_000, "--protocol roll-call --model ncc --adversary leader --faults 60"),
    (500_000, "--protocol roll-call --adversary early --faults 100 --knowledge kt0"),
    (300, "--protocol ftgr_mpi.protocols.roll_call.node:RollCall --adversary slowest --faults 30"),
]


def mpiexec(ranks):
    return ["mpiexec", "--with-ft", "ulfm", "-n", ranks]


def kills(*moments):
    return ["--survive", *(f"--kill-rank={moment}" for moment in moments)]


@pytest.mark.parametrize(
    ("options", "moments", "lost"),
    [
        ([], ["1@3"], {1: 3}),
        (["--model", "ncc"], ["1@2", "3@2", "2@8"], {1: 2, 2: 8, 3: 2}),
        (["--protocol", "roll-call"], ["2@1", "3@99"], {2: 1}),
        ([], ["2@11"], {2: 11}),
    ],
)
def test_a_dead_rank_is_the_crash_of_its_nodes(ftgr, ulfm, options, moments, lost):
    job = ["run", *EXAMPLE, *options, "--repair", "--json", "--trace", "t.h5"]
    done = launch(*mpiexec(4), "ftgr", *job, *kills(*moments), "--save-crashes", "c.json", env=ulfm)
    figures = done.succeeded().json
    assert dict(zip(figures["lost_ranks"], figures["lost_rounds"], strict=True)) == lost
    assert "ftgr" not in done.err  # the launcher may remark on a broken connection
    ftgr("verify", "t.h5").succeeded()
    again = ftgr(
        "run", EXAMPLE[0], *options, "--repair", "--crashes", "c.json", "--trace", "u.h5", "--json"
    )
    assert again.json == figures | {"ranks": 1, "lost_ranks": [], "lost_rounds": []}
    assert datasets("u.h5")["rounds/messages"] == datasets("t.h5")["rounds/messages"]
    assert f"rank {min(lost)} " in ftgr("inspect", "t.h5").out


@pytest.mark.parametrize("seed", range(JOBS))
def test_kills_from_outside_at_random_moments(work, ulfm, seed):
    generator, (n, options) = Random(seed), WORK[seed % len(WORK)]
    Path("d.txt").write_text("4\n" * n)
    job = ["ftgr", "run", "d.txt", *options.split(), "--seed", seed, "--repair", "--survive", "-q"]
    environment = ["env", *(f"{name}={value}" for name, value in ulfm.items())]
    command = [*environment, "timeout", "-k", 5, 100, *mpiexec(4), *NOTING_PID, *job]
    victims = generator.sample([1, 2, 3], generator.randint(1, 3))
    with background(*command, "--json", "--trace", "t.h5") as process:
        wait_until(lambda: Path("t.h5.partial").exists() or Path("t.h5").exists())
        for index, rank in enumerate(victims):
            time.sleep(generator.uniform(0, 0.003 if index and generator.random() < 0.5 else 0.5))
            with suppress(ProcessLookupError):
                os.kill(int(Path(f"pid.{rank}").read_text()), signal.SIGKILL)
        done = finish(process)
    if "ompi_comm_revoke_local" in done.err:
        pytest.xfail("Open MPI crashed in MPI_Comm_shrink, as docs/surviving.md says that it can")
    figures = done.succeeded().json
    assert set(figures["lost_ranks"]) <= set(victims)
    assert (figures["violations"], figures["edges"] > 0) == ([], True)
    assert verify("t.h5", protocol=figures["protocol"]).verified
    print(f"killed {len(victims)}, lost {figures['lost_rounds']} of {figures['rounds']} rounds")


GARBLED = """
import atexit, os, sys
from ftgr_mpi.parallel import mpi
world = mpi.start().surviving()
atexit.register(os._exit, 0)

def unpickle():
    if world.size == 3 and world.rank == 1:
        raise ValueError("garbage")
    if world.rank == 2 and sys.argv[1] == "dying":
        os.kill(os.getpid(), 9)
    return world.size

class Value:
    def __reduce__(self):
        return unpickle, ()

print(world.allgather(Value()), flush=True)
"""


def test_garbage_from_a_collective_is_an_error_only_if_nobody_died(ulfm):
    command = [*mpiexec(3), "python", "-c", GARBLED]
    dying, living = (launch(*command, fate, env=ulfm, seconds=60) for fate in ("dying", "living"))
    assert (dying.out.count("[2, 2]"), dying.err.count("ValueError: garbage")) == (2, 0)
    assert living.err.count("ValueError: garbage") == 1


@pytest.mark.parametrize(("ranks", "moments"), [(3, ["0@3"]), (2, ["1@2", "0@4"])])
def test_the_death_of_rank_0_ends_the_job(work, ulfm, ranks, moments):
    job = ["ftgr", "run", *EXAMPLE, "--trace", "t.h5", *kills(*moments)]
    done = launch(*mpiexec(ranks), *job, env=ulfm, seconds=30)
    assert done.status == (4 if ranks == 3 else 1)
    assert done.err.count("ftgr: rank 0 has died") == 1
    with Trace("t.h5") as trace:
        assert not trace.complete


def test_a_death_before_mpi_has_started_ends_the_job(work, ulfm):
    dying = """
import os, sys
if os.environ["OMPI_COMM_WORLD_RANK"] == "1":
    sys.addaudithook(lambda _, what: str(what[:1]) == "('numpy',)" and os.kill(os.getpid(), 9))
import ftgr_mpi.__main__
"""
    done = launch(
        *mpiexec(2), "python", "-c", dying, "run", *EXAMPLE, "--survive", env=ulfm, seconds=30
    )
    assert done.status != 0
    assert "rank 1 died before MPI had started" in done.err


def test_surviving_is_refused_without_fault_tolerance(work, ulfm, open_mpi):
    for env in (ulfm, open_mpi, None):
        done = launch(
            "mpiexec", "-n", 2, "ftgr", "run", *EXAMPLE, "--survive", "--trace", "t.h5", env=env
        )
        assert (done.status, done.err.count("mpiexec --with-ft ulfm")) == (2, 1)
    assert list(work.iterdir()) == []


def test_the_script_shows_it(ulfm):
    done = launch(
        ROOT / "scripts/run",
        "--survive",
        "--kill-rank",
        "1@3",
        env=ulfm | {"PATH": os.environ["PATH"]},
    )
    assert "rank 1 in round 3" in done.succeeded().out
