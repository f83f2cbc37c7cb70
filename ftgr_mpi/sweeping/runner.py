"""Running a sweep's points, each whole on one rank."""

from collections.abc import Callable
from contextlib import suppress

from ftgr_mpi.base.errors import Interrupted
from ftgr_mpi.degrees.sequence import as_degrees
from ftgr_mpi.parallel.world import World
from ftgr_mpi.protocols.paper import bounds
from ftgr_mpi.realization.erdos_gallai import find_obstacle
from ftgr_mpi.run.execution import execute
from ftgr_mpi.scenario.assembly import build_scenario
from ftgr_mpi.sweeping.plan import Point, generate_degrees
from ftgr_mpi.sweeping.table import Row, SweepTable


def run_points(
    points: list[Point],
    table: SweepTable | None,
    progress: Callable[[int, float], None] | None,
    stop: Callable[[], bool] | None,
) -> list[Row]:
    """The rows of as many points as finish before a stop. Each is on disk once it is done."""
    rows = []
    with suppress(Interrupted):
        for point in points:
            rows.append(measure(point, lambda: bool(stop and stop())))
            if table:
                table.parts.note_run(rows[-1])
            if progress:
                progress(len(rows), len(rows) / len(points))
    return rows


def measure(point: Point, should_stop: Callable[[], bool]) -> Row:
    """A sweep measures the protocol, so it builds no graph."""
    degrees = as_degrees(generate_degrees(point))
    options = {"model": point.model, "faults": point.faults, "seed": point.seed}
    scenario = build_scenario(degrees, None, point.adversary, 1, **options)
    outcome = execute(World(), scenario, should_stop=should_stop)
    assert outcome
    totals, crashed = outcome.totals, len(outcome.faults)
    exceeded = bounds.exceeded(point.n, crashed, totals.steps, totals.messages)
    return point._asdict() | {
        "capacity": scenario.settings.capacity or 0,
        "crashed": crashed,
        "excluded": point.n - len(outcome.view.nodes),
        "rounds": totals.rounds,
        "steps": totals.steps,
        "messages": totals.messages,
        "bits": totals.bits,
        "realizable": find_obstacle(outcome.view.degrees) is None,
        "passed": not exceeded and not outcome.violations,
    }
