"""Typed access to a trace: finished, live, or left by a killed run."""

import os
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any, Self

import numpy as np

from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import counted
from ftgr_mpi.files.output import partial_path
from ftgr_mpi.files.readers.source import PathLike
from ftgr_mpi.model.block import View
from ftgr_mpi.model.degrees import Degrees
from ftgr_mpi.model.graph import Graph
from ftgr_mpi.model.judging import Fate, Violation, judge_ending
from ftgr_mpi.model.schedule import Crash, describe
from ftgr_mpi.overlay.connectivity import why_disconnected
from ftgr_mpi.overlay.quality import Quality, measure_quality
from ftgr_mpi.run.result import why_unrealizable
from ftgr_mpi.run.summary import Summary, survivor_figures
from ftgr_mpi.trace import layout, trace_text
from ftgr_mpi.trace.layout import within
from ftgr_mpi.trace.trace_file import TraceFile

_ROWS_AT_ONCE = 1 << 14
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class Trace:
    """A trace as it stood when opened. Each part is read when it is first asked for.

    Parameters:
        path: The file. If it is missing and `path.partial` is there, that is opened.

    Attributes:
        path, status, complete, round_count: The file, and how far its run got.
        protocol: The protocol's name. A user's class is named, and never loaded.
        parameters, software: The run's settings, and the versions that it ran on.
        columns: The description of each column of the round table, by name.

    Raises InputError for a file that is damaged, foreign, or newer than this release.

    >>> from tempfile import TemporaryDirectory
    >>> from ftgr_mpi import realize
    >>> with TemporaryDirectory() as folder:
    ...     _ = realize([2, 2, 2], protocol="roll-call", trace=f"{folder}/t.h5")
    ...     with Trace(f"{folder}/t.h5") as trace:
    ...         print(trace, trace.column("messages"), trace.round(3).say_close)
    <Trace t.h5: roll-call, 3 nodes, 3 rounds, complete> [6 6 6] 3
    """

    def __init__(self, path: PathLike) -> None:
        self._trace_file = TraceFile(path)
        self.path: Path = self._trace_file.path
        self.status: str = self._trace_file.status.name.lower()
        self.complete: bool = self._trace_file.complete
        self.protocol: str = self._trace_file.settings.protocol
        self.columns: dict[str, str] = self._trace_file.columns
        self.round_count: int = self._trace_file.round_count
        self.parameters: dict[str, Any] = self._trace_file.parameters
        self.software: dict[str, str] = self._trace_file.software

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        size = f"{counted(self.parameters['n'], 'node')}, {counted(self.round_count, 'round')}"
        return f"<Trace {self.path.name}: {self.protocol}, {size}, {self.status}>"

    def _repr_html_(self) -> str | None:
        trace_file = self._trace_file
        if not trace_file.file:
            return None
        headline, facts = trace_text.describe_trace(trace_file, self.summary, self.degrees)
        story = [
            ("Rounds", "What happened"),
            *trace_text.abridge(trace_file, trace_text.timeline(trace_file)),
        ]
        tables = (f"<table>{trace_text.as_html(lines)}</table>" for lines in (facts, story))
        return f"<p><b>{escape(headline)}</b></p>{''.join(tables)}"

    def close(self) -> None:
        """Let go of the file. What has been read stays available."""
        self._trace_file.close()

    def column(self, name: str, first: int = 1, last: int | None = None) -> Ints:
        """A column of the round table, for the rounds `first` to `last`. Nodes are numbers."""
        if name not in self.columns:
            raise InputError(f"no column {name!r}; choose from {', '.join(self.columns)}")
        return self._trace_file.column(name, first, last)

    def rounds(self, first: int = 1, last: int | None = None) -> Iterator[Any]:
        """The rounds `first` to `last`. Each has `round` and the columns as its attributes."""
        stop = self.round_count if last is None else min(last, self.round_count)
        names, narrator = ["round", *self.columns], self._trace_file.narrator
        for start in range(max(first, 1), stop + 1, _ROWS_AT_ONCE):
            numbers = range(start, min(start + _ROWS_AT_ONCE, stop + 1))
            columns = [self.column(name, start, numbers[-1]).tolist() for name in self.columns]
            with self._trace_file.reading():
                table = zip(numbers, *columns, strict=True)
                rows = [narrator.row(dict(zip(names, row, strict=True))) for row in table]
            yield from rows

    def round(self, number: int) -> Any:
        """One of `rounds`. They count from 1."""
        if not 1 <= number <= self.round_count:
            raise InputError(f"{self.path}: no round {number}; it has {self.round_count} rounds")
        return next(self.rounds(number, number))

    @cached_property
    def input(self) -> Degrees:
        """The degrees that the nodes asked for."""
        return Degrees(self._trace_file.ids, self._trace_file.degrees)

    @cached_property
    def crashes(self) -> list[Crash]:
        """Those that have happened, one for each node."""
        return describe(self._trace_file.faults, self._trace_file.ids)

    @cached_property
    def degrees(self) -> Degrees | None:
        """D', or None if the run is incomplete."""
        if not self.complete:
            return None
        trace_file = self._trace_file
        return Degrees(trace_file.ids.subset(trace_file.kept), trace_file.read("result/degrees"))

    @cached_property
    def edges(self) -> Array | None:
        """An (m, 2) array of IDs, or None if no graph was built."""
        trace_file = self._trace_file
        if not self.complete or trace_file.read("result/edge_count") == layout.ABSENT:
            return None
        return np.take(trace_file.ids.subset(trace_file.kept).labels, trace_file.edge_positions)

    @cached_property
    def summary(self) -> Summary | None:
        """The run's figures, or None if it is incomplete."""
        with self._trace_file.reading():
            return read_summary(self._trace_file) if self.complete else None


