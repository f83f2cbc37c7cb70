"""Graphs that users give us, and the simple undirected graphs that they stand for."""

from typing import Any, NamedTuple

import numpy as np

from ftgr_mpi.base import limits
from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.model.ids import Ids


class Graph(NamedTuple):
    """A graph as a file lists it, with any loops and repeated edges."""

    ids: Ids
    ends: Ints  # shape (m, 2); each row holds the numbers, from 1, of the two nodes of an edge


class SimpleGraph(NamedTuple):
    """An undirected graph with no loops and no repeated edges."""

    ids: Ids  # every node, including the isolated ones
    ends: Ints  # shape (m, 2), node numbers from 1; rows are sorted, and ends[i, 0] < ends[i, 1]
    loops: int  # how many were set aside
    duplicates: int  # likewise

    def degrees(self) -> Ints:
        """The degree of each node, in the order of the IDs."""
        return np.bincount(self.ends.ravel(order="K"), minlength=len(self.ids) + 1)[1:]


def simplify(graph: Graph, source: str) -> SimpleGraph:
    """Drop the directions, loops and repeated edges. `source` names the graph in errors."""
    n = len(graph.ids)
    if not n:
        raise InputError(f"{source}: there are no nodes")
    limits.check_nodes(n, source)
    limits.check_memory(8 * n, f"reading {source}")
    low, high = np.minimum(*graph.ends.T), np.maximum(*graph.ends.T)
    # An edge is coded as the one integer low * (n + 1) + high, so sorting puts repeats together.
    codes = np.sort((low * (n + 1) + high)[low != high])
    distinct = codes[np.diff(codes, prepend=0) != 0]
    ends = np.column_stack(np.divmod(distinct, n + 1))
    return SimpleGraph(graph.ids, ends, len(low) - len(codes), len(codes) - len(distinct))


def without_mirrors(ends: Ints) -> Ints:
    """Drop each row (v, u) with v > u whose mirror image (u, v) is present too.

    Matrices and adjacency lists give an edge from both of its ends, which is not a duplicate.
    """
    return ends.compress((ends[:, 0] <= ends[:, 1]) | ~are_mirrored(ends), axis=0)


def are_mirrored(ends: Ints) -> Array:
    """For each row (u, v), whether (v, u) is a row too."""
    first, second = ends.T
    return np.isin(second << 32 | first, first << 32 | second)  # node numbers fit 32 bits


def from_matrix(matrix: Any, source: str) -> Graph:
    """The graph on 1..n with an edge for each entry that is not 0, in a dense or sparse matrix."""
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{source}: an adjacency matrix is square, not {matrix.shape}")
    limits.check_nodes(matrix.shape[0], source)
    if np.isnan(matrix if isinstance(matrix, np.ndarray) else matrix.tocoo().data).any():
        raise InputError(f"{source}: the matrix holds NaN; write 0 where there is no edge")
    ends = np.column_stack(matrix.nonzero()).astype(np.int64) + 1
    return Graph(Ids.numbered(matrix.shape[0]), without_mirrors(ends))
