"""Counting components, and rewiring a graph to have as few as its degrees allow."""

import numpy as np

from ftgr_mpi.arrays import Array, Edges, Flags, Ints
from ftgr_mpi.realization import kernels


def count_components(n: int, edges: Edges) -> int:
    return _forest(n, edges)[0]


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
    _, root, closes_cycle = _forest(n, edges)
    component = root[edges[:, 0]]
    spares = np.flatnonzero(closes_cycle)
    spares = spares[component[spares].argsort(kind="stable")]
    tree_edges = np.flatnonzero(~closes_cycle)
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


def _forest(n: int, edges: Edges) -> tuple[int, Array, Flags]:
    root = np.arange(n, dtype=np.int32)
    closes_cycle = np.zeros(len(edges), dtype=np.bool_)
    work = n + len(edges)
    components = kernels.run(kernels.join_components, work, edges.ravel(), root, closes_cycle)
    return components, root, closes_cycle
