"""Replaying a trace's input and schedule, and comparing all that it recorded."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ftgr_mpi.base.arrays import Array
from ftgr_mpi.base.errors import Interrupted
from ftgr_mpi.crashes.strategies import scheduled
from ftgr_mpi.parallel.world import World
from ftgr_mpi.run.execution import execute
from ftgr_mpi.run.journal import Batch, progress_sink
from ftgr_mpi.run.result import conclude, edge_numbers
from ftgr_mpi.scenario.assembly import Scenario
from ftgr_mpi.trace import layout
from ftgr_mpi.trace.reader import Trace, store_of
from ftgr_mpi.trace.store import Store
from ftgr_mpi.trace.writer import crash_tables, final_tables, summary_values


@dataclass(frozen=True)
class Verification:
    rounds: int  # how many were found equal
    difference: str | None  # the first one


class _DifferenceError(Exception):
    pass


def verify(trace: Trace, progress: Callable[[int, float], None] = lambda *_: None) -> Verification:
    """Of an incomplete trace, the committed rounds are compared."""
    store = store_of(trace)
    degrees = trace.input.array
    if (degrees < 0).any():
        return Verification(0, "/input/degrees holds a negative degree")
    strategy = scheduled(store.settings.network, store.faults)
    scenario = Scenario(store.settings, store.ids, degrees, strategy)
    matched = 0

    def compare_rounds(batch: Batch) -> None:
        nonlocal matched
        if batch.first_round != matched + 1:
            return  # after a difference
        length = min(len(batch), trace.round_count - matched)
        differences = []
        for name in layout.ROUNDS:
            recorded, replayed = (
                trace.column(name, matched + 1, matched + length),
                batch.columns[name],
            )
            for row in np.flatnonzero(recorded != replayed[:length])[:1].tolist():
                detail = f"{name} is {recorded[row]} in the trace and {replayed[row]} in the replay"
                differences.append((matched + row + 1, detail))
        if differences:
            number, detail = min(differences, key=lambda difference: difference[0])
            matched = number - 1
            raise _DifferenceError(f"round {number}: {detail}")
        matched += length
        if length < len(batch) and trace.complete:
            raise _DifferenceError(f"round {matched + 1} is in the replay and not in the trace")

    def is_past_the_trace() -> bool:
        return not trace.complete and matched >= trace.round_count

    try:
        sinks = [compare_rounds, progress_sink(progress)]
        outcome = execute(World(), scenario, sinks, is_past_the_trace)
        assert outcome
        if matched < trace.round_count:
            raise _DifferenceError(f"round {matched + 1} is in the trace and not in the replay")
        if trace.complete:
            result = conclude(World(), scenario, outcome)
            assert result
            tables = crash_tables(outcome.faults) | final_tables(
                outcome, edge_numbers(result, outcome)
            )
            tables |= {f"result/{k}": np.array(v) for k, v in summary_values(result).items()}
            _compare_tables(store, tables)
            if any(store.length(f"rounds/{name}") != matched for name in layout.ROUNDS):
                raise _DifferenceError(f"/rounds has rows after round {matched}, the last")
    except _DifferenceError as difference:
        return Verification(matched, str(difference))
    except Interrupted:
        if not is_past_the_trace():
            raise
    return Verification(matched, None)


def _compare_tables(store: Store, tables: dict[str, Array]) -> None:
    for name, replayed in tables.items():
        recorded = store.read(name)
        if recorded.shape != replayed.shape:
            shapes = f"{recorded.shape} in the trace and {replayed.shape} in the replay"
            raise _DifferenceError(f"/{name} has the shape {shapes}")
        if not np.array_equal(recorded, replayed):
            row = tuple(np.argwhere(recorded != replayed)[0][:1].tolist())
            raise _DifferenceError(
                f"/{name}{list(row) if row else ''} is {recorded[row]} in the trace and "
                f"{replayed[row]} in the replay"
            )
