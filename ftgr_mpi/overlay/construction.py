"""The overlay that every survivor builds from D', and the check that it is right."""

import numpy as np

from ftgr_mpi.base import limits
from ftgr_mpi.base.arrays import CHUNK, Array, Edges, Ints, chunks, tally
from ftgr_mpi.overlay.connectivity import connect
from ftgr_mpi.overlay.havel_hakimi import edge_bound, havel_hakimi
from ftgr_mpi.overlay.mixing import mix

HAVEL_HAKIMI, RANDOM = SHAPES = ("havel-hakimi", "random")

_BYTES_PER_REWIRED_EDGE = 44  # at the peak of mixing or connecting
_SORTED_PARTS = 8  # the search for a doubled edge holds about one of them at a time


def is_rewired(shape: str, connected: bool) -> bool:
    """Whether the overlay is anything but the Havel–Hakimi graph as it comes."""
    return connected or shape != HAVEL_HAKIMI


def check_fits(degrees: Array, shape: str, connected: bool) -> None:
    edges = edge_bound(degrees)
    limits.check_edges(edges)
    if is_rewired(shape, connected):
        limits.check_memory(edges * _BYTES_PER_REWIRED_EDGE, f"rewiring {edges:,} edges")


def build_overlay(degrees: Array, shape: str, connected: bool, seed: int) -> Edges:
    """Realize the degrees, or come as near as any graph can. An edge's lower end is first."""
    edges = havel_hakimi(degrees)
    if shape == RANDOM:
        mix(len(degrees), edges, seed)
    if connected:
        connect(degrees, edges)
    return edges


def check_overlay(degrees: Array, edges: Edges, realizable: bool) -> tuple[list[str], Ints, Ints]:
    """The overlay's flaws, which should be none; the nodes short of edges; and by how many."""
    built = tally(edges, len(degrees))
    short = np.flatnonzero(built < degrees)
    flaws = {
        "the graph has a loop or a reversed edge": any(
            (chunk[:, 0] >= chunk[:, 1]).any() for chunk in chunks(edges)
        ),
        "the graph has an edge twice": _has_doubled_edge(edges),
        "a node has more edges than its degree": (built > degrees).any(),
        "a node has fewer edges than its degree": realizable and short.size,
    }
    return [flaw for flaw, found in flaws.items() if found], short, degrees[short] - built[short]


def _has_doubled_edge(edges: Edges) -> bool:
    """Sort the edges of one range of lower ends after another."""
    sample = np.sort(edges[:: len(edges) // CHUNK + 1, 0])
    cuts = np.unique(sample[:: len(sample) // _SORTED_PARTS + 1]).tolist()[1:]
    spans = [(chunk, chunk[:, 0].min(), chunk[:, 0].max()) for chunk in chunks(edges)]
    room = np.empty(len(edges), dtype=np.int64)  # pages that are never filled take no memory
    for first, stop in zip([0, *cuts], [*cuts, 2**31 - 1], strict=True):
        filled = 0
        for chunk, lowest, highest in spans:
            if lowest < stop and highest >= first:
                low, high = chunk.T
                found = (low.astype(np.int64) << 32 | high)[(low >= first) & (low < stop)]
                room[filled : filled + len(found)] = found
                filled += len(found)
        pairs = room[:filled]
        pairs.sort(kind="stable")  # a merge sort, which is quick on Havel–Hakimi's long runs
        if (pairs[1:] == pairs[:-1]).any():
            return True
    return False


def mixing_helps(degrees: Array, is_split: bool) -> bool:
    """Whether a random graph with these degrees is clearly better knit than Havel–Hakimi's.

    That takes enough edges to branch, most of them at nodes of small degree, which Havel–Hakimi
    strings into chains, and no hub that brings everyone close anyway. So paths, cycles, trees,
    stars, and dense or tiny graphs fail. If crashes have split the graph, less is asked.
    """
    willing = int(np.count_nonzero(degrees))
    small, hub = (willing // 6, willing // 2) if is_split else (willing // 16, willing // 3)
    if degrees.max() > hub:
        return False
    ends = int(degrees.sum())
    return 2 * ends >= 5 * willing and 2 * int(degrees.sum(where=degrees <= small)) > ends
