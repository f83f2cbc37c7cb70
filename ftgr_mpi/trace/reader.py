"""Typed access to a trace: finished, live, or left by a killed run."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.crashes.schedule import Crash, describe_all
from ftgr_mpi.degrees.sequence import Degrees
from ftgr_mpi.files.source import PathLike
from ftgr_mpi.run.summary import Summary
from ftgr_mpi.trace import layout
from ftgr_mpi.trace.store import Store
from ftgr_mpi.trace.totals import read_summary

_ROWS_AT_ONCE = 1 << 14


class Trace:
    """A trace as it stood when opened. Each part is read when it is first asked for.

    If `path` is missing and `path.partial` is there, that is opened. Raises InputError for a file
    that is damaged, foreign, or newer than this release.
    """

    def __init__(self, path: PathLike) -> None:
        self._store = Store(path)
        self.path: Path = self._store.path
        self.status: str = self._store.status.name.lower()
        self.complete: bool = self._store.complete
        self.protocol: str = self._store.settings.protocol
        self.columns: dict[str, str] = self._store.columns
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
        if name not in self.columns:
            raise InputError(f"no column {name!r}; choose from {', '.join(self.columns)}")
        return self._store.column(name, first, last)

    def rounds(self, first: int = 1, last: int | None = None) -> Iterator[Any]:
        """The rounds `first` to `last`. Each has `round` and the columns as its attributes."""
        stop = self.round_count if last is None else min(last, self.round_count)
        names, account = ["round", *self.columns], self._store.account
        for start in range(max(first, 1), stop + 1, _ROWS_AT_ONCE):
            numbers = range(start, min(start + _ROWS_AT_ONCE, stop + 1))
            columns = [self.column(name, start, numbers[-1]).tolist() for name in self.columns]
            with self._store.reading():
                table = zip(numbers, *columns, strict=True)
                rows = [account.row(dict(zip(names, row, strict=True))) for row in table]
            yield from rows

    def round(self, number: int) -> Any:
        """One of `rounds`. They count from 1."""
        if not 1 <= number <= self.round_count:
            raise InputError(f"{self.path}: no round {number}; it has {self.round_count} rounds")
        return next(self.rounds(number, number))

    @cached_property
    def input(self) -> Degrees:
        return Degrees(self._store.ids, self._store.degrees)

    @cached_property
    def crashes(self) -> list[Crash]:
        return describe_all(self._store.faults, self._store.ids)

    @cached_property
    def degrees(self) -> Degrees | None:
        """D', or None if the run is incomplete."""
        if not self.complete:
            return None
        store = self._store
        return Degrees(store.ids.subset(store.kept), store.read("result/degrees"))

    @cached_property
    def edges(self) -> Array | None:
        """An (m, 2) array of IDs, or None if no graph was built."""
        store = self._store
        if not self.complete or store.read("result/edge_count") == layout.ABSENT:
            return None
        return np.take(store.ids.labels, store.edges - 1)

    @cached_property
    def summary(self) -> Summary | None:
        """The run's figures, or None if it is incomplete."""
        with self._store.reading():
            return read_summary(self._store) if self.complete else None


def store_of(trace: Trace) -> Store:
    return trace._store


def opened(given: Trace | PathLike) -> AbstractContextManager[Trace]:
    """A trace that the caller opened is left open."""
    return nullcontext(given) if isinstance(given, Trace) else Trace(given)
