"""Turns the engine's windows into the round table, and hands it on in batches."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.crashes.faults import Fault
from ftgr_mpi.engine import loop
from ftgr_mpi.interface.views import CENSUS
from ftgr_mpi.protocols.paper.messages import DEGREE

SILENT = -1  # in `active_says`, where no node is active
_BATCH_SECONDS = 0.25
_BATCH_ROUNDS = 1 << 16


@dataclass(frozen=True)
class Batch:
    """Consecutive rows of the round table, and the crashes that happened in them."""

    first_round: int
    columns: dict[str, Ints]
    faults: list[Fault]

    def __len__(self) -> int:
        return len(self.columns["step"])


Sink: TypeAlias = Callable[[Batch], None]


class Journal:
    def __init__(self, sinks: Sequence[Sink]) -> None:
        self._sinks = sinks
        self._sums: list[Ints] = []
        self._peaks: list[Ints] = []
        self._headlines: list[list[int]] = []  # a window's step, and what its lead says
        self._faults: list[Fault] = []
        self._handed_on = 0  # rounds
        self._due = time.monotonic() + _BATCH_SECONDS
        self.rounds = self.steps = self.messages = self.bits = self.dropped = 0
        self.max_sent = self.max_received = self.max_active = 0

    def observe(self, window: loop.Rounds) -> None:
        says = [SILENT, 0, 0]
        if lead := int(window.peaks[0, loop.LEAD]):
            says = window.said[window.said[:, 0].searchsorted(lead), 1 : DEGREE + 2].tolist()
        for fault in window.faults:
            if fault.round in window.numbers:
                self._faults.append(fault)
            if fault.node == lead:
                window.peaks[max(0, fault.round + 1 - window.numbers.start) :, loop.LEAD] = 0
        self._sums.append(window.sums)
        self._peaks.append(window.peaks)
        self._headlines.append([window.step, *says])
        self.rounds, self.steps = window.numbers[-1], window.step
        if self.rounds - self._handed_on >= _BATCH_ROUNDS or time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        if not self._sums:
            return
        batch = Batch(self._handed_on + 1, self._columns(), self._faults)
        self._sums, self._peaks, self._headlines, self._faults = [], [], [], []
        self._handed_on = self.rounds
        columns = batch.columns
        self.messages += int(columns["messages"].sum())
        self.bits += int(columns["bits"].sum())
        self.dropped += int(columns["dropped"].sum())
        self.max_sent = max(self.max_sent, int(columns["max_sent"].max()))
        self.max_received = max(self.max_received, int(columns["max_received"].max()))
        self.max_active = max(self.max_active, int(columns["active"].max()))
        for sink in self._sinks:
            sink(batch)
        self._due = time.monotonic() + _BATCH_SECONDS

    def _columns(self) -> dict[str, Ints]:
        sums, peaks = np.concatenate(self._sums).T, np.concatenate(self._peaks).T
        lengths = [len(part) for part in self._sums]
        step, kind, subject, degree = np.repeat(self._headlines, lengths, axis=0).T
        lead = peaks[loop.LEAD]
        crash_rows = [fault.round - self._handed_on - 1 for fault in self._faults]
        return {
            "step": step,
            "messages": sums[loop.MESSAGES],
            "bits": sums[loop.BITS],
            "dropped": sums[loop.DROPPED],
            "max_sent": peaks[loop.SENT],
            "max_received": peaks[loop.RECEIVED],
            "active_node": lead,
            "active_says": np.where(lead > 0, kind, SILENT),
            "entry_node": subject * (lead > 0),
            "entry_degree": degree * (lead > 0),
            "crashes": np.bincount(np.array(crash_rows, dtype=np.int64), minlength=len(step)),
            "halted": sums[loop.HALTED],
            "crashed": sums[loop.CRASHED],
            **dict(zip(CENSUS, sums[loop.CENSUS :], strict=True)),
        }


def progress_sink(report: Callable[[int, float], None]) -> Sink:
    """Report the round, and the share of faulty-list entries that is settled."""
    most_pending = 0

    def sink(batch: Batch) -> None:
        nonlocal most_pending
        pending = batch.columns["pending"]
        most_pending = max(most_pending, int(pending.max()))
        settled = 1 - int(pending[-1]) / most_pending if most_pending else 0.0
        report(batch.first_round + len(batch) - 1, settled)

    return sink
