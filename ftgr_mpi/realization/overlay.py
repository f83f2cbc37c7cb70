"""The overlay that every survivor builds from D', and the check that it is right."""

from dataclasses import dataclass

import numpy as np

from ftgr_mpi.base import limits
from ftgr_mpi.base.arrays import Edges, Ints
from ftgr_mpi.realization import connectivity
from ftgr_mpi.realization.havel_hakimi import edge_bound, havel_hakimi

SHAPES = ("havel-hakimi",)


@dataclass(frozen=True)
class Overlay:
    edges: Edges  # lower end first
    shortfall: Ints  # by position: edges wanted and not got
    components: int
    fewest_components: int
    why_disconnected: str | None


def build_overlay(degrees: Ints, connected: bool) -> Overlay:
    """Realize the degrees, or come as near as any graph can."""
    limits.check_edges(edge_bound(degrees))
    edges = havel_hakimi(degrees)
    if connected:
        edges = connectivity.connect(degrees, edges)
    return Overlay(
        edges,
        degrees - np.bincount(edges.ravel(), minlength=len(degrees)),
        connectivity.count_components(len(degrees), edges),
        connectivity.fewest_components(degrees, len(edges)),
        connectivity.why_disconnected(degrees, len(edges)),
    )


def find_flaws(overlay: Overlay, realizable: bool) -> list[str]:
    """What is wrong with a built overlay. It should be nothing."""
    low, high = overlay.edges.T
    pairs = low.astype(np.int64) << 32 | high
    pairs.sort(kind="stable")  # a merge sort, which is quick on the long runs that these come in
    flaws = {
        "the graph has a loop or a reversed edge": low >= high,
        "the graph has an edge twice": pairs[1:] == pairs[:-1],
        "a node has more edges than its degree": overlay.shortfall < 0,
        "a node has fewer edges than its degree": (overlay.shortfall > 0) & realizable,
    }
    return [flaw for flaw, found in flaws.items() if found.any()]
