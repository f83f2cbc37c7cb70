"""Building and checking the overlay, with the work shared between ranks.

Rank 0 builds the graph and checks it. Counting its pieces takes about as long, so the last rank
does that meanwhile, from edges that it works out from D' and never stores. A rewired graph cannot
be had without storing it, so rank 0 counts that itself.
"""

from dataclasses import dataclass
from typing import NamedTuple

from ftgr_mpi.base.arrays import Array, Edges, Flags, Ints
from ftgr_mpi.parallel.world import World
from ftgr_mpi.realization.havel_hakimi import edge_batches
from ftgr_mpi.realization.overlay import build_overlay, check_overlay, is_rewired
from ftgr_mpi.realization.pieces import PieceCounts, count_pieces
from ftgr_mpi.scenario.settings import Settings


@dataclass(frozen=True, eq=False)
class Blueprint:
    """What to build. The arrays have an element for each node of D'."""

    settings: Settings
    degrees: Array
    is_crashed: Flags
    realizable: bool


class Overlay(NamedTuple):
    edges: Edges
    flaws: list[str]
    short: Ints  # the positions that have fewer edges than they want
    missing: Ints  # how many fewer


def build(world: World, blueprint: Blueprint | None) -> tuple[Overlay, PieceCounts] | None:
    """Collective. Rank 0 alone brings the blueprint, if there is one, and gets the overlay."""
    is_shared = (
        blueprint is not None
        and world.size > 1
        and not is_rewired(blueprint.settings.shape, blueprint.settings.connected)
    )
    shared = world.share(blueprint if is_shared else None)
    overlay = None

    def work() -> PieceCounts | None:
        nonlocal overlay
        if blueprint:
            overlay = _build_and_check(blueprint)
            return None if shared else count_pieces([overlay.edges], blueprint.is_crashed)
        if shared and world.rank == world.size - 1:
            return count_pieces(edge_batches(shared.degrees), shared.is_crashed)
        return None

    counts = world.collect(world.on_each(work))[-1 if shared else 0]
    return (overlay, counts) if overlay and counts else None


def _build_and_check(blueprint: Blueprint) -> Overlay:
    settings, degrees = blueprint.settings, blueprint.degrees
    edges = build_overlay(degrees, settings.shape, settings.connected, settings.seed)
    return Overlay(edges, *check_overlay(degrees, edges, blueprint.realizable))
