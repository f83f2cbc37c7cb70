"""Launching what is measured, and printing tables."""

import json
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

TRACE = Path("trace.h5")
PROBES = Path(__file__).with_name("probes.py")


@dataclass
class Timing:
    seconds: float
    mebibytes: list[float]  # the peak resident memory of each rank
    out: str

    @property
    def figures(self) -> Any:
        return json.loads(self.out)


def mpirun(ranks: int) -> list[object]:
    return ["mpirun", "-n", ranks]


def once(*command: object) -> Timing:
    for path in (TRACE, *Path().glob("peak-*")):
        path.unlink(missing_ok=True)  # replacing a large file is slow, and no part of tracing
    started = time.perf_counter()
    bounded = ["timeout", "-k", "10", "900", *map(str, command)]
    done = subprocess.run(bounded, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True)
    seconds = time.perf_counter() - started
    if done.returncode:
        sys.exit(f"failed: {' '.join(bounded)}")
    peaks = [int(path.read_text()) / 1024 for path in sorted(Path().glob("peak-*"))]
    return Timing(seconds, peaks, done.stdout)


def side_by_side(*commands: Sequence[object], repeats: int = 5) -> list[Timing]:
    """Each command's median run. They take turns, so that a slow spell falls on all of them."""
    turns = [[once(*command) for command in commands] for _ in range(repeats)]
    return [
        sorted(timings, key=lambda timing: timing.seconds)[repeats // 2]
        for timings in zip(*turns, strict=True)
    ]


def probe(*arguments: object, ranks: int | None = None) -> Any:
    return once(*(mpirun(ranks) if ranks else []), sys.executable, PROBES, *arguments).figures


def degrees_file(n: int) -> Path:
    """Degree 8 for each of n nodes."""
    path = Path(f"{n}.txt")
    if not path.exists():
        path.write_text("8\n" * n)
    return path


def job(n: int, *options: object, ranks: int = 2) -> list[object]:
    """`ftgr run`, noting each rank's peak memory."""
    run = ["run", degrees_file(n), "--repair", "--json", "--quiet", *options]
    return [*mpirun(ranks), sys.executable, PROBES, "ftgr", *run]


def hypercube(n: int, ranks: int) -> list[object]:
    """`ftgr run` on the hypercube sum of the examples, noting each rank's peak memory."""
    protocol = f"{Path(__file__).parents[2] / 'examples' / 'hypercube.py'}:HypercubeSum"
    run = ["run", degrees_file(n), "--protocol", protocol, "--model", "ncc", "--quiet"]
    return [*mpirun(ranks), sys.executable, PROBES, "ftgr", *run]


def crashes(adversary: str, faults: int) -> list[object]:
    return ["--adversary", adversary, "--faults", faults]


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
