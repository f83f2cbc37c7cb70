"""Measuring a graph: how far apart its nodes are, and how well it holds together as they fail."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ftgr_mpi.base import limits, seeded
from ftgr_mpi.base.arrays import Edges, Flags, tally
from ftgr_mpi.base.numbers import whole_number
from ftgr_mpi.base.phrases import option
from ftgr_mpi.overlay.components import Components
from ftgr_mpi.overlay.mixing import shuffled

_PURPOSE = int.from_bytes(b"quality")
_SEARCH_WORK = 60_000_000  # sources × (nodes + edges), which takes a few seconds
_FAILURE_WORK = 1_000_000  # trials × (nodes + edges)
_FEWEST_SOURCES, _MOST_TRIALS = 8, 50
_FAILED_PERCENT = range(0, 100, 5)
_BYTES_PER_EDGE = 80


@dataclass(frozen=True, repr=False)
class Quality:
    """The distances in an overlay, its weakest points, and its largest piece as nodes fail.

    A distance is the fewest hops between two nodes. A piece is a set of nodes that can all reach
    each other and no others.

    Attributes:
        nodes: How many nodes were measured.
        sources: How many of them the distances were measured from. If that is not all, `sampled`
            is true, and the figures about distances are estimates.
        distances: For each distance, how many pairs of a source and another node are so far apart.
        largest_piece: For a share of the nodes that fail (0, 0.05, ... 0.95), the share of the
            rest that is in their largest piece.
        trials: How many random orders of failure `largest_piece` is the mean of.
        least_degree: The fewest neighbours that any measured node has among the others.
        cut_nodes: How many nodes would, by failing alone, split the rest of their piece.

    >>> from ftgr_mpi import realize
    >>> path_and_loner = realize([1, 2, 1, 0]).quality()
    >>> path_and_loner.distances, path_and_loner.reachable_share, path_and_loner.largest_piece[0]
    ({1: 4, 2: 2}, 0.5, 0.75)
    >>> path_and_loner.least_degree, path_and_loner.cut_nodes
    (0, 1)
    """

    nodes: int
    sources: int
    distances: dict[int, int]
    largest_piece: dict[float, float]
    trials: int
    least_degree: int = 0
    cut_nodes: int = 0

    @property
    def sampled(self) -> bool:
        """Whether the distances were measured from only some of the nodes."""
        return self.sources < self.nodes

    @property
    def mean_distance(self) -> float | None:
        """Over the pairs that can reach each other, or None if there are none."""
        pairs = sum(self.distances.values())
        return (
            sum(hops * count for hops, count in self.distances.items()) / pairs if pairs else None
        )

    @property
    def diameter(self) -> int:
        """The longest distance found. If `sampled`, the true diameter is at least this."""
        return max(self.distances, default=0)

    @property
    def reachable_share(self) -> float:
        """The share of the measured pairs that can reach each other."""
        pairs = self.sources * (self.nodes - 1)
        return sum(self.distances.values()) / pairs if pairs else 1.0

    def __repr__(self) -> str:
        mean = self.mean_distance and round(self.mean_distance, 2)
        return (
            f"Quality(nodes={self.nodes}, mean_distance={mean}, diameter={self.diameter}, "
            f"reachable_share={self.reachable_share:.4g}, sampled={self.sampled})"
        )


def measure_quality(
    edges: Edges, is_up: Flags, sources: int | None = None, seed: int = 0
) -> Quality:
    """Measure the graph among the nodes that are up. `is_up` has a flag for each position.

    `sources` and `seed` are as for `Result.quality`.
    """
    if sources is not None:
        sources = whole_number(sources, option("sources"), lowest=1)
    seed = whole_number(seed, option("seed"))
    limits.check_memory(len(edges) * _BYTES_PER_EDGE, f"measuring {len(edges):,} edges")
    if not (n := int(np.count_nonzero(is_up))):
        return Quality(0, 0, {}, {percent / 100: 0.0 for percent in _FAILED_PERCENT}, 0)
    if not is_up.all():
        position_among_up = is_up.cumsum(dtype=np.int32) - 1
        edges = position_among_up[edges[is_up[edges].all(axis=1)]]
    size = n + len(edges)
    sources = min(n, sources or max(_FEWEST_SOURCES, _SEARCH_WORK // size))
    trials = min(_MOST_TRIALS, _FAILURE_WORK // size + 1)
    curves = [_largest_components(n, edges, seeded.key(_PURPOSE, seed, t)) for t in range(trials)]
    largest = {
        percent / 100: sum(curve[percent] for curve in curves) / (trials * _left(n, percent))
        for percent in _FAILED_PERCENT
    }
    matrix = _adjacency_matrix(n, edges)
    distances = _distances(matrix, sources, seed)
    least_degree = int(tally(edges, n).min())
    return Quality(n, sources, distances, largest, trials, least_degree, _count_cut_nodes(matrix))


def _adjacency_matrix(n: int, edges: Edges) -> Any:
    from scipy.sparse import csr_array  # slow to import

    upper = csr_array((np.ones(len(edges)), tuple(edges.T)), shape=(n, n))
    return upper + upper.T


def _count_cut_nodes(matrix: Any) -> int:
    """Count the articulation points, by Hopcroft and Tarjan's depth-first search.

    `depth[v]` is v's depth in the search tree, from 1, or 0 before v is reached. `low[v]` is the
    least depth that an edge from v's subtree leads to. A child is cut off by its parent if no such
    edge leads above the parent. A root splits the rest only if it cuts off two children.

    NetworkX has this search too, but its graph would take many times the memory of the matrix.
    """
    n = matrix.shape[0]
    starts, others = memoryview(matrix.indptr), memoryview(matrix.indices)
    depth, low, cut_off = [0] * n, [0] * n, [0] * n
    for root in range(n):
        if depth[root]:
            continue
        depth[root], low[root], cut_off[root] = 1, 1, -1
        path, resume_at = [root], [starts[root]]  # for each node on the path, its next edge
        while path:
            node = path[-1]
            for index in range(resume_at[-1], starts[node + 1]):
                other = others[index]
                if not depth[other]:
                    resume_at[-1] = index + 1
                    path.append(other)
                    resume_at.append(starts[other])
                    depth[other] = low[other] = len(path)
                    break
                if depth[other] < low[node]:
                    low[node] = depth[other]
            else:  # the node's subtree is finished
                del path[-1], resume_at[-1]
                if path:
                    parent = path[-1]
                    cut_off[parent] += low[node] >= depth[parent]
                    low[parent] = min(low[parent], low[node])
    return sum(count > 0 for count in cut_off)


def _distances(matrix: Any, sources: int, seed: int) -> dict[int, int]:
    """For each distance, how many nodes lie so far from a source, summed over the sources."""
    from scipy.sparse import csgraph

    n = matrix.shape[0]
    counts = np.zeros(n, dtype=np.int64)
    chosen = shuffled(n, seeded.key(_PURPOSE, seed))[:sources]
    # A search gives n distances for each source, so take few enough sources at a time.
    for some in np.array_split(chosen, min(sources, sources * n // 2**22 + 1)):
        hops = csgraph.dijkstra(matrix, indices=some)
        counts += np.bincount(hops[np.isfinite(hops)].astype(np.int64), minlength=n)
    return {hops: int(counts[hops]) for hops in np.flatnonzero(counts).tolist() if hops}


def _largest_components(n: int, edges: Edges, secret: int) -> dict[int, int]:
    """The size of the largest component, by the percentage of nodes that have failed.

    The nodes fail in one random order. It is played backwards, so that components only merge.
    """
    edges = shuffled(n, secret)[edges]  # the highest fail first
    last_end = np.maximum(edges[:, 0], edges[:, 1])
    components, joined, largest = Components(n), 0, {}
    for percent in reversed(_FAILED_PERCENT):
        left = _left(n, percent)
        components.join(edges.compress((joined <= last_end) & (last_end < left), axis=0))
        joined, largest[percent] = left, int(components.sizes(np.arange(n) < left).max())
    return largest


def _left(n: int, failed_percent: int) -> int:
    """How many of n nodes are left."""
    return n - n * failed_percent // 100
