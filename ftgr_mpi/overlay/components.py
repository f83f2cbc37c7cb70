"""A graph's components: counting them, and rewiring the graph to have as few as it can.

The summary and the public names call a component a *piece*.
"""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ftgr_mpi.base.arrays import Array, Edges, Flags, chunks, tally

# Counting


class ComponentCounts(NamedTuple):
    """The fields of a `Summary` that have the same names."""

    components: int  # of the whole graph
    edges_to_crashed: int
    survivor_components: int
    largest_piece_share: float  # of the survivors


def count_components(batches: Iterable[Edges], is_crashed: Flags) -> ComponentCounts:
    """Count the components with and without the crashed nodes, reading each edge once.

    One forest gives both counts, because the edges to crashed nodes wait until the others are in.
    """
    components, waiting = Components(len(is_crashed)), []
    for batch in batches:
        for edges in chunks(batch):
            is_end_crashed = is_crashed.take(edges)
            if is_end_crashed.any():
                is_dead = is_end_crashed[:, 0] | is_end_crashed[:, 1]
                waiting.append(edges.compress(is_dead, axis=0))
                edges = edges.compress(~is_dead, axis=0)
            components.join(edges)
    sizes = components.sizes(~is_crashed)
    share = int(sizes.max()) / int(sizes.sum()) if sizes.size else 0.0
    for edges in waiting:
        components.join(edges)
    return ComponentCounts(components.count, sum(map(len, waiting)), len(sizes), share)


class Components:
    """A union–find forest over n nodes, which takes edges a few at a time.

    It needs four bytes a node. SciPy's search would need the whole graph at once, at several times
    the size of its edges. `_parent[v] <= v` always holds, with equality only at a root, so no
    order of updates can make a cycle.

    >>> components = Components(4)
    >>> components.join(np.array([[0, 3], [2, 3]], dtype=np.int32))
    >>> components.count, components.sizes(np.ones(4, dtype=bool)).tolist()
    (2, [3, 1])
    """

    def __init__(self, n: int) -> None:
        self._parent = np.arange(n, dtype=np.int32)

    def join(self, edges: Edges) -> None:
        """Merge the components at the two ends of each edge."""
        for chunk in chunks(edges):
            one, other = self._roots(chunk[:, 0]), self._roots(chunk[:, 1])
            while len(one):
                one, other = self._merge(one, other)

    @property
    def count(self) -> int:
        nodes = np.arange(len(self._parent), dtype=np.int32)
        return int(np.count_nonzero(self._parent == nodes))

    def sizes(self, is_counted: Flags) -> Array:
        """How many of the counted nodes each component holds, if it holds any."""
        sizes = np.zeros(len(self._parent), dtype=np.int32)
        for parents, flags in zip(chunks(self._parent), chunks(is_counted), strict=True):
            parents[:] = self._roots(parents)
            np.add.at(sizes, parents[flags], np.int32(1))
        return sizes[sizes > 0]

    def _merge(self, one: Array, other: Array) -> tuple[Array, Array]:
        """Given pairs of roots, make each root a child of the lowest root that it is paired with.

        A root can get only one parent, so some pairs stay apart. Returns the new roots of the pairs
        that were apart before, to be merged again until there are none.
        """
        parent = self._parent
        is_apart = one != other
        is_apart[1:] &= (one[1:] != one[:-1]) | (other[1:] != other[:-1])  # skip repeated pairs
        apart = np.flatnonzero(is_apart)
        one, other = one.take(apart), other.take(apart)
        low, high = np.minimum(one, other), np.maximum(one, other).astype(np.intp)
        np.minimum.at(parent, high, low)
        # The new children may form chains. Halve the chains until each points at a root.
        children = high[parent.take(high) == low]
        parents = parent.take(children)
        while not np.array_equal(parents, grandparents := parent.take(parents)):
            parent[children] = parents = grandparents
        return parent.take(low), parent.take(high)

    def _roots(self, nodes: Array) -> Array:
        """The root of each node. All climb at once, and each node passed skips a generation.

        `climbing` indexes the nodes that have not reached a root. For each of them, `below`, `at`
        and `above` are a child, its parent and its grandparent on the way up.
        """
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


# How few there can be


def fewest_components(degrees: Array, edges: int) -> int:
    """The fewest components of any graph with so many edges within these degrees.

    Nodes of degree 0 stand alone, and each edge can merge at most two of the other components.
    """
    linkable = int(np.count_nonzero(degrees))
    isolated = len(degrees) - linkable
    return isolated + (max(1, linkable - edges) if linkable else 0)


def why_disconnected(degrees: Array, edges: int) -> str | None:
    """Why no connected graph has these degrees and this many edges, or None if one does."""
    if fewest_components(degrees, edges) <= 1:
        return None
    linkable = int(np.count_nonzero(degrees))
    causes = []
    if isolated := len(degrees) - linkable:
        causes.append(f"{isolated:,} {'node has' if isolated == 1 else 'nodes have'} degree 0")
    if edges < linkable - 1:
        causes.append(f"joining {linkable:,} nodes takes {linkable - 1:,} edges, not {edges:,}")
    return ", and ".join(causes)


# Rewiring
#
# An edge outside a spanning forest is *spare*: it closes a cycle, so its component holds together
# without it. Trading a spare a-b and another component's edge c-d for a-c and b-d merges the two
# components, and changes no degree. The edge c-d is called that component's *handle*. Components
# with spares are merged first, so that the merged part has spares for as long as any are left.
#
# A repair can leave a node that wants edges with none. It takes over one end of a spare.


