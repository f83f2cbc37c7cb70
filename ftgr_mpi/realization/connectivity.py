"""Counting components, and rewiring a graph to have as few as its degrees allow."""

import numpy as np

from ftgr_mpi.base.arrays import Array, Edges, Flags, Ints


def count_components(n: int, edges: Edges) -> int:
    return n - len(_forest(n, edges)[1])


def piece_sizes(edges: Edges, is_up: Flags) -> Ints:
    """The sizes of the components among the nodes that are up."""
    root = _forest(len(is_up), edges[is_up[edges].all(axis=1)])[0]
    sizes = np.bincount(root[is_up])
    return sizes[sizes > 0]


def fewest_components(degrees: Ints, edges: int) -> int:
    """Nodes of degree 0 stand alone, and each edge can merge at most two of the others' parts."""
    willing = int(np.count_nonzero(degrees))
    return len(degrees) - willing + (max(1, willing - edges) if willing else 0)


def why_disconnected(degrees: Ints, edges: int) -> str | None:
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


def connect(degrees: Ints, edges: Edges) -> Edges:
    """Reach `fewest_components` with the same number of edges, and no node over its degree.

    An edge that closes a cycle is spare. Trading a spare a-b and another component's c-d for a-c
    and b-d merges the two and changes no degree. Components with spares are merged first, so the
    spare that each trade uses already lies in the merged part.
    """
    n = len(degrees)
    root, tree_edges = _forest(n, edges)
    component = root[edges[:, 0]]
    spares = np.delete(np.arange(len(edges)), tree_edges)
    spares = spares[component[spares].argsort(kind="stable")]
    roots, first = np.unique(component[tree_edges], return_index=True)
    is_tree = ~np.isin(roots, component[spares])
    handles = tree_edges[first][is_tree.argsort(kind="stable")][1:][: len(spares)]

    rewired = edges.copy()
    traded, spares = spares[: len(handles)], spares[len(handles) :]
    rewired[traded, 1], rewired[handles, 0] = edges[handles, 0], edges[traded, 1]
    # A repair can leave out a node that wants edges. It takes over one end of a spare.
    left_out = np.flatnonzero((degrees > 0) & (np.bincount(edges.ravel(), minlength=n) == 0))
    rewired[spares[: len(left_out)], 1] = left_out[: len(spares)]
    touched = np.concatenate([traded, handles, spares[: len(left_out)]])
    rewired[touched] = np.sort(rewired[touched], axis=1)
    return rewired


def _forest(n: int, edges: Edges) -> tuple[Array, Ints]:
    """The lowest node of each node's component, and the edges of a spanning forest, ascending.

    In each pass every part hangs itself on its lowest neighbouring part, if that is lower than
    itself. Two passes at least halve the parts.
    """
    root = np.arange(n, dtype=np.int32)
    in_forest = np.zeros(len(edges), dtype=np.bool_)
    low, high = edges.T
    names = np.arange(len(edges), dtype=np.int32)
    while len(names):
        offers = low.astype(np.int64)
        offers <<= 32
        offers |= names
        best = np.full(n, n << 32, dtype=np.int64)
        np.minimum.at(best, high, offers)
        hung = np.flatnonzero(best < n << 32)
        in_forest[best[hung] & 0xFFFFFFFF] = True
        root[hung] = best[hung] >> 32
        while not np.array_equal(root, shorter := root.take(root)):
            root = shorter
        low, high = root[low], root[high]
        crossing = np.flatnonzero(low != high)
        low, high, names = low[crossing], high[crossing], names[crossing]
        low, high = np.minimum(low, high), np.maximum(low, high)
    return root, np.flatnonzero(in_forest)
