"""What a caller gets back: the figures, D', and the overlay."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ftgr_mpi.base.arrays import Array, Edges, Flags, Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.options import option
from ftgr_mpi.crashes.faults import Fault
from ftgr_mpi.crashes.schedule import Crash, describe
from ftgr_mpi.degrees.ids import Id, Ids
from ftgr_mpi.degrees.sequence import Degrees, ids_of
from ftgr_mpi.files.crashes import write_crashes
from ftgr_mpi.files.graphs import write_graph
from ftgr_mpi.files.source import PathLike
from ftgr_mpi.interface.block import View
from ftgr_mpi.parallel.world import World
from ftgr_mpi.realization.erdos_gallai import find_obstacle
from ftgr_mpi.realization.overlay import check_fits
from ftgr_mpi.realization.quality import Quality, measure_quality
from ftgr_mpi.run.conclusion import result_fields
from ftgr_mpi.run.execution import Outcome
from ftgr_mpi.run.summary import Summary
from ftgr_mpi.scenario.assembly import Scenario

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
        from ftgr_mpi.reporting.overlay_charts import as_html, draw_graph  # slow to import

        return page + as_html(draw_graph(edges, self._is_crashed, ids_of(self.degrees).texts()))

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