def connect(degrees: Array, edges: Edges) -> None:
    """Rewire the edges in place to reach `fewest_components`, with no node over its degree.

    All trades are made at once. Trade k merges the (k + 1)-th component, by its first tree edge,
    with the component of the k-th spare, which comes earlier in the same order.
    """
    root, in_forest = _spanning_forest(len(degrees), edges)
    component = root[edges[:, 0]]  # by edge
    tree_edges, spares = np.flatnonzero(in_forest), np.flatnonzero(~in_forest).astype(np.int32)
    roots, first = np.unique(component[tree_edges], return_index=True)
    is_tree = np.ones(len(degrees), dtype=np.bool_)
    is_tree[component[spares]] = False
    merging_order = is_tree[roots].argsort(kind="stable")
    handles = tree_edges[first][merging_order][1 : 1 + len(spares)]
    left_out = _left_out(degrees, edges)
    used = spares[component[spares].argsort(kind="stable")[: len(handles) + len(left_out)]]

    traded, given = used[: len(handles)], used[len(handles) :]
    edges[traded, 1], edges[handles, 0] = edges[handles, 0], edges[traded, 1]
    edges[given, 1] = left_out[: len(given)]
    touched = np.concatenate([used, handles])
    edges[touched] = np.sort(edges[touched], axis=1)


def reconnect(degrees: Array, added: Edges, kept: Edges) -> Edges:
    """Like `connect` on both sets of edges together, but trading `kept` edges only if it must."""
    n, edges = len(degrees), np.concatenate([added, kept])
    # The kept edges enter the forest first, so that as many added edges as possible are spare.
    kept_root, kept_in_forest = _spanning_forest(n, kept)
    root, added_in_forest = _spanning_forest(n, kept_root[added])
    component = root[kept_root[edges[:, 0]]]  # by edge
    is_spare = ~np.concatenate([added_in_forest, kept_in_forest])

    # A component's handle is its first edge in the order: added spare, added, kept spare, kept.
    reluctance = 2 * (np.arange(len(edges)) >= len(added)) + ~is_spare
    by_reluctance = reluctance.astype(np.int8).argsort(kind="stable")
    _, first = np.unique(component[by_reluctance], return_index=True)
    handles = by_reluctance[np.sort(first)]
    left_out = _left_out(degrees, edges)
    needed = len(handles) - 1 + len(left_out)  # spares
    if needed <= 0:
        return edges

    # The spares of the component of `handles[i]` are `spares[starts[i] : stops[i]]`.
    spares = np.flatnonzero(is_spare)
    spares = spares[component[spares].argsort(kind="stable")]
    starts, stops = component[spares].searchsorted([component[handles], component[handles] + 1])
    added_spares: deque[int] = deque()  # of the merged part
    kept_spares: deque[int] = deque()
    # The first component starts the merged part. Each later turn trades one of that part's spares
    # with the next component's handle, and takes over that component's spares.
    merging_order = (starts == stops).argsort(kind="stable")  # those with no spare come last
    for turn, index in enumerate(merging_order.tolist()):
        handle = int(handles[index])
        own_spares = spares[starts[index] : stops[index]][: needed + 1].tolist()
        if turn:
            if not (added_spares or kept_spares):
                break
            spare = (added_spares or kept_spares).popleft()
            edges[spare, 1], edges[handle, 0] = edges[handle, 0], edges[spare, 1]
            if is_spare[handle]:  # both components stayed whole, so the two new edges close a cycle
                own_spares.remove(handle)
                added_spares.append(handle)
        for spare in own_spares:
            (added_spares if spare < len(added) else kept_spares).append(spare)
    for node, spare in zip(left_out, added_spares + kept_spares, strict=False):
        edges[spare, 1] = node
    return np.sort(edges, axis=1)


def _left_out(degrees: Array, edges: Edges) -> Array:
    """The nodes that want edges and have none."""
    return np.flatnonzero((degrees > 0) & (tally(edges, len(degrees)) == 0))


def _spanning_forest(n: int, edges: Edges) -> tuple[Array, Flags]:
    """The lowest node of each node's component, and which edges form a spanning forest.

    This is Borůvka's method. In each pass, every tree joins its lowest neighbouring tree, if that
    is lower than itself, by the first edge between them. Two passes at least halve the trees.
    Which edges are spare decides the connected graph, so this choice must never change.
    """
    root = np.arange(n, dtype=np.int32)
    in_forest = np.zeros(len(edges), dtype=np.bool_)
    crossing = list(chunks(np.arange(len(edges), dtype=np.int32)))  # rows that may join two trees
    no_offer = n << 32
    while any(map(len, crossing)):
        # An offer is (neighbouring root << 32 | row), so the least is the one described above.
        best = np.full(n, no_offer, dtype=np.int64)
        for index, rows in enumerate(crossing):
            one, other = root.take(edges.take(rows, axis=0)).T
            apart = np.flatnonzero(one != other)
            crossing[index], one, other = rows[apart], one[apart], other[apart]
            offers = np.minimum(one, other).astype(np.int64) << 32 | crossing[index]
            np.minimum.at(best, np.maximum(one, other), offers)
        joining = np.flatnonzero(best < no_offer)
        in_forest[best[joining] & 0xFFFFFFFF] = True
        root[joining] = best[joining] >> 32
        while not np.array_equal(root, shorter := root.take(root)):
            root = shorter
    return root, in_forest
