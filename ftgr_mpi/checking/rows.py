"""Finding the equal rows of large tables of small numbers."""

from collections.abc import Iterable

import numpy as np

from ftgr_mpi.base.arrays import Array, Ints


def keys_of(columns: Iterable[Array]) -> Ints:
    """A number for each row, the same only for equal rows."""
    keys, span = np.zeros(1, dtype=np.int64), 1
    for column in columns:
        radix = int(column.max(initial=0)) + 1
        if span * radix >= 2**63:
            different, keys = np.unique(keys, return_inverse=True)
            span = len(different)
        keys, span = keys * radix + column, span * radix
    return keys


def firsts(columns: Iterable[Array]) -> Ints:
    """The rows that are unlike all before them, in order."""
    return np.sort(np.minimum.reduceat(*_runs(keys_of(columns))))


def classes(columns: Iterable[Array]) -> tuple[Ints, Ints]:
    """The first row of each class of equal rows, and each row's class."""
    order, starts = _runs(keys_of(columns))
    labels = np.empty(len(order), dtype=np.int64)
    labels[order] = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(order)))
    return np.minimum.reduceat(order, starts), labels


def merge(columns: Iterable[Array], ranks: Ints, merits: Ints) -> tuple[Ints, Ints, Ints]:
    """For each class of equal rows: one of the rows, the lowest rank and the highest merit."""
    order, starts = _runs(keys_of(columns))
    lowest = np.minimum.reduceat(ranks[order], starts)
    return order[starts], lowest, np.maximum.reduceat(merits[order], starts)


def _runs(keys: Ints) -> tuple[Ints, Ints]:
    order = keys.argsort()
    return order, np.flatnonzero(np.diff(keys[order], prepend=-1))
