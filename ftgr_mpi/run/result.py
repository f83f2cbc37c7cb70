"""What a caller gets back: the figures, D', and the overlay."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ftgr_mpi.base.arrays import Array, Edges, Flags, Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import option
from ftgr_mpi.files.crashes import write_crashes
from ftgr_mpi.files.graphs import write_graph
from ftgr_mpi.files.readers.source import PathLike
from ftgr_mpi.model.block import View
from ftgr_mpi.model.degrees import Degrees, ids_of
from ftgr_mpi.model.faults import Fault
from ftgr_mpi.model.ids import Id, Ids
from ftgr_mpi.model.judging import Fate
from ftgr_mpi.model.schedule import Crash, describe
from ftgr_mpi.overlay.components import ComponentCounts, count_components
from ftgr_mpi.overlay.connectivity import fewest_components, why_disconnected
from ftgr_mpi.overlay.construction import build_overlay, check_fits, check_overlay, is_rewired
from ftgr_mpi.overlay.erdos_gallai import find_obstacle
from ftgr_mpi.overlay.havel_hakimi import edge_batches
from ftgr_mpi.overlay.quality import Quality, measure_quality
from ftgr_mpi.parallel.world import World
from ftgr_mpi.run.execution import Outcome
from ftgr_mpi.run.scenario import Scenario
from ftgr_mpi.run.settings import Settings
from ftgr_mpi.run.summary import Summary

_DRAWN_NODES, _DRAWN_EDGES = 200, 600  # a picture of more shows nothing


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Summary):
    """What `realize` returns: all the fields of a `Summary`, with D' and the graph behind them.

    Two results are equal if their figures, D', crashes and graphs are. The methods about the graph
    raise InputError if none was built.

    >>> from ftgr_mpi import realize
    >>> result = realize({"a": 2, "b": 1, "c": 1})
    >>> result
    <Result: 3 nodes, 0 crashed, 4 rounds, realizable, 2 edges, survivors in 1 piece>
    >>> result.edges.tolist(), result.neighbours("a"), result.to_networkx().nodes["a"]
    ([['a', 'b'], ['a', 'c']], ['b', 'c'], {'crashed': False, 'wanted_degree': 2})
    """

    # Kept small, since every rank gets a copy. The public members are made from them on demand.
    _view: View
    _faults: list[Fault]
    _ids: Ids  # of all nodes
    _positions: Edges | None  # the edges, as positions in D'

    @cached_property
    def degrees(self) -> Degrees:
        """D', the degrees that the survivors agreed on, as a mapping from ID to degree."""
        nodes = np.flatnonzero(self._view.kept) + 1
        return Degrees(self._ids.subset(nodes), self._view.degrees.astype(np.int64))

    @cached_property
    def crashes(self) -> list[Crash]:
        """The crashes as they happened. Passed to `realize`, they replay the run."""
        return describe(self._faults, self._ids)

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

    def quality(
        self, *, with_crashed: bool = False, sources: int | None = None, seed: int = 0
    ) -> Quality:
        """Measure the distances between the survivors, and their largest piece as more fail.

        Parameters:
            with_crashed: Measure the graph as it was built, as if its crashed nodes were up.
            sources: How many nodes to measure distances from. By default all, or on a large
                graph a sample that takes a few seconds.
            seed: Picks that sample, and the nodes that fail.

        >>> from ftgr_mpi import realize
        >>> realize([2] * 10, connected=True).quality()
        Quality(nodes=10, mean_distance=2.78, diameter=5, reachable_share=1, sampled=False)
        """
        return measure_quality(self._graph(), ~self._is_crashed | bool(with_crashed), sources, seed)

    def to_networkx(self) -> Any:
        """The overlay as a `networkx.Graph`, isolated nodes included.

        Each node has the attributes `crashed`, and `wanted_degree`, which is its degree in D'.
        """
        import networkx

        graph = networkx.Graph()
        graph.add_nodes_from(self.degrees)
        graph.add_edges_from(ids_of(self.degrees).labels[self._graph()].tolist())
        for name, values in self._attributes().items():
            networkx.set_node_attributes(
                graph, dict(zip(graph, values.tolist(), strict=True)), name
            )
        return graph

    def save_graph(self, path: PathLike, *, force: bool = False) -> str | None:
        """Write .edgelist, .csv, .graphml or .npy. `force` replaces an existing file.

        Only GraphML holds isolated nodes, and the attributes that `to_networkx` gives. If nodes
        were left out, returns a sentence that says how many.
        """
        return write_graph(path, ids_of(self.degrees), self._graph(), force, self._attributes())

    def save_crashes(self, path: PathLike, *, force: bool = False) -> None:
        """Write the crashes as a JSON file that replays this run. `force` replaces a file."""
        write_crashes(path, describe(self._faults, self._ids, in_ranges=True), force)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Result):
            return NotImplemented
        return (
            super().__eq__(other)
            and self.crashes == other.crashes
            and all(map(np.array_equal, self._arrays(), other._arrays()))
        )

    def _repr_html_(self) -> str:
        page, edges = super()._repr_html_(), self._positions
        if edges is None or len(self.degrees) > _DRAWN_NODES or len(edges) > _DRAWN_EDGES:
            return page
        from ftgr_mpi.reporting.overlay_charts import graph_as_html  # slow to import

        return page + graph_as_html(edges, self._is_crashed, ids_of(self.degrees).texts())

    def _arrays(self) -> list[Any]:
        return [ids_of(self.degrees).labels, self.degrees.array, self._positions]

    def _attributes(self) -> dict[str, Array]:
        return {"crashed": self._is_crashed, "wanted_degree": self.degrees.array}

    def _graph(self) -> Edges:
        if self._positions is None:
            if self.edge_count is not None:
                raise InputError("the graph is on rank 0 alone, because share_graph was off")
            cause = f"{self.reason}; try {option('repair', True)}"
            raise InputError(
                f"there is no graph: {self.violations[0] if self.violations else cause}"
            )
        return self._positions

    @cached_property
    def _is_crashed(self) -> Flags:
        """By position in D'."""
        is_crashed = np.zeros(self.n + 1, dtype=np.bool_)
        for fault in self._faults:
            is_crashed[fault.node : fault.node + fault.size] = True
        return is_crashed[1:][self._view.kept]

    @cached_property
    def _adjacency(self) -> tuple[Ints, Array]:
        ends = self._graph().ravel()
        starts = np.bincount(ends + 1, minlength=len(self.degrees) + 1).cumsum()
        return starts, ends[ends.argsort(kind="stable") ^ 1]


