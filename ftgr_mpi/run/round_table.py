"""The round table: a row of figures for each round of a run. Rank 0 builds it from the windows."""

import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.engine.loop import Window
from ftgr_mpi.engine.status import BITS, DROPPED, MAX_RECEIVED, MAX_SENT, MESSAGES, TRAFFIC_WIDTH
from ftgr_mpi.model.faults import Fault
from ftgr_mpi.model.protocol import Protocol

# Rows are handed to the sinks after this time, or once there are so many, whichever comes first.
_FLUSH_SECONDS = 0.25
_FLUSH_ROUNDS = 1 << 16
_MOST_UNCOMBINED = 1 << 14  # rounds times ranks, of figures that are still kept rank by rank
_TRAFFIC_COLUMNS = {
    "messages": MESSAGES,
    "bits": BITS,
    "dropped": DROPPED,
    "max_sent": MAX_SENT,
    "max_received": MAX_RECEIVED,
}
_MAXIMA = [MAX_SENT, MAX_RECEIVED]  # the other figures are sums over the ranks


@dataclass(frozen=True)
class RoundRows:
    """Consecutive rows of the round table, and the crashes that happened in them."""

    first_round: int
    columns: dict[str, Ints]
    faults: list[Fault]
    lost: dict[int, int]  # for each rank that has died so far, the first round that it missed

    def __len__(self) -> int:
        return len(self.columns["step"])


Sink: TypeAlias = Callable[[RoundRows], None]  # such as a trace's writer, or a progress display


