"""What replaying a trace showed."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import h5py
import numpy as np

from ftgr_mpi.base.arrays import Array
from ftgr_mpi.base.errors import Interrupted, ProtocolError
from ftgr_mpi.base.phrases import counted, quoted
from ftgr_mpi.model.faults import Fault, compact, count_crashes, singly
from ftgr_mpi.model.protocol import Protocol
from ftgr_mpi.model.strategies import Scheduled
from ftgr_mpi.parallel.world import World
from ftgr_mpi.run.execution import Outcome, execute
from ftgr_mpi.run.result import conclude, edge_numbers
from ftgr_mpi.run.round_table import RoundRows
from ftgr_mpi.run.scenario import Scenario, check_size
from ftgr_mpi.run.summary import Summary
from ftgr_mpi.trace import layout, writer
from ftgr_mpi.trace.replay import Replay, replay_to_store
from ftgr_mpi.trace.trace_file import TraceFile


@dataclass(frozen=True)
class Verification:
    """The verdict of `verify`. It is true if `verified` is, and prints as one sentence.

    Attributes:
        complete: Whether the run had finished. If not, only its committed rounds were compared.
        rounds: How many rounds were found equal.
        difference: The first difference from the replay, or None.
        violations: The self-checks that failed in the replay of a complete run.

    >>> print(Verification(complete=False, rounds=7, difference=None, violations=[]))
    The run is incomplete. So far, 7 rounds match a replay.
    """

    complete: bool
    rounds: int
    difference: str | None
    violations: list[str]

    @property
    def verified(self) -> bool:
        """Whether the trace is complete, equals its replay, and records no violation."""
        return self.complete and not self.difference and not self.violations

    def to_dict(self) -> dict[str, Any]:
        """The object that `ftgr verify --json` prints."""
        return {"verified": self.verified} | vars(self)

    def __bool__(self) -> bool:
        return self.verified

    def __str__(self) -> str:
        rounds = counted(self.rounds, "round")
        if self.difference:
            return f"The trace differs from its replay: {self.difference}."
        if not self.complete:
            return f"The run is incomplete. So far, {rounds} match a replay."
        if self.violations:
            return f"The trace is true, and records a violation of {self.violations[0]}."
        return f"Verified: {rounds}, D' and the graph match a replay."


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
            yield from differences(trace_file, self._scenario)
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
        tables = writer.final_tables(self._scenario, outcome, edge_numbers(result, outcome))
        tables |= {f"result/{k}": np.array(v) for k, v in writer.figures(result).items()}
        for name, replayed in tables.items():
            yield from _table_differences(name, trace_file.read(name), replayed)
        for name in trace_file.columns:
            if trace_file.read(f"rounds/{name}", slice(self._matched, self._matched + 1)).size:
                yield f"/rounds/{name} has rows after round {self._matched}, the last"
        if false := false_remark(trace_file.wording, result):
            yield f"/result/{false} is not what the replay finds"
        if not layout.is_intact(trace_file.wording):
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


def differences(trace_file: TraceFile, scenario: Scenario) -> Iterator[str]:
    """`trace_file` must be `reading`."""
    file, version = trace_file.file, trace_file.version
    has_texts = not trace_file.ids.are_machine_integers
    types = {name: code for name, (code, _) in layout.growing(scenario.protocol).items()}
    types |= {name: code for name, (code, _) in layout.SINGLE.items()}
    types |= {"input/ids": h5py.string_dtype() if has_texts else "i8", "input/degrees": "i8"}
    types = {name: code for name, code in types.items() if layout.is_in_version(name, version)}
    parameters = writer.parameters(scenario)
    for name in layout.PARAMETERS_NEW_IN_2 if version == 1 else ():
        del parameters[name]

    # A type in place of a value marks a label, which no replay can confirm.
    attributes: dict[str, dict[str, Any]] = {name.rpartition("/")[0]: {} for name in types}
    attributes |= {name: {"description": str} for name in types}
    attributes[""] = {"format": layout.FORMAT, "format_version": max(version, 1)}
    attributes[""] |= {"protocol_description": str} if version > 1 else {}
    attributes["software"] = dict.fromkeys(writer.SOFTWARE, str)
    attributes["parameters"] = parameters | {"ranks": int}
    attributes["input/ids"] |= {"are_integers": bool} if has_texts else {}

    groups = [group for group in attributes if group not in types]
    found = {
        f"{group}/{name}".lstrip("/") for group in groups for name in file.get(f"/{group}", ())
    }
    yield from _missing(found | {""}, set(attributes), "/{}")
    for name, code in types.items():
        recorded, replayed = (
            _type_name(t) for t in (trace_file.item(name).dtype, np.dtype(code).base)
        )
        if recorded != replayed:
            yield differing(f"the type of /{name}", recorded, replayed)
    for name, expected in attributes.items():
        yield from _attribute_differences(name, trace_file.item(name or "/").attrs, expected)


def differing(what: str, recorded: object, replayed: object) -> str:
    return f"{what} is {recorded} in the trace and {replayed} in the replay"


def _attribute_differences(owner: str, found: Any, expected: Mapping[str, Any]) -> Iterator[str]:
    yield from _missing(set(found), set(expected), f"the attribute {{}} of /{owner}")
    for name, replayed in expected.items():
        recorded = value.item() if isinstance(value := found[name], np.generic) else value
        is_label = isinstance(replayed, type)
        if type(recorded) is not (replayed if is_label else type(replayed)):
            yield f"the attribute {name} of /{owner} has the wrong type"
        elif not is_label and recorded != replayed:
            yield differing(f"{name} in /{owner}", quoted(recorded), quoted(replayed))


def _missing(recorded: set[str], replayed: set[str], what: str) -> Iterator[str]:
    for name in sorted(recorded ^ replayed):
        has, lacks = ("trace", "replay") if name in recorded else ("replay", "trace")
        yield f"{what.replace('{}', name)} is in the {has} and not in the {lacks}"


def _type_name(dtype: np.dtype[Any]) -> str:
    names = h5py.check_enum_dtype(dtype)
    return f"{dtype.name} {dict(sorted(names.items()))}" if names else dtype.name


_WORDINGS_1 = {
    "reason": r"the degree \d+ of node .+ is too large for the \d+ other nodes left"
    r"|the degrees have an odd sum|no node halted|the Erdős–Gallai inequality fails at k = \d+: "
    r"the k largest degrees sum to \d+, and at most \d+ can be met",
    "why_disconnected": r"[\d,]+ (?:node has|nodes have) degree 0"
    r"|joining [\d,]+ nodes takes [\d,]+ edges, not [\d,]+",
    "violations": r"agreement: nodes .+ hold different D'|termination: node .+ never halted"
    r"|validity: D' (?:lacks the survivor|has the wrong degree for node) .+"
    r"|one-active: \d+ nodes were active at once|capacity: [\d,]+ messages were dropped",
}


def false_remark(wording: Mapping[str, bytes], summary: Summary) -> str | None:
    """The name of a sentence that is neither the replay's nor an earlier wording of it."""
    replayed = writer.sealed(summary)
    for name in layout.REMARKS:
        theirs, ours = (texts[name].decode(errors="ignore") for texts in (wording, replayed))
        if "seal" in wording:
            is_reworded = layout.is_intact(wording)
        else:
            is_reworded = _is_old(name, theirs) and not _is_old(name, ours)
            is_reworded &= _figures(theirs) <= _figures(ours)
        if theirs != ours and not (is_reworded and _gist(name, theirs) == _gist(name, ours)):
            return name
    return None


def _is_old(name: str, text: str) -> bool:
    return all(
        re.fullmatch(_WORDINGS_1[name], part) for part in re.split(r"\n|, and (?!at )", text)
    )


def _gist(name: str, text: str) -> object:
    """What no rewording changes: whether there is a sentence, and which checks failed."""
    checks = {line.partition(":")[0] for line in text.splitlines()}
    return checks if name == "violations" else bool(text)


def _figures(text: str) -> set[str]:
    return set(re.findall(r"\d+", text.replace(",", "")))
