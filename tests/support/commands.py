"""Running the command, here or in processes of its own."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

from ftgr_mpi.cli import job, main, signals
from ftgr_mpi.parallel.world import World

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
EXAMPLE = [ROOT / "examples/degrees.txt", "--crashes", ROOT / "examples/crashes.json"]
BIN = Path(sys.executable).parent
FTGR = [sys.executable, "-m", "ftgr_mpi"]
# Taken before any test can start MPI here, which may add variables of its own.
ENVIRONMENT = os.environ | {
    "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
    "PYTHONPATH": str(ROOT),
}


@dataclass
class Finished:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    def succeeded(self):
        assert self.status == 0, self.out + self.err
        return self

    def refused(self, *words):
        """Exit 2 with one line, which holds all the words."""
        assert self.status == 2, self.out + self.err
        assert self.out == ""
        assert len(self.err.splitlines()) == 1, self.err
        assert all(word in self.err for word in words), self.err


def call(args, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["ftgr", *map(str, args)])
    monkeypatch.setattr(job, "join_world", World)
    monkeypatch.setattr(signals, "install", lambda: None)
    capsys.readouterr()
    with pytest.raises(SystemExit) as ending:
        main.main()
    return Finished(ending.value.code, *capsys.readouterr())


def mpirun(ranks):
    return ["mpirun", "-n", str(ranks)]


def launch(*command, env=None, seconds=120, **options):
    bounded = ["timeout", "-k", "5", str(seconds), *map(str, command)]
    options.setdefault("input", "")
    done = subprocess.run(
        bounded, env=ENVIRONMENT | (env or {}), capture_output=True, text=True, **options
    )
    assert done.returncode != 124, f"hung: {command}\n{done.stdout}{done.stderr}"
    return Finished(done.returncode, done.stdout, done.stderr)


@contextmanager
def background(*command):
    process = subprocess.Popen(
        list(map(str, command)),
        env=ENVIRONMENT,
        text=True,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    )
    try:
        yield process
    finally:
        process.kill()
        process.communicate(timeout=30)


def finish(process):
    out, err = process.communicate(timeout=60)
    return Finished(process.returncode, out, err)


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def long_run(folder):
    """Arguments for two million quick rounds, whose trace grows fast."""
    (folder / "long.txt").write_text("2\n" * 1000)
    return [
        folder / "long.txt",
        "--model=ncc",
        "--capacity=2",
        "--adversary=slowest",
        "--faults=900",
    ]


def endless_run(folder):
    """Arguments for a run of many minutes, which a test is sure to end first."""
    (folder / "endless.txt").write_text("2\n" * 300_000)
    return [folder / "endless.txt", "--model=ncc"]
