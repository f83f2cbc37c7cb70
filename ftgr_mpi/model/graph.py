"""The degrees of a graph, taken as a simple undirected one."""

from typing import Any, NamedTuple

import numpy as np

from ftgr_mpi.base import limits
from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.model.ids import Ids


class Graph(NamedTuple):
    ids: Ids
    ends: Ints  # pairs of node numbers, loops and repeats included


class Simplified(NamedTuple):
    degrees: Ints
    edges: int
    loops: int
    duplicates: int


def simplify(graph: Graph, source: str) -> Simplified:
    n = len(graph.ids)
    if not n:
        raise InputError(f"{source}: there are no nodes")
    limits.check_nodes(n, source)
    limits.check_memory(8 * n, f"reading {source}")
    low, high = np.minimum(*graph.ends.T), np.maximum(*graph.ends.T)
    pairs = np.sort((low * (n + 1) + high)[low != high])
    edges = pairs[np.diff(pairs, prepend=0) != 0]
    degrees = np.bincount(np.concatenate(np.divmod(edges, n + 1)), minlength=n + 1)[1:]
    return Simplified(degrees, len(edges), len(low) - len(pairs), len(pairs) - len(edges))


def without_mirrors(ends: Ints) -> Ints:
    """For formats that list an edge from both of its ends, which is then no duplicate."""
    first, second = ends.T
    is_mirrored = np.isin(second << 32 | first, first << 32 | second)
    return ends.compress((first <= second) | ~is_mirrored, axis=0)


def from_matrix(matrix: Any, source: str) -> Graph:
    """The graph on 1..n with an edge for each entry that is not 0, in a dense or sparse matrix."""
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{source}: an adjacency matrix is square, not {matrix.shape}")
    limits.check_nodes(matrix.shape[0], source)
    if np.isnan(matrix if isinstance(matrix, np.ndarray) else matrix.tocoo().data).any():
        raise InputError(f"{source}: the matrix holds NaN; write 0 where there is no edge")
    ends = np.column_stack(matrix.nonzero()).astype(np.int64) + 1
    return Graph(Ids.numbered(matrix.shape[0]), without_mirrors(ends))
