"""From what the protocol did to the fields of a result."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ftgr_mpi.base.arrays import Array
from ftgr_mpi.interface.judging import Fate
from ftgr_mpi.parallel.world import World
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


def why_unrealizable(degrees: Array, has_halted: bool, name: Callable[[int], object]) -> str | None:
    """Of a D' as any protocol may leave it. `name` names a position."""
    if not degrees.size:
        return "D' is empty" if has_halted else "no node halted"
    return "D' holds a negative degree" if degrees.min() < 0 else find_obstacle(degrees, name)


class _Agreed:
    """D', and whether to build a graph from it."""

    def __init__(self, scenario: Scenario, outcome: Outcome) -> None:
        self.scenario, self.outcome = scenario, outcome
        settings, view = scenario.settings, outcome.view
        self.degrees = view.degrees
        self.is_crashed = (outcome.fates == Fate.CRASHED)[view.kept]
        has_halted = bool(outcome.referee.halted)
        self.reason = why_unrealizable(
            self.degrees, has_halted, lambda at: scenario.ids.name(view.nodes[at])
        )
        self.blueprint = None
        is_valid = not any(text.startswith("validity") for text in outcome.violations)
        if (
            outcome.agreement
            and is_valid
            and self.degrees.size
            and (settings.repair or not self.reason)
        ):
            check_fits(self.degrees, settings.shape, settings.connected)
            self.blueprint = Blueprint(settings, self.degrees, self.is_crashed, not self.reason)

    def fields(self, built: tuple[Overlay, PieceCounts] | None) -> dict[str, Any]:
        scenario, outcome = self.scenario, self.outcome
        settings, ids, totals = scenario.settings, scenario.ids, outcome.totals
        found = [f"graph: {flaw}" for flaw in built[0].flaws] if built else []
        return {
            "n": settings.n,
            "model": settings.model,
            "capacity": settings.capacity,
            "knowledge": settings.knowledge,
            "shape": settings.shape,
            "protocol": settings.protocol,
            "congest": settings.congest,
            "ranks": outcome.ranks,
            "rounds": totals.rounds,
            "steps": totals.steps,
            "messages": totals.messages,
            "bits": totals.bits,
            "dropped": totals.dropped,
            "max_sent": totals.max_sent,
            "max_received": totals.max_received,
            "crashed": ids.names(np.flatnonzero(outcome.fates == Fate.CRASHED) + 1),
            "excluded": ids.names(np.flatnonzero(~outcome.view.kept) + 1),
            "agreement": outcome.agreement,
            "violations": outcome.violations + found,
            "realizable": not self.reason,
            "input_realizable": find_obstacle(scenario.values) is None,
            "reason": self.reason,
            "_view": outcome.view,
            "_faults": outcome.faults,
            "_ids": ids,
            **(self._graph_fields(*built) if built else {"_positions": None}),
        }

    def _graph_fields(self, overlay: Overlay, counts: PieceCounts) -> dict[str, Any]:
        short = self.scenario.ids.names(
            self.outcome.view.nodes[overlay.short] if len(overlay.short) else []
        )
        return counts._asdict() | {
            "edge_count": len(overlay.edges),
            "fewest_components": fewest_components(self.degrees, len(overlay.edges)),
            "why_disconnected": why_disconnected(self.degrees, len(overlay.edges)),
            "shortfall": dict(zip(short, overlay.missing.tolist(), strict=True)),
            "_positions": overlay.edges,
        }
