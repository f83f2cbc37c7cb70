"""The overlay that every survivor builds from D', and the check that it is right."""

from typing import NamedTuple

import numpy as np

from ftgr_mpi.base import limits
from ftgr_mpi.base.arrays import CHUNK, Array, Edges, Ints, chunks, tally
from ftgr_mpi.overlay.components import connect
from ftgr_mpi.overlay.degree_sequences import edge_bound, fair_degrees, find_obstacle, havel_hakimi
from ftgr_mpi.overlay.mixing import mix
from ftgr_mpi.overlay.update import PreviousOverlay, update_overlay

HAVEL_HAKIMI, RANDOM = SHAPES = ("havel-hakimi", "random")

_BYTES_PER_REWIRED_EDGE = 44  # at the peak of mixing or connecting
_BYTES_PER_UPDATED_EDGE = 100  # at the peak of updating and connecting
_SORTED_PARTS = 8  # the search for a doubled edge holds about one of them at a time


class Design(NamedTuple):
    """All that decides which graph is built, apart from the degrees."""

    shape: str = HAVEL_HAKIMI
    connected: bool = False
    seed: int = 0
    fair: bool = False
    previous: PreviousOverlay | None = None  # with one, the shape makes no difference

    @property
    def is_rewired(self) -> bool:
        """Whether edges are moved, by mixing, connecting or updating. `fair` moves none."""
        return self.connected or self.shape != HAVEL_HAKIMI or self.previous is not None


def check_fits(degrees: Array, design: Design) -> None:
    """Refuse a graph that has too many edges for our limits, or for the memory."""
    edges = edge_bound(degrees)
    limits.check_edges(edges)
    if design.previous is not None:
        edges = max(edges, len(design.previous.edges))
        limits.check_memory(edges * _BYTES_PER_UPDATED_EDGE, f"updating {edges:,} edges")
    elif design.is_rewired:
        limits.check_memory(edges * _BYTES_PER_REWIRED_EDGE, f"rewiring {edges:,} edges")


def build_overlay(degrees: Array, design: Design) -> Edges:
    """A graph with these degrees or, if there is none, with the most edges within them.

    With `design.fair` it is the largest degrees that go short. With `design.connected` the graph
    has the fewest components.
    """
    if design.previous is not None:
        return update_overlay(degrees, design.previous, design.fair, design.connected, design.seed)
    is_lowered = design.fair and find_obstacle(degrees)
    edges = havel_hakimi(fair_degrees(degrees) if is_lowered else degrees)
    if design.shape == RANDOM:
        mix(len(degrees), edges, design.seed)
    if design.connected:
        connect(degrees, edges)
    return edges


class OverlayCheck(NamedTuple):
    """What `check_overlay` found."""

    flaws: list[str]  # in words; there should be none
    short: Ints  # the nodes that have fewer edges than their degree
    missing: Ints  # how many edges each of those lacks


def check_overlay(degrees: Array, edges: Edges, realizable: bool) -> OverlayCheck:
    """Check a graph against its degrees. A node may be short only if they are not `realizable`."""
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
    found = [flaw for flaw, is_found in flaws.items() if is_found]
    return OverlayCheck(found, short, degrees[short] - built[short])


def _has_doubled_edge(edges: Edges) -> bool:
    """Whether two rows are equal.

    Sorting all the edges at once would double the memory that a run needs. So the lower ends are
    cut into ranges with about equally many edges, and the edges of one range are sorted at a time.
    """
    sample = np.sort(edges[:: len(edges) // CHUNK + 1, 0])
    cuts = np.unique(sample[:: len(sample) // _SORTED_PARTS + 1]).tolist()[1:]
    spans = [(chunk, chunk[:, 0].min(), chunk[:, 0].max()) for chunk in chunks(edges)]
    buffer = np.empty(len(edges), dtype=np.int64)  # pages that are never filled take no memory
    for first, stop in zip([0, *cuts], [*cuts, 2**31 - 1], strict=True):
        filled = 0
        for chunk, lowest, highest in spans:
            if lowest < stop and highest >= first:
                low, high = chunk.T
                found = (low.astype(np.int64) << 32 | high)[(low >= first) & (low < stop)]
                buffer[filled : filled + len(found)] = found
                filled += len(found)
        codes = buffer[:filled]
        codes.sort(kind="stable")  # a merge sort, which is quick on Havel–Hakimi's long runs
        if (codes[1:] == codes[:-1]).any():
            return True
    return False


def mixing_helps(degrees: Array, is_split: bool) -> bool:
    """Whether a random graph with these degrees has clearly shorter paths than Havel–Hakimi's.

    This is a rule of thumb, and decides only whether the summary gives a hint. It asks for:

    - no hub, which would bring everyone close anyway;
    - a mean degree of 2.5 or more, so that paths can branch;
    - most edge ends at nodes of small degree, which Havel–Hakimi strings into chains.

    So it is false for paths, cycles, trees, stars, and dense or tiny graphs. `is_split` says that
    crashes have split the graph. The bounds for "small" and "hub" are then more generous.
    """
    nodes = int(np.count_nonzero(degrees))  # those of degree 0 play no part
    small_degree, hub_degree = (nodes // 6, nodes // 2) if is_split else (nodes // 16, nodes // 3)
    if degrees.max() > hub_degree:
        return False
    ends = int(degrees.sum())
    ends_at_small_nodes = int(degrees.sum(where=degrees <= small_degree))
    return 2 * ends >= 5 * nodes and 2 * ends_at_small_nodes > ends
