"""How well knit a graph is: how far apart its nodes are, and how it holds as they fail."""

from dataclasses import dataclass

import numpy as np

from ftgr_mpi.base import limits, seeded
from ftgr_mpi.base.arrays import Edges, Flags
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
    """The distances in an overlay, and its largest piece as nodes fail at random.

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

    >>> from ftgr_mpi import realize
    >>> path_and_loner = realize([1, 2, 1, 0]).quality()
    >>> path_and_loner.distances, path_and_loner.reachable_share, path_and_loner.largest_piece[0]
    ({1: 4, 2: 2}, 0.5, 0.75)
    """

    nodes: int
    sources: int
    distances: dict[int, int]
    largest_piece: dict[float, float]
    trials: int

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
    """Of the graph among the nodes that are up. Edges join positions in the flags."""
    if sources is not None:
        sources = whole_number(sources, option("sources"), lowest=1)
    seed = whole_number(seed, option("seed"))
    limits.check_memory(len(edges) * _BYTES_PER_EDGE, f"measuring {len(edges):,} edges")
    if not (n := int(np.count_nonzero(is_up))):
        return Quality(0, 0, {}, {percent / 100: 0.0 for percent in _FAILED_PERCENT}, 0)
    if not is_up.all():
        edges = (is_up.cumsum(dtype=np.int32) - 1)[edges[is_up[edges].all(axis=1)]]
    size = n + len(edges)
    sources = min(n, sources or max(_FEWEST_SOURCES, _SEARCH_WORK // size))
    trials = min(_MOST_TRIALS, _FAILURE_WORK // size + 1)
    curves = [_largest_components(n, edges, seeded.key(_PURPOSE, seed, t)) for t in range(trials)]
    largest = {
        percent / 100: sum(curve[percent] for curve in curves) / (trials * _left(n, percent))
        for percent in _FAILED_PERCENT
    }
    return Quality(n, sources, _distances(n, edges, sources, seed), largest, trials)


def _distances(n: int, edges: Edges, sources: int, seed: int) -> dict[int, int]:
    from scipy.sparse import csgraph, csr_array

    graph = csr_array((np.ones(len(edges)), tuple(edges.T)), shape=(n, n))
    graph += graph.T
    tally = np.zeros(n, dtype=np.int64)
    chosen = shuffled(n, seeded.key(_PURPOSE, seed))[:sources]
    for some in np.array_split(chosen, min(sources, sources * n // 2**22 + 1)):
        hops = csgraph.dijkstra(graph, indices=some)
        tally += np.bincount(hops[np.isfinite(hops)].astype(np.int64), minlength=n)
    return {hops: int(tally[hops]) for hops in np.flatnonzero(tally).tolist() if hops}


def _largest_components(n: int, edges: Edges, secret: int) -> dict[int, int]:
    """By the percentage that failed. The failures are played backwards, so pieces only merge."""
    edges = shuffled(n, secret)[edges]  # the highest fail first
    last_end = np.maximum(edges[:, 0], edges[:, 1])
    components, joined, largest = Components(n), 0, {}
    for percent in reversed(_FAILED_PERCENT):
        left = _left(n, percent)
        components.join(edges.compress((joined <= last_end) & (last_end < left), axis=0))
        joined, largest[percent] = left, int(components.sizes(np.arange(n) < left).max())
    return largest


def _left(n: int, failed_percent: int) -> int:
    return n - n * failed_percent // 100
