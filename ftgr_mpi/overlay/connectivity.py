"""Rewiring a graph to have as few components as its degrees allow."""

import numpy as np

from ftgr_mpi.base.arrays import Array, Edges, Flags, chunks, tally


def fewest_components(degrees: Array, edges: int) -> int:
    """Nodes of degree 0 stand alone, and each edge can merge at most two of the others' parts."""
    willing = int(np.count_nonzero(degrees))
    return len(degrees) - willing + (max(1, willing - edges) if willing else 0)


def why_disconnected(degrees: Array, edges: int) -> str | None:
    """Why no connected graph has these degrees and this many edges, or None if one does."""
    if fewest_components(degrees, edges) <= 1:
        return None
    willing = int(np.count_nonzero(degrees))
    causes = []
    if loners := len(degrees) - willing:
        causes.append(f"{loners:,} {'node has' if loners == 1 else 'nodes have'} degree 0")
    if edges < willing - 1:
        causes.append(f"joining {willing:,} nodes takes {willing - 1:,} edges, not {edges:,}")
    return ", and ".join(causes)


def connect(degrees: Array, edges: Edges) -> None:
    """Rewire the edges in place to reach `fewest_components`, with no node over its degree.

    An edge that closes a cycle is spare. Trading a spare a-b and another component's c-d for a-c
    and b-d merges the two and changes no degree. Components with spares are merged first, so the
    spare that each trade uses already lies in the merged part.
    """
    root, in_forest = _forest(len(degrees), edges)
    component = root[edges[:, 0]]
    tree_edges, spares = np.flatnonzero(in_forest), np.flatnonzero(~in_forest).astype(np.int32)
    roots, first = np.unique(component[tree_edges], return_index=True)
    is_tree = np.ones(len(degrees), dtype=np.bool_)
    is_tree[component[spares]] = False
    handles = tree_edges[first][is_tree[roots].argsort(kind="stable")][1:][: len(spares)]
    # A repair can leave out a node that wants edges. It takes over one end of a spare.
    left_out = np.flatnonzero((degrees > 0) & (tally(edges, len(degrees)) == 0))
    used = spares[component[spares].argsort(kind="stable")[: len(handles) + len(left_out)]]

    traded, given = used[: len(handles)], used[len(handles) :]
    edges[traded, 1], edges[handles, 0] = edges[handles, 0], edges[traded, 1]
    edges[given, 1] = left_out[: len(given)]
    touched = np.concatenate([used, handles])
    edges[touched] = np.sort(edges[touched], axis=1)


def _forest(n: int, edges: Edges) -> tuple[Array, Flags]:
    """The lowest node of each node's component, and which edges form a spanning forest.

    In each pass every part hangs itself on its lowest neighbouring part, if that is lower than
    itself, by the first edge between them. Two passes at least halve the parts. Which edges are
    spare decides the connected graph, so this choice must never change.
    """
    root = np.arange(n, dtype=np.int32)
    in_forest = np.zeros(len(edges), dtype=np.bool_)
    crossing = list(chunks(np.arange(len(edges), dtype=np.int32)))
    while any(map(len, crossing)):
        best = np.full(n, n << 32, dtype=np.int64)
        for index, names in enumerate(crossing):
            one, other = root.take(edges.take(names, axis=0)).T
            apart = np.flatnonzero(one != other)
            crossing[index], one, other = names[apart], one[apart], other[apart]
            offers = np.minimum(one, other).astype(np.int64) << 32 | crossing[index]
            np.minimum.at(best, np.maximum(one, other), offers)
        hung = np.flatnonzero(best < n << 32)
        in_forest[best[hung] & 0xFFFFFFFF] = True
        root[hung] = best[hung] >> 32
        while not np.array_equal(root, shorter := root.take(root)):
            root = shorter
    return root, in_forest
