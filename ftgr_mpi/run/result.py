"""What a caller gets back: the figures, D', and the overlay."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ftgr_mpi.base import limits
from ftgr_mpi.base.arrays import Array, Edges, Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.crashes.schedule import Crash, describe
from ftgr_mpi.degrees.ids import Id, Ids
from ftgr_mpi.degrees.sequence import Degrees, ids_of
from ftgr_mpi.engine.referee import Fate
from ftgr_mpi.files.crashes import write_crashes
from ftgr_mpi.files.graphs import write_graph
from ftgr_mpi.files.source import PathLike
from ftgr_mpi.parallel.world import World
from ftgr_mpi.realization.erdos_gallai import find_obstacle
from ftgr_mpi.realization.havel_hakimi import edge_bound
from ftgr_mpi.realization.overlay import Overlay, build_overlay, find_flaws
from ftgr_mpi.run.execution import Outcome
from ftgr_mpi.run.summary import Summary, survivor_figures
from ftgr_mpi.scenario.assembly import Scenario


@dataclass(frozen=True, kw_only=True, eq=False)
class Result(Summary):
    """The summary's figures, with D' and the graph behind them."""

    degrees: Degrees = field(repr=False)  # D'
    crashes: list[Crash] = field(repr=False)  # as they happened
    _positions: Edges | None = field(repr=False)  # the edges, as positions in D'

    @cached_property
    def edges(self) -> Array | None:
        """An (m, 2) array of IDs, or None if no graph was built."""
        return None if self._positions is None else ids_of(self.degrees).labels[self._positions]

    def neighbours(self, node: Id) -> list[Id]:
        """A node's neighbours, in the order of their IDs. KeyError if it is not in D'."""
        ids = ids_of(self.degrees)
        starts, others = self._adjacency
        if (number := ids.number(node)) is None:
            raise KeyError(node)
        return ids.names(np.sort(others[starts[number - 1] : starts[number]]) + 1)

    def to_networkx(self) -> Any:
        """The overlay as a `networkx.Graph`, isolated nodes included. Needs NetworkX."""
        import networkx

        graph = networkx.Graph()
        graph.add_nodes_from(self.degrees)
        graph.add_edges_from(ids_of(self.degrees).labels[self._graph()].tolist())
        return graph

    def save_graph(self, path: PathLike, *, force: bool = False) -> None:
        """Write .edgelist, .csv, .graphml or .npy."""
        write_graph(path, ids_of(self.degrees), self._graph(), force)

    def save_crashes(self, path: PathLike, *, force: bool = False) -> None:
        """Write the crashes as a JSON file that replays this run."""
        write_crashes(path, self.crashes, force)

    def _graph(self) -> Edges:
        if self._positions is None:
            if self.edge_count is not None:
                raise InputError("the graph is on rank 0 alone, because share_graph was off")
            cause = f"{self.reason}; try repair=True" if self.agreement else "the nodes disagree"
            raise InputError(f"there is no graph: {cause}")
        return self._positions

    @cached_property
    def _adjacency(self) -> tuple[Ints, Array]:
        ends = self._graph().ravel()
        starts = np.bincount(ends + 1, minlength=len(self.degrees) + 1).cumsum()
        return starts, ends[ends.argsort(kind="stable") ^ 1]


def check_graph_fits(scenario: Scenario) -> None:
    """Refuse before the run a graph that could not be built after it."""
    if scenario.settings.repair or find_obstacle(scenario.values) is None:
        limits.check_edges(edge_bound(scenario.values))


def conclude(world: World, scenario: Scenario | None, outcome: Outcome | None) -> Result | None:
    """Collective. Rank 0 alone brings the scenario and the outcome, and gets the result."""
    return world.on_each(lambda: _conclude(scenario, outcome) if scenario and outcome else None)


def _conclude(scenario: Scenario, outcome: Outcome) -> Result:
    """Build the overlay from the agreed D', check it, and gather the figures."""
    settings, ids, view, totals = scenario.settings, scenario.ids, outcome.view, outcome.totals
    kept_ids = Ids(ids.labels[view.nodes - 1])
    overlay, reason = None, "no node halted"
    if view.nodes.size:
        obstacle = find_obstacle(view.degrees, lambda position: kept_ids.name(position + 1))
        if outcome.agreement and (settings.repair or not obstacle):
            overlay = build_overlay(view.degrees, settings.connected)
        reason = obstacle or ""
    is_crashed = outcome.fates == Fate.CRASHED
    is_excluded = np.ones(settings.n, dtype=np.bool_)
    is_excluded[view.nodes - 1] = False
    flaws = find_flaws(overlay, realizable=not reason) if overlay else []
    return Result(
        n=settings.n,
        model=settings.model,
        capacity=settings.capacity,
        knowledge=settings.knowledge,
        shape=settings.shape,
        ranks=outcome.ranks,
        rounds=totals.rounds,
        steps=totals.steps,
        messages=totals.messages,
        bits=totals.bits,
        dropped=totals.dropped,
        max_sent=totals.max_sent,
        max_received=totals.max_received,
        crashed=ids.labels[is_crashed].tolist(),
        excluded=ids.labels[is_excluded].tolist(),
        agreement=outcome.agreement,
        violations=outcome.violations + [f"graph: {flaw}" for flaw in flaws],
        realizable=not reason,
        input_realizable=find_obstacle(scenario.values) is None,
        reason=reason or None,
        **(_graph_figures(overlay, kept_ids, is_crashed[view.nodes - 1]) if overlay else {}),
        degrees=Degrees(kept_ids, view.degrees),
        crashes=[describe(fault, ids) for fault in outcome.faults],
        _positions=overlay.edges if overlay else None,
    )


def without_graph(result: Result) -> Result:
    return replace(result, _positions=None)


def edge_numbers(result: Result, outcome: Outcome) -> Edges:
    """The edges by node number, as a trace holds them."""
    if result._positions is None:
        return np.empty((0, 2), dtype=np.int32)
    return outcome.view.nodes.astype(np.int32).take(result._positions)


def _graph_figures(overlay: Overlay, ids: Ids, is_crashed: Array) -> dict[str, Any]:
    short = np.flatnonzero(overlay.shortfall > 0)
    ends_crashed = is_crashed.take(overlay.edges)
    return {
        "edge_count": len(overlay.edges),
        "components": overlay.components,
        "fewest_components": overlay.fewest_components,
        "why_disconnected": overlay.why_disconnected,
        "edges_to_crashed": int(np.count_nonzero(ends_crashed[:, 0] | ends_crashed[:, 1])),
        **survivor_figures(overlay.edges, is_crashed),
        "shortfall": dict(
            zip(ids.names(short + 1), overlay.shortfall[short].tolist(), strict=True)
        ),
    }
