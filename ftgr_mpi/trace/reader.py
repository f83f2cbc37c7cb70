"""Typed access to a trace: finished, live, or left by a killed run."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.crashes.schedule import Crash, describe
from ftgr_mpi.degrees.ids import Id, Ids
from ftgr_mpi.degrees.sequence import Degrees
from ftgr_mpi.engine.referee import Fate
from ftgr_mpi.files.source import PathLike
from ftgr_mpi.protocols.paper.messages import Kind
from ftgr_mpi.run.journal import SILENT
from ftgr_mpi.run.summary import Summary, survivor_figures
from ftgr_mpi.trace import layout
from ftgr_mpi.trace.layout import RunState
from ftgr_mpi.trace.store import Store


@dataclass(frozen=True)
class Round:
    """One row of the round table, with nodes named by ID. Counts of nodes are at its end."""

    round: int
    step: int
    messages: int
    bits: int
    dropped: int
    max_sent: int
    max_received: int
    active_node: Id | None
    active_says: str | None  # "faulty", "smite" or "all-okay"
    entry_node: Id | None
    entry_degree: int | None
    crashes: int
    listening: int
    active: int
    exiting: int
    halted: int
    crashed: int
    pending: int


class Trace:
    """A trace as it stood when opened. Each part is read when it is first asked for.

    If `path` is missing and `path.partial` is there, that is opened. Raises InputError for a file
    that is damaged, foreign, or newer than this release.
    """

    def __init__(self, path: PathLike) -> None:
        self._store = Store(path)
        self.path: Path = self._store.path
        self.status: str = self._store.status.name.lower()
        self.complete: bool = self._store.status is RunState.COMPLETE
        self.round_count: int = self._store.round_count
        self.parameters: dict[str, Any] = self._store.parameters
        self.software: dict[str, str] = self._store.software

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._store.close()

    def column(self, name: str, first: int = 1, last: int | None = None) -> Ints:
        """A column of the round table, for the rounds `first` to `last`. Nodes are numbers."""
        if name not in layout.ROUNDS:
            raise InputError(f"no column {name!r}; choose from {', '.join(layout.ROUNDS)}")
        stop = self.round_count if last is None else max(0, min(last, self.round_count))
        return self._store.read(f"rounds/{name}", slice(max(first, 1) - 1, stop)).astype(np.int64)

    def rounds(self, first: int = 1, last: int | None = None) -> Iterator[Round]:
        stop = self.round_count if last is None else min(last, self.round_count)
        for start in range(max(first, 1), stop + 1, 1 << 14):
            end = min(start + (1 << 14) - 1, stop)
            columns = [self.column(name, start, end).tolist() for name in layout.ROUNDS]
            for number, row in enumerate(zip(*columns, strict=True), start):
                yield self._named(number, dict(zip(layout.ROUNDS, row, strict=True)))

    def round(self, number: int) -> Round:
        if not 1 <= number <= self.round_count:
            raise InputError(f"{self.path}: no round {number}; it has {self.round_count} rounds")
        return next(self.rounds(number, number))

    @cached_property
    def input(self) -> Degrees:
        return Degrees(self._store.ids, self._store.read("input/degrees"))

    @cached_property
    def crashes(self) -> list[Crash]:
        return [describe(fault, self._store.ids) for fault in self._store.faults]

    @cached_property
    def degrees(self) -> Degrees | None:
        """D', or None if the run is incomplete."""
        if not self.complete:
            return None
        store = self._store
        with store.reading():
            labels = store.ids.labels[store.read("result/nodes") - 1]
        return Degrees(Ids(labels), store.read("result/degrees"))

    @cached_property
    def edges(self) -> Array | None:
        """An (m, 2) array of IDs, or None if no graph was built."""
        store = self._store
        if not self.complete or store.read("result/edge_count") == layout.ABSENT:
            return None
        with store.reading():
            return np.take(store.ids.labels, store.read("result/edges") - 1)

    @cached_property
    def summary(self) -> Summary | None:
        """The run's figures, or None if it is incomplete."""
        with self._store.reading():
            return _summary(self._store) if self.complete else None

    def _named(self, number: int, row: dict[str, Any]) -> Round:
        says = row["active_says"]
        with self._store.reading():
            for name in ("active_node", "entry_node"):
                row[name] = self._store.ids.name(row[name]) if row[name] else None
            row["active_says"] = None if says == SILENT else Kind(says).label
        row["entry_degree"] = row["entry_degree"] if says == Kind.FAULTY else None
        return Round(number, **row)


def store_of(trace: Trace) -> Store:
    return trace._store


def _summary(store: Store) -> Summary:
    settings, ids = store.settings, store.ids
    figures = {name: store.read(f"result/{name}").item() for name in layout.SUMMARY}
    figures = {name: None if value == layout.ABSENT else value for name, value in figures.items()}
    for name in layout.REMARKS:
        figures[name] = store.read(f"result/{name}").item().decode(errors="ignore") or None
    figures["violations"] = (figures["violations"] or "").splitlines()
    kept = store.read("result/nodes")
    if figures["edge_count"] is not None and not figures["realizable"]:
        missing = store.read("result/degrees") - store.overlay_degrees()
        short = missing > 0
        figures["shortfall"] = dict(
            zip(ids.names(kept[short]), missing[short].tolist(), strict=True)
        )
    if figures["edge_count"] is not None:
        is_gone = np.ones(settings.n, dtype=np.bool_)
        is_gone[kept - 1] = store.read("nodes/fate")[kept - 1] == Fate.CRASHED
        figures |= survivor_figures(store.read("result/edges") - 1, is_gone)
    return Summary(
        shape=settings.shape,
        n=settings.n,
        model=settings.model,
        capacity=settings.capacity,
        knowledge=settings.knowledge,
        ranks=store.parameters["ranks"],
        crashed=ids.labels[store.read("nodes/fate") == Fate.CRASHED].tolist(),
        excluded=np.delete(ids.labels, kept - 1).tolist(),
        **figures,
    )
