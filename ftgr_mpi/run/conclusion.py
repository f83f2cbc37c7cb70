"""From what the protocol did to the fields of a result."""

from typing import Any

import numpy as np

from ftgr_mpi.base.arrays import Array
from ftgr_mpi.crashes.schedule import describe
from ftgr_mpi.degrees.sequence import Degrees
from ftgr_mpi.engine.referee import Fate
from ftgr_mpi.parallel.world import World
from ftgr_mpi.realization.chunks import chunks
from ftgr_mpi.realization.connectivity import fewest_components, why_disconnected
from ftgr_mpi.realization.erdos_gallai import find_obstacle
from ftgr_mpi.realization.overlay import check_fits
from ftgr_mpi.realization.pieces import PieceCounts
from ftgr_mpi.run.building import Blueprint, Overlay, build
from ftgr_mpi.run.execution import Outcome
from ftgr_mpi.scenario.assembly import Scenario


def result_fields(
    world: World, scenario: Scenario | None, outcome: Outcome | None
) -> dict[str, Any] | None:
    """Collective, and free of side effects. Rank 0 alone brings anything, and gets the fields."""
    agreed = world.on_root(lambda: _Agreed(scenario, outcome) if scenario and outcome else None)
    built = build(world, agreed.blueprint if agreed else None)
    return world.on_root(lambda: agreed.fields(built) if agreed else None)


class _Agreed:
    """D', and whether to build a graph from it."""

    def __init__(self, scenario: Scenario, outcome: Outcome) -> None:
        self.scenario, self.outcome = scenario, outcome
        settings, view = scenario.settings, outcome.view
        self.defect = _find_defect(view.nodes, view.degrees, settings.n)
        usable = slice(0 if self.defect else None)
        self.nodes, self.degrees = (
            view.nodes[usable].astype(np.int32, copy=False),
            _narrow(view.degrees[usable]),
        )
        self.is_kept = np.zeros(settings.n, dtype=np.bool_)
        for nodes in chunks(self.nodes):
            self.is_kept[nodes - 1] = True
        self.is_crashed = (outcome.fates == Fate.CRASHED)[self.is_kept]
        self.blueprint = None
        if not self.nodes.size:
            self.reason: str | None = self.defect or (
                "D' is empty" if view.holder else "no node halted"
            )
            return
        self.reason = find_obstacle(self.degrees, lambda at: scenario.ids.name(self.nodes[at]))
        if outcome.agreement and (settings.repair or not self.reason):
            check_fits(self.degrees, settings.shape, settings.connected)
            self.blueprint = Blueprint(settings, self.degrees, self.is_crashed, not self.reason)

    def fields(self, built: tuple[Overlay, PieceCounts] | None) -> dict[str, Any]:
        scenario, outcome = self.scenario, self.outcome
        settings, ids, totals = scenario.settings, scenario.ids, outcome.totals
        found = [f"validity: {self.defect}"] if self.defect else []
        found += [f"graph: {flaw}" for flaw in built[0].flaws] if built else []
        return {
            "n": settings.n,
            "model": settings.model,
            "capacity": settings.capacity,
            "knowledge": settings.knowledge,
            "shape": settings.shape,
            "ranks": outcome.ranks,
            "rounds": totals.rounds,
            "steps": totals.steps,
            "messages": totals.messages,
            "bits": totals.bits,
            "dropped": totals.dropped,
            "max_sent": totals.max_sent,
            "max_received": totals.max_received,
            "crashed": ids.names(np.flatnonzero(outcome.fates == Fate.CRASHED) + 1),
            "excluded": ids.names(np.flatnonzero(~self.is_kept) + 1),
            "agreement": outcome.agreement,
            "violations": outcome.violations + found,
            "realizable": not self.reason,
            "input_realizable": find_obstacle(scenario.values) is None,
            "reason": self.reason,
            "degrees": Degrees(ids.subset(self.nodes), self.degrees.astype(np.int64)),
            "crashes": [describe(fault, ids) for fault in outcome.faults],
            "_is_crashed": self.is_crashed,
            **(self._graph_fields(*built) if built else {"_positions": None}),
        }

    def _graph_fields(self, overlay: Overlay, counts: PieceCounts) -> dict[str, Any]:
        short = self.scenario.ids.names(self.nodes[overlay.short])
        return counts._asdict() | {
            "edge_count": len(overlay.edges),
            "fewest_components": fewest_components(self.degrees, len(overlay.edges)),
            "why_disconnected": why_disconnected(self.degrees, len(overlay.edges)),
            "shortfall": dict(zip(short, overlay.missing.tolist(), strict=True)),
            "_positions": overlay.edges,
        }


def _find_defect(nodes: Array, degrees: Array, n: int) -> str | None:
    """A user's protocol can end with anything."""
    if not nodes.size:
        return None
    if nodes[0] < 1 or nodes[-1] > n or (nodes[1:] <= nodes[:-1]).any():
        return f"D' is not a set of the nodes 1 to {n:,}"
    if degrees.min() < 0 or degrees.max() >= 2**63:
        return "D' holds a degree that is negative or too large for 64 bits"
    return None


def _narrow(degrees: Array) -> Array:
    """In the smallest signed type, which is quick to scan and to send."""
    return degrees.astype(np.min_scalar_type(-int(degrees.max(initial=0)) - 1), copy=False)
