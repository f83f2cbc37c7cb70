"""How long a run will be, for the progress that it reports and the warning that it gives."""

import logging
from collections.abc import Callable, Sequence

from ftgr_mpi.model.faults import Fault, count_crashes
from ftgr_mpi.model.strategies import Scheduled
from ftgr_mpi.run.round_table import RoundRows
from ftgr_mpi.run.scenario import Scenario

_STEPS_PER_UNSEEN_CRASH = 2
_LARGE_TRACE = 2 * 10**9  # bytes


def expected_rounds(scenario: Scenario, happened: Sequence[Fault] = ()) -> int:
    settings, strategy, unseen = scenario.settings, scenario.strategy, 0
    if isinstance(strategy, Scheduled):
        happened = strategy.faults
    else:
        unseen = max(0, (settings.faults or 0) - count_crashes(happened))
    steps = scenario.protocol.forecast(settings.network, happened)
    return (steps + _STEPS_PER_UNSEEN_CRASH * unseen) * settings.network.rounds_per_step


def warn_of_a_large_trace(scenario: Scenario) -> None:
    per_round = 8 * (9 + len(scenario.protocol.columns))
    size = 45 * scenario.settings.n + per_round * expected_rounds(scenario)
    if size > _LARGE_TRACE:
        logging.getLogger("ftgr_mpi").warning("the trace may take about %.0f GB", size / 10**9)


class ProgressSink:
    """Reports the round, and an estimate of the share of the run that is done. That never falls."""

    def __init__(self, scenario: Scenario, report: Callable[[int, float], None]) -> None:
        self._scenario, self._report = scenario, report
        self._happened: list[Fault] = []
        self._expected = expected_rounds(scenario)
        self._done = 0.0

    def __call__(self, round_rows: RoundRows) -> None:
        if round_rows.faults:
            self._happened += round_rows.faults
            self._expected = expected_rounds(self._scenario, self._happened)
        last = round_rows.first_round + len(round_rows) - 1
        is_over = (
            round_rows.columns["halted"][-1] + round_rows.columns["crashed"][-1]
            == self._scenario.settings.n
        )
        self._done = 1.0 if is_over else max(self._done, min(0.99, last / self._expected))
        self._report(last, self._done)
