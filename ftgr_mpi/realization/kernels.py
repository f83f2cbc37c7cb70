"""The two loops that arrays cannot express. Numba compiles them when a graph is large."""

from collections.abc import Callable
from functools import cache
from typing import Any

from ftgr_mpi.arrays import Array

# Nodes plus edges. Below this, interpreting a loop is quicker than loading the compiler.
COMPILE_FROM = 600_000


def run(kernel: Callable[..., int], work: int, *arrays: Array) -> int:
    if work >= COMPILE_FROM:
        return _compiled(kernel)(*arrays)
    return kernel(*(array.data for array in arrays))  # memoryviews index faster than arrays do


@cache
def _compiled(kernel: Callable[..., int]) -> Callable[..., int]:
    import numba

    try:
        return numba.njit(cache=True)(kernel)  # type: ignore[no-any-return]
    except RuntimeError:  # nowhere to write the cache
        return numba.njit(kernel)  # type: ignore[no-any-return]


def lay_edges(degrees: Any, boundary: Any, node: Any, need: Any, ends: Any) -> int:
    """Havel–Hakimi. Fills `ends` with pairs of nodes, and returns the number of edges.

    `node` and `need` are scratch space: the nodes in line, and the degree that each still needs.
    `boundary[d]` comes in as the number of nodes of degree above d. After the counting sort it is
    the place in line where the nodes that need at least d end.
    """
    for candidate in range(len(degrees)):
        degree = degrees[candidate]
        node[boundary[degree]] = candidate
        need[boundary[degree]] = degree
        boundary[degree] += 1

    filled = 0
    for head in range(len(degrees)):
        links = min(need[head], boundary[1] - head - 1)
        if links <= 0:
            break
        # Serving the last nodes of the tie at the cut keeps the line sorted without moving anyone.
        tie = need[head + links]
        tie_start = max(boundary[tie + 1], head + 1)
        skip = boundary[tie] - head - 1 - links
        for rank in range(head + 1, head + 1 + links):
            place = rank if rank < tie_start else rank + skip
            ends[filled] = min(node[head], node[place])
            ends[filled + 1] = max(node[head], node[place])
            filled += 2
            boundary[need[place]] -= 1
            need[place] -= 1
    return filled // 2


def join_components(ends: Any, root: Any, closes_cycle: Any) -> int:
    """Union-find. Leaves each node's lowest relative in `root`; returns the component count."""
    components = len(root)
    for edge in range(len(closes_cycle)):
        first, second = ends[2 * edge], ends[2 * edge + 1]
        while root[first] != first:
            root[first] = root[root[first]]
            first = root[first]
        while root[second] != second:
            root[second] = root[root[second]]
            second = root[second]
        if first == second:
            closes_cycle[edge] = True
        else:
            root[max(first, second)] = min(first, second)
            components -= 1
    for member in range(len(root)):
        root[member] = root[root[member]]
    return components
