"""What a sweep found, for programs and in short for people."""

from dataclasses import dataclass
from html import escape
from typing import Any

from ftgr_mpi.base.phrases import counted
from ftgr_mpi.sweeping.rows import NO_BOUND, Row, grouped, point_of

_MEASURES = ("crashed", "rounds", "messages")
_MOST_LINES = 16
_FEWEST_SIZES = 5  # shown of each protocol and model, however many of those there are


@dataclass(frozen=True, repr=False)
class SweepResult:
    """The runs of a sweep, as `sweep` returns them.

    Attributes:
        rows: A dict for each run in the table, also those of earlier sweeps; for a shard, the runs
            that it just made. The keys are the parameters n, faults, model, adversary, family,
            degree, seed and protocol; the results capacity, crashed, excluded, rounds, steps,
            messages, bits, realizable, passed and violation; the protocol's bounds most_steps and
            most_messages (-1 if it has none), each also with _formula; and code, a digest of a
            user's protocol. `pandas.DataFrame(rows)` takes them as they are.
        new: How many runs this call made.
        missing: How many planned runs are not finished.
        written: The paths that were written.

    >>> from ftgr_mpi import sweep
    >>> sweep(nodes=4, faults=0, model="cc", adversary="early").to_dict()
    {'runs': 1, 'new': 1, 'missing': 0, 'failed': []}
    """

    rows: list[Row]
    new: int
    missing: int
    written: list[str]

    @property
    def failed(self) -> list[Row]:
        """The rows of the runs that failed a check or exceeded a bound."""
        return [row for row in self.rows if not row["passed"]]

    def to_dict(self) -> dict[str, Any]:
        """The object that `ftgr sweep --json` prints."""
        failed = [point_of(row)._asdict() for row in self.failed]
        return {"runs": len(self.rows), "new": self.new, "missing": self.missing, "failed": failed}

    def __repr__(self) -> str:
        return f"<SweepResult: {self._counts()}>"

    def _repr_html_(self) -> str:
        lines = "".join(
            f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in line)}</tr>"
            for number, line in enumerate(overview(self.rows))
            for tag in ["td" if number else "th"]
        )
        notes = "".join(f"<p>{escape(note)}</p>" for note in missing_bounds(self.rows))
        return f"<table><caption>{self._counts()}</caption>{lines}</table>{notes}"

    def _counts(self) -> str:
        runs = counted(len(self.rows), "run")
        return f"{runs}, {len(self.failed):,} failed, {self.missing:,} missing"


def missing_bounds(rows: list[Row]) -> list[str]:
    """A sentence for each protocol that leaves a cost without a bound."""
    return [
        f"{name} declares no bound on {' or '.join(costs)}."
        for name, row in sorted({row["protocol"]: row for row in rows}.items())
        if (costs := [cost for cost in ("steps", "messages") if row[f"most_{cost}"] == NO_BOUND])
    ]


def overview(rows: list[Row]) -> list[list[str]]:
    """A heading, and a line for each protocol, model and n with the range of each measure."""
    lines = [["protocol", "model", "n", "runs", *_MEASURES, "failed"]]
    blocks = grouped(rows, "protocol", "model")
    for names, block in blocks.items():
        sizes = [[*names, f"{n:,}", *_measures(runs)] for n, runs in grouped(block, "n").items()]
        most = max(_FEWEST_SIZES, _MOST_LINES // len(blocks))
        if len(sizes) > most:
            sizes[most // 2 : -((most - 1) // 2)] = [["..."] * len(lines[0])]
        lines += sizes
    return lines


def _measures(runs: list[Row]) -> list[str]:
    extents = (_extent([row[name] for row in runs]) for name in _MEASURES)
    return [f"{len(runs):,}", *extents, f"{sum(not row['passed'] for row in runs):,}"]


def _extent(values: list[int]) -> str:
    return "–".join(f"{value:,}" for value in sorted({min(values), max(values)}))
