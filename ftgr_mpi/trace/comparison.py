"""Running a trace's input and crashes again, and comparing all that it recorded."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from ftgr_mpi.base.arrays import Array
from ftgr_mpi.base.errors import Interrupted, ProtocolError
from ftgr_mpi.base.phrases import counted
from ftgr_mpi.model.faults import Fault, compact, count_crashes, singly
from ftgr_mpi.model.protocol import Protocol
from ftgr_mpi.model.strategies import Scheduled
from ftgr_mpi.parallel.world import World
from ftgr_mpi.run.execution import Outcome, execute
from ftgr_mpi.run.result import conclude, edge_numbers
from ftgr_mpi.run.round_table import RoundRows
from ftgr_mpi.run.scenario import Scenario, check_size
from ftgr_mpi.trace import contents, remarks, structure
from ftgr_mpi.trace.replay import Replay
from ftgr_mpi.trace.replays import replay_to_store
from ftgr_mpi.trace.structure import differing
from ftgr_mpi.trace.trace_file import TraceFile
from ftgr_mpi.trace.verification import Verification


class _DifferenceError(Exception):
    pass


class Comparison:
    def __init__(
        self,
        trace_file: TraceFile,
        protocol: Protocol,
        progress: Callable[[int, float], None] | None,
    ) -> None:
        self._trace_file, self._progress = trace_file, progress
        self._scenario = _scenario(trace_file, protocol)
        self._matched = 0  # rounds
        self._faults: list[Fault] = []
        self._violations: list[str] = []

    def verdict(self) -> Verification:
        difference = next(self._differences(), None)
        return Verification(self._trace_file.complete, self._matched, difference, self._violations)

    def _differences(self) -> Iterator[str]:
        trace_file = self._trace_file
        with trace_file.reading():
            yield from structure.differences(trace_file, self._scenario)
        yield from _unexplained_crashes(trace_file)
        check_size(self._scenario)
        outcome = None
        try:
            world, protocol = World(), self._scenario.protocol
            outcome = execute(world, protocol, self._scenario, [self._compare], self._is_past)
        except _DifferenceError as difference:
            yield str(difference)
        except ProtocolError as error:
            if not self._is_past():
                yield f"after round {self._matched} the replay fails: {error}"
        except Interrupted:
            if not self._is_past():
                raise
        if self._matched < trace_file.round_count:
            yield f"round {self._matched + 1} is in the trace and not in the replay"
        if (happened := compact(self._faults)) != trace_file.faults:
            pairs = enumerate(zip_longest(singly(happened), singly(trace_file.faults)))
            row = next(row for row, (ours, theirs) in pairs if ours != theirs)
            yield f"row {row} of /crashes is not the crash that happens in the replay"
        if outcome and trace_file.complete:
            yield from self._final_differences(outcome)

    def _is_past(self) -> bool:
        return not self._trace_file.complete and self._matched >= self._trace_file.round_count

    def _compare(self, round_rows: RoundRows) -> None:
        trace_file, matched = self._trace_file, self._matched
        if round_rows.first_round != matched + 1:
            return  # after a difference
        length = min(len(round_rows), trace_file.round_count - matched)
        differences = []
        for name, replayed in round_rows.columns.items():
            recorded = trace_file.column(name, matched + 1, matched + length)
            for row in np.flatnonzero(recorded != replayed[:length])[:1].tolist():
                differences.append((row, differing(name, recorded[row], replayed[row])))
        if differences:
            row, detail = min(differences, key=lambda difference: difference[0])
            self._matched += row
            raise _DifferenceError(f"round {self._matched + 1}: {detail}")
        self._matched += length
        self._faults += [
            fault for fault in round_rows.faults if fault.round <= trace_file.round_count
        ]
        if length < len(round_rows) and trace_file.complete:
            raise _DifferenceError(
                f"round {self._matched + 1} is in the replay and not in the trace"
            )
        if self._progress:
            self._progress(self._matched, self._matched / max(1, trace_file.round_count))

    def _final_differences(self, outcome: Outcome) -> Iterator[str]:
        trace_file = self._trace_file
        result = conclude(World(), self._scenario, outcome)
        assert result
        self._violations = result.violations
        tables = contents.final_tables(self._scenario, outcome, edge_numbers(result, outcome))
        tables |= {f"result/{k}": np.array(v) for k, v in contents.figures(result).items()}
        for name, replayed in tables.items():
            yield from _table_differences(name, trace_file.read(name), replayed)
        for name in trace_file.columns:
            if trace_file.read(f"rounds/{name}", slice(self._matched, self._matched + 1)).size:
                yield f"/rounds/{name} has rows after round {self._matched}, the last"
        if false := remarks.false_remark(trace_file.wording, result):
            yield f"/result/{false} is not what the replay finds"
        if not remarks.is_intact(trace_file.wording):
            yield "/replay or /result/seal was altered"
        if stored := trace_file.wording["replay"]:
            again = replay_to_store(self._scenario, outcome)
            with trace_file.reading():
                if not again or Replay.decode(again).facts() != Replay.decode(stored).facts():
                    yield "/replay does not have the deliveries and decisions of the replay"


def _scenario(trace_file: TraceFile, protocol: Protocol) -> Scenario:
    """A named adversary plays again, unless ranks died under it."""
    node = protocol.node
    # Version 0.1.0 recorded any limit on words as CONGEST, and its traces must still verify.
    is_congest = protocol.is_congest or (trace_file.settings.congest and node.max_words is not None)
    settings = replace(trace_file.settings, paced=node.paced, congest=is_congest)
    maker = None if trace_file.lost else protocol.adversaries.get(settings.adversary or "")
    network, budget = settings.network, settings.faults or 0
    strategy = (
        maker(network, budget, settings.seed) if maker else Scheduled(network, trace_file.faults)
    )
    return Scenario(settings, protocol, trace_file.ids, trace_file.degrees, strategy)


def _unexplained_crashes(trace_file: TraceFile) -> Iterator[str]:
    """A dead rank's nodes crash at once, reaching nobody. All other crashes count in the budget."""
    budget, spent = trace_file.settings.faults, count_crashes(trace_file.faults)
    for rank, when in trace_file.lost.items():
        dead = sum(len(trace_file.died_with(rank, fault)) for fault in trace_file.faults)
        spent -= dead
        if trace_file.complete and when:
            hosted = trace_file.nodes_of(rank)
            ends = trace_file.read("nodes/last_round", slice(hosted.start - 1, hosted.stop - 1))
            if ends.max(initial=0) > when or np.count_nonzero(ends == when) != dead:
                yield f"rank {rank} is lost in round {when}, but its nodes do not crash then"
    if budget is not None and spent > budget:
        yield f"{counted(spent, 'crash', 'crashes')} are over the adversary's budget of {budget}"


def _table_differences(name: str, recorded: Array, replayed: Array) -> Iterator[str]:
    if recorded.shape != replayed.shape:
        yield differing(f"the shape of /{name}", recorded.shape, replayed.shape)
    elif not np.array_equal(recorded, replayed):
        row = tuple(np.argwhere(recorded != replayed)[0][:1].tolist())
        yield differing(f"/{name}{list(row) if row else ''}", recorded[row], replayed[row])