def check_graph_fits(scenario: Scenario) -> None:
    """Refuse before the run a graph that could not be built after it."""
    settings = scenario.settings
    if settings.repair or find_obstacle(scenario.values) is None:
        check_fits(scenario.values, settings.shape, settings.connected)


def conclude(world: World, scenario: Scenario | None, outcome: Outcome | None) -> Result | None:
    """Collective. Rank 0 alone brings the scenario and the outcome, and gets the result."""
    fields = result_fields(world, scenario, outcome)
    return Result(**fields) if fields else None


def without_graph(result: Result) -> Result:
    return replace(result, _positions=None)


def edge_numbers(result: Result, outcome: Outcome) -> Edges:
    """The edges by node number, as a trace holds them."""
    if result._positions is None:
        return np.empty((0, 2), dtype=np.int32)
    return outcome.view.nodes.astype(np.int32, copy=False)[result._positions]


# Building and checking the overlay, with the work shared between ranks.
#
# Rank 0 builds the graph and checks it. Counting its pieces takes about as long, so the last rank
# does that meanwhile, from edges that it works out from D' and never stores. A rewired graph cannot
# be had without storing it, so rank 0 counts that itself.


@dataclass(frozen=True, eq=False)
class OverlayRequest:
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


def build(
    world: World, overlay_request: OverlayRequest | None
) -> tuple[Overlay, ComponentCounts] | None:
    """Collective. Rank 0 alone brings the request, if there is one, and gets the overlay."""
    is_shared = (
        overlay_request is not None
        and world.size > 1
        and not is_rewired(overlay_request.settings.shape, overlay_request.settings.connected)
    )
    shared = world.bcast(overlay_request if is_shared else None)
    overlay = None

    def work() -> ComponentCounts | None:
        nonlocal overlay
        if overlay_request:
            overlay = _build_and_check(overlay_request)
            return None if shared else count_components([overlay.edges], overlay_request.is_crashed)
        if shared and world.rank == world.size - 1:
            return count_components(edge_batches(shared.degrees), shared.is_crashed)
        return None

    counts = world.allgather(world.on_each(work))[-1 if shared else 0]
    return (overlay, counts) if overlay and counts else None


def _build_and_check(overlay_request: OverlayRequest) -> Overlay:
    settings, degrees = overlay_request.settings, overlay_request.degrees
    edges = build_overlay(degrees, settings.shape, settings.connected, settings.seed)
    return Overlay(edges, *check_overlay(degrees, edges, overlay_request.realizable))


# From what the protocol did to the fields of a result.


def result_fields(
    world: World, scenario: Scenario | None, outcome: Outcome | None
) -> dict[str, Any] | None:
    """Collective, and free of side effects. Rank 0 alone brings anything, and gets the fields."""
    agreed = world.on_root(lambda: _Agreed(scenario, outcome) if scenario and outcome else None)
    built = build(world, agreed.overlay_request if agreed else None)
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
        has_halted = bool(outcome.coordinator.halted)
        self.reason = why_unrealizable(
            self.degrees, has_halted, lambda at: scenario.ids.name(view.nodes[at])
        )
        self.overlay_request = None
        is_valid = not any(text.startswith("validity") for text in outcome.violations)
        if (
            outcome.agreement
            and is_valid
            and self.degrees.size
            and (settings.repair or not self.reason)
        ):
            check_fits(self.degrees, settings.shape, settings.connected)
            self.overlay_request = OverlayRequest(
                settings, self.degrees, self.is_crashed, not self.reason
            )

    def fields(self, built: tuple[Overlay, ComponentCounts] | None) -> dict[str, Any]:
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

    def _graph_fields(self, overlay: Overlay, counts: ComponentCounts) -> dict[str, Any]:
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