def trace_file_of(trace: Trace) -> TraceFile:
    return trace._trace_file


def opened(given: Trace | PathLike) -> AbstractContextManager[Trace]:
    """A trace that the caller opened is left open."""
    return nullcontext(given) if isinstance(given, Trace) else Trace(given)


_DISAGREEMENT = re.compile(r"agreement: nodes .+ and .+ hold different D'")


def is_trace(given: object) -> bool:
    """Whether an argument that stands for a graph should be read as a trace.

    No graph format of ours is HDF5, so any HDF5 file counts. If it is not a trace, opening it says
    so. The partial file of an unfinished run counts too, so that its refusal names the cause.
    """
    if not isinstance(given, str | os.PathLike):
        return isinstance(given, Trace)
    with suppress(OSError, ValueError):
        path = Path(given)
        if not path.exists():
            path = partial_path(path)
        # Only a regular file is looked into, because reading from a pipe would use its bytes up.
        if path.is_file():
            with path.open("rb") as stream:
                return stream.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE
    return False


def overlay_of(given: Trace | PathLike) -> Graph:
    """The graph that a recorded run built, on all the nodes of its D'.

    Raises InputError if the run built none.
    """
    with opened(given) as trace:
        trace_file = trace_file_of(trace)
        if not trace_file.has_graph:
            cause = "built none" if trace.complete else "is incomplete"
            raise InputError(f"{trace.path}: this trace holds no graph: its run {cause}")
        ends = trace_file.edge_positions.astype(np.int64) + 1
        return Graph(trace_file.ids.subset(trace_file.kept), ends)


def read_summary(trace_file: TraceFile) -> Summary:
    settings, ids, kept = trace_file.settings, trace_file.ids, trace_file.kept
    figures = {name: trace_file.read(f"result/{name}").item() for name in layout.SUMMARY}
    figures = {name: None if value == layout.ABSENT else value for name, value in figures.items()}
    for name in ("messages", "bits"):
        figures[name] = figures[name] or sum(trace_file.column(name).tolist())
    is_crashed = trace_file.read("nodes/fate") == Fate.CRASHED
    reason = _reason(trace_file)
    figures["realizable"] = reason is None
    return Summary(
        n=settings.n,
        model=settings.model,
        capacity=settings.capacity,
        knowledge=settings.knowledge,
        protocol=settings.protocol,
        shape=settings.shape,
        congest=settings.congest,
        ranks=trace_file.parameters["ranks"],
        lost_ranks=list(trace_file.lost),
        lost_rounds=list(filter(None, trace_file.lost.values())),
        crashed=ids.labels[is_crashed].tolist(),
        excluded=np.delete(ids.labels, kept - 1).tolist(),
        reason=reason,
        violations=_violations(trace_file, figures["agreement"], figures["dropped"]),
        **figures,
        **({} if figures["edge_count"] is None else _graph_figures(trace_file)),
    )


def quality_of(trace_file: TraceFile, with_crashed: bool) -> Quality:
    """The run must have built a graph."""
    with trace_file.reading():
        return measure_quality(
            trace_file.edge_positions, ~trace_file.is_kept_crashed | with_crashed
        )


def _reason(trace_file: TraceFile) -> str | None:
    has_halted = bool((trace_file.read("nodes/fate") == Fate.HALTED).any())
    degrees = trace_file.read("result/degrees")
    return why_unrealizable(
        degrees, has_halted, lambda row: trace_file.ids.name(int(trace_file.kept[row]))
    )


def _violations(trace_file: TraceFile, agreement: bool, dropped: int) -> list[str]:
    """Who disagreed with whom is only in the stored sentence. The rest shows in the data."""
    stored = trace_file.wording["violations"].decode(errors="ignore").splitlines()
    if trace_file.version > 1 and layout.is_intact(trace_file.wording):
        return stored
    fates, is_kept = trace_file.read("nodes/fate"), np.zeros(trace_file.settings.n, dtype=np.bool_)
    is_kept[trace_file.kept - 1] = True
    views = {0: View(is_kept, trace_file.read("result/degrees"))} if trace_file.kept.size else {}
    found = judge_ending(trace_file.degrees, fates, views, dropped or 0, trace_file.ids.name)
    if trace_file.protocol:
        peaks = {name: int(trace_file.column(name).max()) for name in trace_file.protocol.columns}
        found += map(Violation._make, trace_file.protocol.watch(peaks).items())
    released = (
        line for line in stored if trace_file.version == 1 and _DISAGREEMENT.fullmatch(line)
    )
    disagreement = next(released, "agreement: the survivors hold different D'")
    return [disagreement] * (not agreement) + list(map(str, found))


def _graph_figures(trace_file: TraceFile) -> dict[str, Any]:
    kept, edges = trace_file.kept, trace_file.edge_positions
    degrees = within("result/degrees", trace_file.read("result/degrees"), 0, 2**63 - 1)
    missing = degrees - np.bincount(edges.ravel(), minlength=len(kept))
    short = missing > 0
    return {
        "why_disconnected": why_disconnected(degrees, len(edges)),
        "shortfall": dict(
            zip(trace_file.ids.names(kept[short]), missing[short].tolist(), strict=True)
        ),
        **survivor_figures(edges, trace_file.is_kept_crashed),
    }
