"""The main job, as one call."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from ftgr_mpi.crashes.adversary import Adversary
from ftgr_mpi.degrees.sequence import as_degrees
from ftgr_mpi.files.source import PathLike
from ftgr_mpi.parallel.guard import guard
from ftgr_mpi.parallel.launcher import world_of
from ftgr_mpi.run.execution import execute
from ftgr_mpi.run.journal import Sink, progress_sink
from ftgr_mpi.run.result import Result, check_graph_fits, conclude, edge_numbers, without_graph
from ftgr_mpi.scenario.assembly import Crashes, Scenario, build_scenario


def realize(
    degrees: Any,
    *,
    comm: Any = None,
    model: str = "cc",
    capacity: int | None = None,
    knowledge: str = "kt1",
    crashes: Crashes | None = None,
    adversary: str | Adversary | None = None,
    faults: int | None = None,
    seed: int = 0,
    repair: bool = False,
    connected: bool = False,
    shape: str = "havel-hakimi",
    reading: str | None = None,
    trace: PathLike | None = None,
    force: bool = False,
    progress: Callable[[int, float], None] | None = None,
    stop: Callable[[], bool] | None = None,
    share_graph: bool = True,
) -> Result:
    """Have the nodes agree on their degrees despite crashes, and build the overlay.

    `degrees` is a list, iterator, array, mapping from ID to degree, or NetworkX graph. With an
    mpi4py communicator the call is collective: rank 0's arguments count, and every rank gets the
    result or the error. docs/python.md describes the options.

    >>> result = realize([2, 2, 2, 2], crashes=[{"node": 4, "round": 1, "reaches": "none"}])
    >>> result.excluded, result.edges.tolist()
    ([4], [[1, 2], [1, 3], [2, 3]])

    Raises InputError for bad input, and Interrupted once `stop()` is true on any rank.
    """
    world = world_of(comm)
    sinks: list[Sink] = [progress_sink(progress)] if progress else []
    writer = None

    def prepare() -> Scenario:
        nonlocal writer
        scenario = build_scenario(
            as_degrees(degrees),
            crashes,
            adversary,
            world.size,
            model=model,
            capacity=capacity,
            knowledge=knowledge,
            faults=faults,
            seed=seed,
            repair=repair,
            connected=connected,
            shape=shape,
            reading=reading,
        )
        check_graph_fits(scenario)
        if trace is not None:
            from ftgr_mpi.trace.writer import TraceWriter  # h5py is slow to import

            writer = cleanup.enter_context(TraceWriter(trace, scenario, world, force))
            sinks.append(writer.append)
        return scenario

    def finish() -> None:
        if writer and outcome and result:
            writer.finish(outcome, result, edge_numbers(result, outcome))

    with guard(world), ExitStack() as cleanup:
        scenario = world.on_root(prepare)
        outcome = execute(world, scenario, sinks, stop or (lambda: False))
        result = conclude(world, scenario, outcome)
        world.on_root(finish)
        shared = world.share(result and (result if share_graph else without_graph(result)))
        return result or shared
