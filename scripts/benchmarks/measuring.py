"""Launching what is measured, and printing tables."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

TRACE = Path("trace.h5")
PROBES = Path(__file__).with_name("probes.py")


@dataclass
class Timing:
    seconds: float
    mebibytes: float  # peak resident memory of the largest process
    out: str

    @property
    def figures(self) -> Any:
        return json.loads(self.out)


def mpirun(ranks: int) -> list[object]:
    return ["mpirun", "-n", ranks]


def once(*command: object) -> Timing:
    TRACE.unlink(missing_ok=True)  # replacing a large file is slow, and no part of tracing
    started = time.perf_counter()
    bounded = ["timeout", "-k", "10", "900", *map(str, command)]
    with subprocess.Popen(bounded, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as process:
        assert process.stdout
        out = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(bounded)}")
    return Timing(time.perf_counter() - started, usage.ru_maxrss / 1024, out)


def side_by_side(*commands: Sequence[object], repeats: int = 5) -> list[Timing]:
    """Each command's median. They take turns, so that a slow spell falls on all of them."""
    turns = [[once(*command) for command in commands] for _ in range(repeats)]
    return [
        Timing(
            median(t.seconds for t in timings), max(t.mebibytes for t in timings), timings[0].out
        )
        for timings in zip(*turns, strict=True)
    ]


def probe(*arguments: object, ranks: int | None = None, python: str = sys.executable) -> Any:
    return once(*(mpirun(ranks) if ranks else []), python, PROBES, *arguments).figures


def job(n: int, *options: object) -> list[object]:
    """`ftgr run` on 2 ranks, with degree 8 for each of n nodes."""
    degrees = Path(f"{n}.txt")
    if not degrees.exists():
        degrees.write_text("8\n" * n)
    return [*mpirun(2), "ftgr", "run", degrees, "--repair", "--json", "--quiet", *options]


def crashes(adversary: str, faults: int) -> list[object]:
    return ["--adversary", adversary, "--faults", faults]


def verdict(is_met: bool) -> str:
    return "met" if is_met else "**missed**"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
