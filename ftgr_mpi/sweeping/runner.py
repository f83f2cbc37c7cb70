"""Running a sweep's points, each whole on one rank."""

from collections.abc import Callable, Mapping

from ftgr_mpi.base.errors import Interrupted, ProtocolError
from ftgr_mpi.model.degrees import as_degrees
from ftgr_mpi.model.faults import count_crashes
from ftgr_mpi.model.judging import Fate, judge_cost
from ftgr_mpi.model.protocol import Protocol
from ftgr_mpi.overlay.degree_sequences import find_obstacle
from ftgr_mpi.parallel.world import World
from ftgr_mpi.run.execution import execute
from ftgr_mpi.run.scenario import Scenario, build_scenario
from ftgr_mpi.run.settings import Settings
from ftgr_mpi.sweeping.plan import Point, generate_degrees
from ftgr_mpi.sweeping.protocols import Loaded
from ftgr_mpi.sweeping.rows import Row, as_row, bound_columns, storable
from ftgr_mpi.sweeping.table import SweepTable


def run_points(
    points: list[Point],
    protocols: Mapping[str, Loaded],
    table: SweepTable | None,
    progress: Callable[[int, float], None] | None,
    stop: Callable[[], object] | None,
) -> tuple[list[Row], ProtocolError | None]:
    """The rows of the points that finish before a stop or a protocol's mistake, and that mistake.

    Each row is on disk once it is done.
    """
    rows: list[Row] = []
    for point in points:
        try:
            rows.append(measure(point, protocols[point.protocol], stop))
        except Interrupted:
            break
        except ProtocolError as mistake:
            return rows, ProtocolError(f"in the run with {point}: {mistake}")
        if table:
            table.parts.note_run(rows[-1])
        if progress:
            progress(len(rows), len(rows) / len(points))
    return rows, None


def scenario_of(point: Point, protocol: Protocol) -> Scenario:
    settings = Settings(model=point.model, faults=point.faults, seed=point.seed)
    degrees = as_degrees(generate_degrees(point))
    return build_scenario(degrees, protocol, settings, adversary=point.adversary)


def measure(point: Point, loaded: Loaded, stop: Callable[[], object] | None) -> Row:
    """A sweep measures the protocol, so it builds no graph."""
    protocol, node_type = loaded.protocol, loaded.protocol.node
    scenario = scenario_of(point, protocol)
    outcome = execute(World(), protocol, scenario, should_stop=stop)
    assert outcome
    if (outcome.fates == Fate.RUNNING).any():  # each larger run would take far longer to give up
        raise ProtocolError(outcome.violations[0])
    totals, crashed = outcome.totals, count_crashes(outcome.faults)
    bounds = bound_columns(node_type, point.n, crashed)
    exceeded = judge_cost(node_type, point.n, crashed, totals.steps, totals.messages)
    violations = [*outcome.violations, *exceeded]
    results = {
        "capacity": scenario.settings.capacity or 0,
        "crashed": crashed,
        "excluded": point.n - len(outcome.view.nodes),
        "rounds": totals.rounds,
        "steps": totals.steps,
        "messages": totals.messages,
        "bits": totals.bits,
        "realizable": find_obstacle(outcome.view.degrees) is None,
        "passed": not violations,
        "code": loaded.code,
        **bounds,
        "violation": storable(violations[0]) if violations else "",
    }
    return as_row(point._asdict() | results)
