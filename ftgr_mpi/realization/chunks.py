"""Working through long arrays a chunk at a time, so that temporaries stay small and cached."""

from collections.abc import Iterator

import numpy as np

from ftgr_mpi.base.arrays import Array

CHUNK = 1 << 16  # no result depends on it


def chunks(rows: Array) -> Iterator[Array]:
    """Views of consecutive rows."""
    return (rows[start : start + CHUNK] for start in range(0, len(rows), CHUNK))


def tally(values: Array, n: int) -> Array:
    """How often each number below n occurs. `np.bincount` would copy the values to 64 bits."""
    counts = np.zeros(n, dtype=np.int32)
    for chunk in chunks(values):
        np.add.at(counts, chunk.ravel(), np.int32(1))
    return counts
