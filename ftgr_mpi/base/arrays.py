"""Names for the array types used throughout."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Bits: TypeAlias = NDArray[np.uint64]  # a set of nodes, packed by a Span
Edges: TypeAlias = NDArray[np.int32]  # shape (m, 2)
Array: TypeAlias = NDArray[Any]

NO_NODES: Ints = np.zeros(0, dtype=np.int64)
