"""Turns the engine's windows into the round table, and hands it on in batches."""

import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TypeAlias

import numpy as np

from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.engine import status
from ftgr_mpi.engine.loop import Window
from ftgr_mpi.model.faults import Fault
from ftgr_mpi.model.protocol import Protocol

_BATCH_SECONDS = 0.25
_BATCH_ROUNDS = 1 << 16
_SUMMED = {"messages": status.MESSAGES, "bits": status.BITS, "dropped": status.DROPPED}
_MAXIMIZED = {"max_sent": status.MAX_SENT, "max_received": status.MAX_RECEIVED}


@dataclass(frozen=True)
class RoundRows:
    """Consecutive rows of the round table, and the crashes that happened in them."""

    first_round: int
    columns: dict[str, Ints]
    faults: list[Fault]
    lost: dict[int, int]  # the first round that each dead rank missed, from the run's start

    def __len__(self) -> int:
        return len(self.columns["step"])


Sink: TypeAlias = Callable[[RoundRows], None]


class RoundTable:
    def __init__(self, protocol: Protocol, sinks: Sequence[Sink]) -> None:
        self._protocol = protocol
        self._sinks = sinks
        self._traffic: list[Sequence[bytes]] = []  # by window and rank
        self._tallies: list[Sequence[bytes]] = []
        self._stretches: list[tuple[int, ...]] = []  # like rounds: how many, step, halted, caption
        self._faults: list[Fault] = []
        self._lost: Mapping[int, int] = {}
        self._node_column_values = bytearray()
        self._handed_on = self._halted = self._crashed = 0
        self._due = time.monotonic() + _BATCH_SECONDS
        self.rounds = self.steps = self.messages = self.bits = self.dropped = 0
        self.peaks: Counter[str] = Counter()  # the largest value of each column

    @property
    def max_sent(self) -> int:
        return self.peaks["max_sent"]

    @property
    def max_received(self) -> int:
        return self.peaks["max_received"]

    def observe(self, window: Window) -> None:
        step, rounds, batches, faults, halted, job_status, lost = window
        if self._traffic and len(job_status.traffic) != len(self._traffic[0]):
            self.flush()
        self._traffic.append(job_status.traffic)
        self._tallies.append(job_status.tallies)
        self._node_column_values += b"".join(job_status.node_column_values)

        round_values = self._protocol.round_values(batches)
        if len(rounds) == 1 and not faults:
            self._stretches.append((1, step, halted, *round_values))
        else:
            self._faults += [fault for fault in faults if fault.round in rounds]
            leader = max((batch.senders.start for batch in batches if batch.leads), default=0)
            silent_from = next((f.round + 1 for f in faults if leader in f.nodes), rounds.stop)
            led = len(range(rounds.start, min(silent_from, rounds.stop)))
            silence = self._protocol.round_values([]) if led < len(rounds) else round_values
            self._stretches += [
                (min(led, len(rounds) - 1), step, self._halted, *round_values),
                (max(0, len(rounds) - 1 - led), step, self._halted, *silence),
                (1, step, halted, *silence),
            ]
        self.rounds, self.steps, self._halted, self._lost = rounds[-1], step, halted, lost
        if self.rounds - self._handed_on >= _BATCH_ROUNDS or time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        if not self._traffic:
            return
        round_rows = RoundRows(self._handed_on + 1, self._columns(), self._faults, dict(self._lost))
        self._traffic, self._tallies, self._stretches, self._faults = [], [], [], []
        self._handed_on = self.rounds
        columns = round_rows.columns
        self._crashed = int(columns["crashed"][-1])
        self.messages += sum(columns["messages"].tolist())  # the totals can outgrow 64 bits
        self.bits += sum(columns["bits"].tolist())
        self.dropped += int(columns["dropped"].sum())
        self.peaks |= {name: int(column.max()) for name, column in columns.items()}
        for sink in self._sinks:
            sink(round_rows)
        self._due = time.monotonic() + _BATCH_SECONDS

    def node_column_values(self, n: int) -> Ints:
        """For each of the nodes 1..n, the last step that any block named it in; or 0."""
        steps = np.zeros(n + 1, dtype=np.int64)
        rows = np.frombuffer(self._node_column_values, dtype=np.int64).reshape(-1, 3)
        for start, stop, step in rows[rows[:, 2].argsort()]:
            steps[start:stop] = step
        return steps[1:]

    def _columns(self) -> dict[str, Ints]:
        rounds = self.rounds - self._handed_on
        traffic, tallies = (
            _stack(self._traffic, rounds),
            _stack(self._tallies, rounds).sum(axis=0).T,
        )
        stretches = np.array(self._stretches, dtype=np.int64)
        step, halted, *round_columns = stretches[:, 1:].repeat(stretches[:, 0], axis=0).T
        crashes = np.zeros(rounds, dtype=np.int64)
        for fault in self._faults:
            crashes[fault.round - self._handed_on - 1] += fault.size
        return {
            "step": step,
            **{name: traffic[..., column].sum(axis=0) for name, column in _SUMMED.items()},
            **{name: traffic[..., column].max(axis=0) for name, column in _MAXIMIZED.items()},
            "crashes": crashes,
            "halted": halted,
            "crashed": self._crashed + crashes.cumsum(),
            **dict(zip(self._protocol.columns, [*round_columns, *tallies], strict=True)),
        }


def _stack(windows: list[Sequence[bytes]], rounds: int) -> Ints:
    """By rank, round and column."""
    by_rank = b"".join(chain.from_iterable(zip(*windows, strict=True)))
    return np.frombuffer(by_rank, dtype=np.int64).reshape(len(windows[0]), rounds, -1)
