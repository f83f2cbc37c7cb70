"""Rank 0's part in a step: it consults the adversary, and keeps each node's fate."""

from enum import IntEnum

import numpy as np

from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.crashes.faults import Fault, Outlook, Strategy


class Fate(IntEnum):
    RUNNING = 0
    HALTED = 1
    CRASHED = 2


class Referee:
    def __init__(self, n: int, strategy: Strategy) -> None:
        self._strategy = strategy
        self._running = np.ones(n + 1, dtype=np.bool_)
        self._running[0] = False
        self.faults: list[Fault] = []  # those that happened, by round and then node
        self.last_round = np.zeros(n + 1, dtype=np.int64)  # 0 while a node runs

    def rule(self, step: int, rounds: range, senders: Array, payloads: Array) -> list[Fault]:
        """The crashes of a step. One set for a node that has already halted does not happen."""
        wanted = self._strategy(Outlook(step, rounds, self._running, senders, payloads))
        faults = [fault for fault in wanted if self._running[fault.node]]
        faults.sort(key=lambda fault: (fault.round, fault.node))
        for fault in faults:
            self._running[fault.node] = False
            self.last_round[fault.node] = fault.round
        self.faults += faults
        return faults

    def note_halted(self, nodes: Ints, round_number: int) -> None:
        self._running[nodes] = False
        self.last_round[nodes] = round_number

    def fates(self) -> Array:
        """The fate of nodes 1..n."""
        fates = np.where(self._running, np.uint8(Fate.RUNNING), np.uint8(Fate.HALTED))
        fates[[fault.node for fault in self.faults]] = Fate.CRASHED
        return fates[1:]
