"""Names for the array types used throughout, and helpers for very long arrays."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Bits: TypeAlias = NDArray[np.uint64]  # a set of nodes, packed by a Span
Edges: TypeAlias = NDArray[np.int32]  # shape (m, 2)
Array: TypeAlias = NDArray[Any]

NO_NODES: Ints = np.zeros(0, dtype=np.int64)

# Long arrays are worked through this many rows at a time, so that temporary arrays stay small
# enough for the processor's cache. No result depends on it.
CHUNK = 1 << 16


def chunks(rows: Array) -> Iterator[Array]:
    """An array in parts of CHUNK rows. They are views, so writing to one changes the array."""
    return (rows[start : start + CHUNK] for start in range(0, len(rows), CHUNK))


def tally(values: Array, n: int) -> Array:
    """How often each number below n occurs. `np.bincount` would copy the values to 64 bits."""
    counts = np.zeros(n, dtype=np.int32)
    for chunk in chunks(values):
        np.add.at(counts, chunk.ravel(), np.int32(1))
    return counts
