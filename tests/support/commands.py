"""Running the command, here or in processes of its own."""

import json
import os
import pty
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import pytest

from ftgr_mpi.cli import main
from ftgr_mpi.cli.launch import job, signals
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
    """How a command ended."""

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
    """Run ftgr inside this process, without MPI."""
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
    """Run a command to its end. The test fails if that takes more than `seconds`."""
    bounded = ["timeout", "-k", "5", str(seconds), *map(str, command)]
    options.setdefault("input", "")
    done = subprocess.run(
        bounded, env=ENVIRONMENT | (env or {}), capture_output=True, text=True, **options
    )
    assert done.returncode != 124, f"hung: {command}\n{done.stdout}{done.stderr}"
    return Finished(done.returncode, done.stdout, done.stderr)


@contextmanager
def background(*command):
    """Yield a running process, and kill it afterwards."""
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


def on_terminal(*command, typed="", until=None, env=None):
    """What a command shows on a terminal, up to its end or until it has shown the text `until`."""
    ours, theirs = pty.openpty()
    process = subprocess.Popen(
        ["setsid", "--ctty", "timeout", "--foreground", "-k", "5", "60", *map(str, command)],
        stdin=theirs,
        stdout=theirs,
        stderr=theirs,
        env=ENVIRONMENT | {"TERM": "xterm", "NO_COLOR": ""} | (env or {}),
    )
    os.close(theirs)
    os.write(ours, typed.encode())
    screen = b""
    with suppress(OSError):
        while not (until and until.encode() in screen) and (more := os.read(ours, 4096)):
            screen += more
    process.terminate()
    process.wait(timeout=30)
    os.close(ours)
    return screen.decode(errors="replace")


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
    return _slow_run(folder / "long.txt", nodes=1000, faults=900)


def endless_run(folder):
    """Arguments for about a billion rounds, which a test is sure to end first."""
    return _slow_run(folder / "endless.txt", nodes=20_000, faults=19_000)


def _slow_run(path, nodes, faults):
    path.write_text("2\n" * nodes)
    return [path, "--model=ncc", "--capacity=2", "--adversary=slowest", f"--faults={faults}"]
