"""A small run node by node and round by round: the detail that the round table lacks."""

import io
import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from ftgr_mpi.base.errors import InputError, ProtocolError
from ftgr_mpi.base.node_sets import ranges_of
from ftgr_mpi.base.phrases import kind_name
from ftgr_mpi.hosting.simulation import RoundLog, Simulation, StepLog, addressed
from ftgr_mpi.model.blame import in_one_line
from ftgr_mpi.model.faults import Fault
from ftgr_mpi.model.messages import Message
from ftgr_mpi.model.narration import Moment
from ftgr_mpi.model.node import Node
from ftgr_mpi.model.strategies import Scheduled
from ftgr_mpi.protocols.registry import BUILT_IN, find_protocol
from ftgr_mpi.run.execution import Outcome
from ftgr_mpi.run.scenario import Scenario
from ftgr_mpi.trace import layout
from ftgr_mpi.trace.layout import printable
from ftgr_mpi.trace.trace_file import TraceFile

MAX_NODES = 32
MAX_ROUNDS = 1500


class Sending(NamedTuple):
    """One node's messages of one round."""

    sender: int
    kind: str
    leads: bool
    is_broadcast: bool
    is_cut: bool  # whether its crash kept any message of the step from going out
    heard_by: list[int]  # the running nodes that got one
    dropped_by: list[int]  # over the cap


class Row(NamedTuple):
    """One node at the end of a round, in words."""

    says: str
    heard: str
    why: str
    state: dict[str, str]


class Frame(NamedTuple):
    """One round. The rows are those that differ from the round before."""

    sendings: list[Sending]
    decisions: list[tuple[int, list[int]]]  # each node that halts, with the nodes of its D'
    rows: list[tuple[int, Row]]


@dataclass(frozen=True)
class Replay:
    frames: list[Frame]  # the first is before round 1

    def encode(self) -> bytes:
        return json.dumps(self.frames, separators=(",", ":")).encode()

    @classmethod
    def decode(cls, data: bytes) -> "Replay":
        return cls(
            [
                Frame(
                    [Sending(*sending) for sending in sendings],
                    [(node, view) for node, view in decisions],
                    [(node, Row(*row)) for node, row in rows],
                )
                for sendings, decisions, rows in json.loads(data)
            ]
        )

    def facts(self) -> object:
        """All that does not depend on wording."""
        return [frame[:2] for frame in self.frames]

    def views(self) -> dict[int, list[int]]:
        return {node: view for frame in self.frames for node, view in frame.decisions}

    def last_row(self, node: int) -> Row:
        return next(row for f in reversed(self.frames) for owner, row in f.rows if owner == node)


def is_small(n: int, rounds: int) -> bool:
    return n <= MAX_NODES and 0 < rounds <= MAX_ROUNDS


_LONGEST_TEXT = 400
_MOST_HEADINGS = 12


