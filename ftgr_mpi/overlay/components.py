"""The pieces, or components, of a graph whose edges come a few at a time."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ftgr_mpi.base.arrays import Array, Edges, Flags, chunks


class ComponentCounts(NamedTuple):
    components: int  # of the whole graph
    edges_to_crashed: int
    survivor_components: int
    largest_piece_share: float  # of the survivors


def count_components(batches: Iterable[Edges], is_crashed: Flags) -> ComponentCounts:
    """One forest gives both counts: the edges to crashed nodes wait until the others are in."""
    components, waiting = Components(len(is_crashed)), []
    for batch in batches:
        for edges in chunks(batch):
            if (ends := is_crashed.take(edges)).any():
                is_dead = ends[:, 0] | ends[:, 1]
                waiting.append(edges.compress(is_dead, axis=0))
                edges = edges.compress(~is_dead, axis=0)
            components.join(edges)
    sizes = components.sizes(~is_crashed)
    share = int(sizes.max()) / int(sizes.sum()) if sizes.size else 0.0
    for edges in waiting:
        components.join(edges)
    return ComponentCounts(components.count, sum(map(len, waiting)), len(sizes), share)


class Components:
    """A union–find forest over n nodes, in four bytes a node. A parent is lower than its child.

    SciPy's search needs the whole graph at once, at several times the size of its edges.

    >>> pieces = Components(4)
    >>> pieces.join(np.array([[0, 3], [2, 3]], dtype=np.int32))
    >>> pieces.count, pieces.sizes(np.ones(4, dtype=bool)).tolist()
    (2, [3, 1])
    """

    def __init__(self, n: int) -> None:
        self._parent = np.arange(n, dtype=np.int32)

    def join(self, edges: Edges) -> None:
        for chunk in chunks(edges):
            one, other = self._roots(chunk[:, 0]), self._roots(chunk[:, 1])
            while len(one):
                one, other = self._hang(one, other)

    @property
    def count(self) -> int:
        nodes = np.arange(len(self._parent), dtype=np.int32)
        return int(np.count_nonzero(self._parent == nodes))

    def sizes(self, is_counted: Flags) -> Array:
        """How many of the counted nodes each piece holds, if it holds any."""
        sizes = np.zeros(len(self._parent), dtype=np.int32)
        for parents, flags in zip(chunks(self._parent), chunks(is_counted), strict=True):
            parents[:] = self._roots(parents)
            np.add.at(sizes, parents[flags], np.int32(1))
        return sizes[sizes > 0]

    def _hang(self, one: Array, other: Array) -> tuple[Array, Array]:
        """Hang each root on the lowest that it is paired with. Returns the pairs' new roots."""
        parent = self._parent
        is_news = one != other
        is_news[1:] &= (one[1:] != one[:-1]) | (other[1:] != other[:-1])
        news = np.flatnonzero(is_news)
        one, other = one.take(news), other.take(news)
        low, high = np.minimum(one, other), np.maximum(one, other).astype(np.intp)
        np.minimum.at(parent, high, low)
        hung = high[parent.take(high) == low]
        up = parent.take(hung)
        while not np.array_equal(up, above := parent.take(up)):
            parent[hung] = up = above
        return parent.take(low), parent.take(high)

    def _roots(self, nodes: Array) -> Array:
        """Climb from all the nodes at once, pointing each node passed at its grandparent."""
        parent = self._parent
        roots = parent.take(nodes)
        above = parent.take(roots)
        climbing = np.flatnonzero(roots != above)
        below, at, above = nodes.take(climbing), roots.take(climbing), above.take(climbing)
        while climbing.size:
            parent[below] = roots[climbing] = above
            higher = parent.take(above)
            going_on = np.flatnonzero(higher != above)
            climbing, below = climbing.take(going_on), at.take(going_on)
            at, above = above.take(going_on), higher.take(going_on)
        return roots