class RoundTable:
    """Turns windows into rows, hands those to its sinks, and keeps only their totals.

    A run can have millions of one-round windows. So `observe` does little more than keep a window's
    figures, and the arithmetic is done later for many windows at once.

    Attributes:
        rounds, steps: How many have happened.
        messages, bits, dropped: The totals up to the last `flush`.
        peaks: The largest value of each column, up to the last `flush`.
    """

    def __init__(self, protocol: Protocol, sinks: Sequence[Sink]) -> None:
        self._protocol = protocol
        self._sinks = sinks
        self.rounds = self.steps = self.messages = self.bits = self.dropped = 0
        self.peaks: Counter[str] = Counter()
        self._halted = 0  # nodes, by the latest round
        self._lost: Mapping[int, int] = {}
        self._node_column_values = bytearray()  # rows of (start, stop, step)

        self._flushed_rounds = self._flushed_crashes = 0
        self._flush_at = time.monotonic() + _FLUSH_SECONDS
        # The rest is about the rounds since the last flush. Their figures are first kept as the
        # ranks told them, with an array for each window, and are then combined over the ranks.
        self._traffic_by_rank: list[Ints] = []
        self._tallies_by_rank: list[Ints] = []
        self._combined: list[Ints] = []  # a row for each round: its traffic, then its tallies
        self._combined_rounds = 0  # the last round that is in there
        # Stretches of rounds that share the other columns: (rounds, step, halted, *round_values).
        self._stretches: list[tuple[int, ...]] = []
        self._faults: list[Fault] = []

    @property
    def max_sent(self) -> int:
        return self.peaks["max_sent"]

    @property
    def max_received(self) -> int:
        return self.peaks["max_received"]

    def observe(self, window: Window) -> None:
        """Add the rounds of a window that has been committed."""
        figures, rounds = window.job_status.figures(), window.rounds
        if self._traffic_by_rank and len(figures) != len(self._traffic_by_rank[0]):
            self.flush()  # a rank has died
        traffic_end = len(rounds) * TRAFFIC_WIDTH
        self._traffic_by_rank.append(figures[:, :traffic_end])
        self._tallies_by_rank.append(figures[:, traffic_end:])
        self._node_column_values += b"".join(window.job_status.node_column_values())
        self._add_stretches(window)
        self.rounds, self.steps = rounds[-1], window.step
        self._halted, self._lost = window.halted, window.lost

        if (self.rounds - self._combined_rounds) * len(figures) >= _MOST_UNCOMBINED:
            self._combine_ranks()
        if (
            self.rounds - self._flushed_rounds >= _FLUSH_ROUNDS
            or time.monotonic() >= self._flush_at
        ):
            self.flush()

    def flush(self) -> None:
        """Bring the totals up to date, and hand the new rows to the sinks."""
        if self.rounds == self._flushed_rounds:
            return
        self._combine_ranks()
        columns = self._columns()
        rows = RoundRows(self._flushed_rounds + 1, columns, self._faults, dict(self._lost))
        self._combined, self._stretches, self._faults = [], [], []
        self._flushed_rounds, self._flushed_crashes = self.rounds, int(columns["crashed"][-1])
        self.messages += sum(columns["messages"].tolist())  # the totals can outgrow 64 bits
        self.bits += sum(columns["bits"].tolist())
        self.dropped += int(columns["dropped"].sum())
        # For a Counter, |= keeps the larger value of each key.
        self.peaks |= {name: int(column.max()) for name, column in columns.items()}
        for sink in self._sinks:
            sink(rows)
        self._flush_at = time.monotonic() + _FLUSH_SECONDS

    def node_column_values(self, n: int) -> Ints:
        """For each of the nodes 1..n, the last step that any block gave for it; or 0."""
        steps = np.zeros(n + 1, dtype=np.int64)
        rows = np.frombuffer(self._node_column_values, dtype=np.int64).reshape(-1, 3)
        for start, stop, step in rows[rows[:, 2].argsort()]:
            steps[start:stop] = step
        return steps[1:]

    def _add_stretches(self, window: Window) -> None:
        """Note a window's crashes, and the columns that do not come from the ranks' figures."""
        step, rounds, batches, faults, halted, _, _ = window
        values = self._protocol.round_values(batches)
        if len(rounds) == 1 and not faults:
            self._stretches.append((1, step, halted, *values))
            return
        self._faults += [fault for fault in faults if fault.round in rounds]
        # After the round in which the leader crashes, the protocol's columns show silence.
        leader = max((batch.senders.stop - 1 for batch in batches if batch.leads), default=0)
        silent_from = next((f.round + 1 for f in faults if leader in f.nodes), rounds.stop)
        led = len(range(rounds.start, min(silent_from, rounds.stop)))
        later_values = self._protocol.round_values([]) if led < len(rounds) else values
        # Nodes halt only in a window's last round.
        self._stretches += [
            (min(led, len(rounds) - 1), step, self._halted, *values),
            (max(0, len(rounds) - 1 - led), step, self._halted, *later_values),
            (1, step, halted, *later_values),
        ]

    def _combine_ranks(self) -> None:
        """Turn the ranks' own figures into those of the whole job."""
        if not self._traffic_by_rank:
            return
        shape = len(self._traffic_by_rank[0]), self.rounds - self._combined_rounds, -1
        by_rank = np.concatenate(self._traffic_by_rank, axis=1).reshape(shape)
        traffic = by_rank.sum(axis=0)
        traffic[:, _MAXIMA] = by_rank[:, :, _MAXIMA].max(axis=0)
        tallies = np.concatenate(self._tallies_by_rank, axis=1).reshape(shape).sum(axis=0)
        self._combined.append(np.hstack([traffic, tallies]))
        self._traffic_by_rank, self._tallies_by_rank, self._combined_rounds = [], [], self.rounds

    def _columns(self) -> dict[str, Ints]:
        """The columns of the rounds since the last flush, by name."""
        figures = np.concatenate(self._combined).T
        stretches = np.array(self._stretches, dtype=np.int64)
        step, halted, *round_values = stretches[:, 1:].repeat(stretches[:, 0], axis=0).T
        crashes = np.zeros(len(step), dtype=np.int64)
        for fault in self._faults:
            crashes[fault.round - self._flushed_rounds - 1] += fault.size
        protocols_own = [*round_values, *figures[TRAFFIC_WIDTH:]]
        return {
            "step": step,
            **{name: figures[column] for name, column in _TRAFFIC_COLUMNS.items()},
            "crashes": crashes,
            "halted": halted,
            "crashed": self._flushed_crashes + crashes.cumsum(),
            **dict(zip(self._protocol.columns, protocols_own, strict=True)),
        }
