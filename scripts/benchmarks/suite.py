"""The benchmark. Its tables are those of docs/performance.md."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path
from random import Random
from statistics import median

from measuring import TRACE, Timing, crashes, job, mpirun, once, probe, side_by_side, table, verdict

MILLION = 1_000_000
TRACED = ["--trace", TRACE]
Rows = Iterator[list[object]]


def cost(timing: Timing) -> str:
    return f"{timing.seconds:.2f} s, {timing.mebibytes:,.0f} MiB"


def targets() -> None:
    table(["Work", "Measured", "Baseline", "Target", "Result"], target_rows())
    table(
        ["n", "f", "Ranks", "Opening", "Entries", "Closing", "Round loop", "Speed-up"], loop_rows()
    )


def target_rows() -> Rows:
    once(*job(MILLION))  # warms the file cache
    dense = probe("dense", 16_384, ranks=2)["rate"]
    flood = probe("flood", 128, python=os.environ["PYDISTSIM_PYTHON"])["rate"]
    early, leader, slowest, untraced = side_by_side(
        *(job(MILLION, *crashes(name, 1000), *TRACED) for name in ("early", "leader", "slowest")),
        job(MILLION, *crashes("early", 1000)),
        repeats=15,
    )
    rate = early.figures["messages"] / early.seconds
    yield [
        "CC, n = 10⁶, 1,000 `early`, traced",
        f"{cost(early)}, {rate:.1e} messages/s",
        f"dense Alltoall {dense:.1e}/s; PyDistSim {flood:.1e}/s",
        "≥ 300× dense, ≤ 1 GiB",
        f"{rate / dense:,.0f}×, {verdict(rate >= 300 * dense and early.mebibytes <= 1024)}",
    ]
    for name, timing in (("leader", leader), ("slowest", slowest)):
        ratio = timing.seconds / early.seconds
        yield [
            f"The same, `{name}`",
            cost(timing),
            "`early`",
            "≤ 3×",
            f"{ratio:.2f}×, {verdict(ratio <= 3)}",
        ]
    extra = early.seconds / untraced.seconds - 1
    yield [
        "Its tracing",
        f"{early.seconds:.2f} s",
        f"untraced {untraced.seconds:.2f} s",
        "≤ +10%",
        f"{extra:+.0%}, {verdict(extra <= 0.1)}",
    ]

    bare = probe("bare_exchange", ranks=2)["seconds"]
    (capped,) = side_by_side(job(16_384, "--model", "ncc", *crashes("early", 100)), repeats=3)
    per_round = capped.seconds / capped.figures["rounds"]
    yield [
        f"NCC, n = 16,384, 100 `early`, {capped.figures['rounds']:,} rounds",
        f"{cost(capped)}, {per_round * 1e6:.1f} µs a round",
        f"bare exchange {bare * 1e6:.1f} µs",
        "≤ 10×",
        f"{per_round / bare:.1f}×, {verdict(per_round <= 10 * bare)}",
    ]

    small, imports = side_by_side(
        job(10, *TRACED),
        [*mpirun(2), sys.executable, "-c", "import numpy, h5py; from mpi4py import MPI"],
        repeats=15,
    )
    ratio = small.seconds / imports.seconds
    yield [
        "n = 10, traced",
        f"{small.seconds:.2f} s",
        f"importing NumPy, h5py and MPI {imports.seconds:.2f} s",
        "≤ 2×",
        f"{ratio:.2f}×, {verdict(ratio <= 2)}",
    ]


def loop_rows() -> Rows:
    for n, faults, repeats in ((MILLION, 1000, 15), (10 * MILLION, 1000, 3)):
        turns = [
            [probe("round_loop", n, faults, ranks=ranks) for ranks in (1, 2)]
            for _ in range(repeats)
        ]
        one, two = (
            {phase: median(run[phase] for run in runs) for phase in runs[0]}
            for runs in zip(*turns, strict=True)
        )
        speedup = one["seconds"] / two["seconds"]
        outcome = f"{speedup:.2f}×" + (
            f" (≥ 1.6×: {verdict(speedup >= 1.6)})" if n == MILLION else ""
        )
        for ranks, times, remark in ((1, one, ""), (2, two, outcome)):
            phases = (
                f"{times[phase]:.2f} s" for phase in ("opening", "entries", "closing", "seconds")
            )
            yield [f"{n:,}", f"{faults:,}", ranks, *phases, remark]


def realization() -> None:
    def rows() -> Rows:
        for family, n, degree in (
            ("regular", MILLION, 16),
            ("power-law", MILLION, 6),
            ("regular", 10_000, 2000),
        ):
            times = probe("realization", family, n, degree)
            peers = min(times["igraph"], times["igraph_smallest"]), times["networkit"]
            ratio = min(peers) / times["ours"]
            seconds = (f"{time:.3f} s" for time in (times["ours"], *peers))
            name = f"{degree:,}-regular" if family == "regular" else family
            yield [
                f"{name}, n = {n:,}",
                f"{times['edges']:,}",
                *seconds,
                f"{ratio:.1f}×, {verdict(ratio >= 2)}",
            ]

    table(["Degrees", "Edges", "ftgr", "igraph", "NetworKit", "Target ≥ 2×"], rows())


def growth() -> None:
    cases = [("early", n, 100) for n in (MILLION // 10, MILLION, 10 * MILLION)]
    cases += [("early", MILLION, faults) for faults in (1000, 10_000)]
    cases += [(name, 10_000, 9_999) for name in ("early", "leader", "slowest", "random")]

    def rows() -> Rows:
        for name, n, faults in cases:
            (timing,) = side_by_side(job(n, *crashes(name, faults)), repeats=3)
            yield [
                f"`{name}`",
                f"{n:,}",
                f"{faults:,}",
                f"{timing.figures['rounds']:,}",
                f"{timing.seconds:.2f} s",
                f"{timing.mebibytes:,.0f} MiB",
            ]

    table(["Adversary", "n", "f", "Rounds", "Time", "Peak memory of a rank"], rows())


def other() -> None:
    ids = Random(0).sample(range(10 * MILLION), MILLION)
    files = {
        "plain degrees": "8\n" * MILLION,
        "CSV with shuffled integer IDs": "id,degree\n" + "".join(f"{i},8\n" for i in ids),
        "CSV with shuffled text IDs": "id,degree\n" + "".join(f"peer-{i},8\n" for i in ids),
    }

    def rows() -> Rows:
        for name, text in files.items():
            Path("input.csv").write_text(text)
            seconds = probe("load", "input.csv")["seconds"]
            yield [f"Load 10⁶ lines, {name}", f"{seconds:.2f} s", f"< 1 s: {verdict(seconds < 1)}"]
        (check,) = side_by_side(["ftgr", "check", "--nodes", 6, "--quiet"], repeats=3)
        yield ["`ftgr check --nodes 6`", cost(check), f"≤ 20 s: {verdict(check.seconds <= 20)}"]

    table(["Work", "Measured", "Target"], rows())


if __name__ == "__main__":
    sections = {section.__name__: section for section in (targets, realization, growth, other)}
    if not set(sys.argv[1:]) <= set(sections):
        sys.exit(f"usage: scripts/bench [{' | '.join(sections)}]...")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for chosen in sys.argv[1:] or sections:
            sections[chosen]()