class Replayer:
    def __init__(self, scenario: Scenario, faults: Sequence[Fault]) -> None:
        self._protocol, self._names = scenario.protocol, scenario.ids.texts()
        self._network = scenario.settings.network
        self._strategy = Scheduled(self._network, faults)
        self._simulation = Simulation.of(self._protocol, scenario.rules, scenario.values.tolist())
        self._simulation.start()
        self._running = set(self._simulation.nodes)
        self._rows: dict[int, Row] = {}
        self._spoken: dict[int, dict[str, str]] = {}  # each state between speaking and hearing
        self.messages: list[int] = []  # in each round so far

    def frames(self) -> Iterator[Frame]:
        yield Frame(
            [], [], self._changed({v: Row("", "", "", self._state(v)) for v in self._running})
        )
        for step in self._simulation.play(self._strategy, self._note_spoken):
            inboxes: dict[int, dict[int, Message]] = defaultdict(dict)
            says = {node: self._says(step, node) for node in self._running}
            for log in step.rounds:
                self.messages.append(log.messages)
                crashing = {fault.node for fault in log.faults}
                self._running -= crashing
                sendings = list(self._sendings(step, log, inboxes))
                rows = {v: Row(says[v], "", self._crash(step, v), {}) for v in crashing}
                is_last = log is step.rounds[-1]
                for v in self._running:
                    why = self._explanation(step, v, inboxes[v]) if is_last else ""
                    state = self._state(v) if is_last else self._spoken[v]
                    rows[v] = Row(says[v], self._nodes(sorted(inboxes[v]), v), why, state)
                halting = sorted(self._running - self._simulation.running) if is_last else []
                self._running -= {*halting}
                yield Frame(sendings, [(v, self._view(v)) for v in halting], self._changed(rows))

    def _note_spoken(self, step: StepLog) -> None:
        if self._network.rounds_per_step > 1:
            self._spoken = {node: self._state(node) for node in self._running}

    def _changed(self, rows: dict[int, Row]) -> list[tuple[int, Row]]:
        changed = sorted((node, row) for node, row in rows.items() if row != self._rows.get(node))
        self._rows |= rows
        return changed

    def _sendings(
        self, step: StepLog, log: RoundLog, inboxes: dict[int, dict[int, Message]]
    ) -> Iterator[Sending]:
        arrivals: Counter[int] = Counter()
        cap, crashing = self._network.capacity, {fault.node for fault in log.faults}
        for sender, sent in log.sent.items():
            batch = step.said[sender][0]
            arrivals.update(sent.keys())
            arrived = sorted(self._running.intersection(sent))
            dropped_by = [node for node in arrived if cap and arrivals[node] > cap]
            heard_by = [node for node in arrived if node not in dropped_by]
            for node in heard_by:
                inboxes[node][sender] = sent[node]
            is_cut = sender in crashing and len(step.reached(sender)) < len(
                self._meant(step, sender)
            )
            if sent or is_cut or self._network.rounds_per_step == 1:
                kinds = sorted({kind_name(type(m)) for m in sent.values() or [batch.message]})
                kind = "+".join(self._protocol.narrator.kind_words.get(k, k) for k in kinds)
                is_broadcast = batch.receivers is None
                yield Sending(sender, kind, batch.leads, is_broadcast, is_cut, heard_by, dropped_by)

    def _meant(self, step: StepLog, sender: int) -> dict[int, Message]:
        return addressed(step.said.get(sender, []), range(1, self._network.n + 1))

    def _says(self, step: StepLog, node: int) -> str:
        if node not in step.said:
            return ""
        if step.said[node][0].receivers is None:
            return self._tell(step.said[node][0].message)
        receivers = defaultdict(list)
        for receiver, message in sorted(self._meant(step, node).items()):
            receivers[self._tell(message)].append(receiver)
        return _short(
            "; ".join(f"{text} to {self._nodes(to, node)}" for text, to in receivers.items())
        )

    def _crash(self, step: StepLog, node: int) -> str:
        if node not in step.said:
            return "Crashes while it is silent."
        reached = self._nodes(step.reached(node), node) or "nobody"
        return f"Crashes as it speaks. What it said went out to {reached}."

    def _explanation(self, step: StepLog, node: int, inbox: dict[int, Message]) -> str:
        said = step.said[node][0].message if node in step.said else None
        moment = Moment(self._simulation.nodes[node], step.number, said, inbox, self._name)
        return self._protocol.narrator.explanation(moment)

    def _view(self, node: int) -> list[int]:
        return sorted(Node.decision(self._simulation.nodes[node]) or ())

    def _state(self, node: int) -> dict[str, str]:
        try:
            state = self._protocol.node.describe(self._simulation.nodes[node], self._name)
            return {_short(key): _short(state[key]) for key in list(state)[:_MOST_HEADINGS]}
        except Exception as error:
            return {"describe failed": _short(in_one_line(error))}

    def _tell(self, message: Message) -> str:
        try:
            return _short(self._protocol.node.tell(message, self._name))
        except Exception as error:
            return _short(f"tell failed: {in_one_line(error)}")

    def _nodes(self, nodes: list[int], but: int) -> str:
        missing = sorted({*self._simulation.nodes} - {*nodes, but})
        if 3 * len(missing) >= len(nodes):
            return self._listed(nodes)
        return f"all but {self._listed(missing)}" if missing else "all"

    def _listed(self, nodes: list[int]) -> str:
        """Three or more in a row are written as a range, as in a crash file."""
        parts: list[str] = []
        for run in ranges_of(np.array(nodes, dtype=np.int64)):
            is_long = len(run) > 2
            parts += (
                [f"{self._name(run[0])}..{self._name(run[-1])}"]
                if is_long
                else map(self._name, run)
            )
        return ", ".join(parts)

    def _name(self, node: int) -> str:
        return self._names[node - 1]


def _short(value: object) -> str:
    text = printable(" ".join(str(value).split()))
    return text if len(text) <= _LONGEST_TEXT else text[: _LONGEST_TEXT - 1] + "…"


MAX_BYTES = 1 << 20


def replay_to_store(scenario: Scenario, outcome: Outcome) -> bytes:
    """Empty if there is no need, if it is too large, or if the class does not repeat itself."""
    totals = outcome.totals
    if scenario.protocol.name in BUILT_IN or not is_small(scenario.settings.n, totals.rounds):
        return b""
    aside = io.StringIO()  # the class has printed all this once already
    with suppress(Exception, SystemExit), redirect_stdout(aside), redirect_stderr(aside):
        replayer, frames, size = Replayer(scenario, outcome.faults), [], 0
        for frame in islice(replayer.frames(), totals.rounds + 2):
            frames.append(frame)
            if (size := size + len(Replay([frame]).encode())) > MAX_BYTES:
                return b""
        replay = Replay(frames)
        views = replay.views()
        lowest = views[min(views)] if views else []
        if (len(frames) - 1, sum(replayer.messages), len(views), lowest) == (
            totals.rounds,
            totals.messages,
            outcome.coordinator.halted,
            outcome.view.nodes.tolist(),
        ):
            return replay.encode()
    return b""


def replay_of(trace_file: TraceFile) -> Replay | None:
    """For a small run. One of a user's protocol must also be complete, and have stored it."""
    if not is_small(trace_file.settings.n, trace_file.round_count):
        return None
    if not trace_file.protocol:
        if not trace_file.complete or not trace_file.wording["replay"]:
            return None
        if not layout.is_intact(trace_file.wording):
            raise InputError(f"{trace_file.path}: its replay was altered; see ftgr verify")
        with trace_file.reading():
            return Replay.decode(trace_file.wording["replay"])
    protocol = find_protocol(trace_file.protocol.name, trace_file.settings.reading)
    strategy = Scheduled(trace_file.network, trace_file.faults)
    replayer = Replayer(
        Scenario(trace_file.settings, protocol, trace_file.ids, trace_file.degrees, strategy),
        trace_file.faults,
    )
    with suppress(ProtocolError):
        frames = list(islice(replayer.frames(), trace_file.round_count + 1))
        if replayer.messages == trace_file.column("messages").tolist():
            return Replay(frames)
    raise InputError(f"{trace_file.path}: its rounds do not match a replay; see ftgr verify")
