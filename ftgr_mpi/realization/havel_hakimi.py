"""Havel–Hakimi in O(n + m)."""

import numpy as np

from ftgr_mpi.arrays import Edges, Ints
from ftgr_mpi.realization import kernels


def edge_bound(degrees: Ints) -> int:
    """No graph within these degrees has more edges."""
    partners = max(0, int(np.count_nonzero(degrees)) - 1)
    return int(np.minimum(degrees, partners).sum()) // 2


def havel_hakimi(degrees: Ints) -> Edges:
    """The graph with the most edges in which no node exceeds its degree.

    If the degrees are realizable, it realizes them. The tie-break is part of the trace format:
    nodes line up once, by falling degree (capped at n - 1) and then by position. The head of the
    line leaves it and joins those who need most, and among equals the *last* in line.

    >>> havel_hakimi(np.array([0, 1, 1])).tolist()
    [[1, 2]]
    """
    n = len(degrees)
    capped = np.minimum(degrees, n - 1)
    above = (n - np.bincount(capped, minlength=2).cumsum()).astype(np.int32)
    boundary = np.append(above, np.int32(0))
    ends = np.empty(2 * edge_bound(degrees), dtype=np.int32)
    node, need = np.empty((2, n), dtype=np.int32)
    edges = kernels.run(kernels.lay_edges, n + len(ends) // 2, capped, boundary, node, need, ends)
    return ends[: 2 * edges].reshape(-1, 2)
