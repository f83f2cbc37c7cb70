"""Rank 0's part in a step: it consults the adversary, and keeps each node's fate."""

from collections.abc import Iterable, Sequence
from itertools import chain, starmap
from typing import Any

import numpy as np

from ftgr_mpi.base.arrays import Array, Flags, Ints
from ftgr_mpi.base.node_sets import flags_of, ranges_of
from ftgr_mpi.engine.status import decode_halts
from ftgr_mpi.model.faults import NOBODY, AdversaryView, Fault, Strategy, compact, count_crashes
from ftgr_mpi.model.judging import Fate
from ftgr_mpi.model.messages import Codec, MessageBatch
from ftgr_mpi.model.strategies import Scheduled


class CrashCoordinator:
    def __init__(self, n: int, strategy: Strategy) -> None:
        self._n, self._strategy = n, strategy
        self._running = np.ones(n + 1, dtype=np.bool_)
        self._running[0] = False
        self._first_round = 0  # of the step that the adversary was last asked about
        self._wanted: list[Fault] = []  # its answer
        self._lost: list[Fault] = []  # the nodes of dead ranks
        self._halts: list[tuple[int, Ints]] = []  # a round, and ranges of nodes
        self.faults: list[Fault] = []  # those that happened, by round and then node
        self.halted = 0
        self._decisions: list[tuple[Ints, bytes]] = []
        self.holders: dict[bytes, int] = {}  # the lowest node with each view, by its digest

    def is_calm(self, step: int) -> bool:
        """Whether it is sure, before anybody speaks, that a step has no crash."""
        is_free = isinstance(self._strategy, Scheduled) and step not in self._strategy.by_step
        return is_free and not self._lost

    def rule(self, step: int, rounds: range, batches: Sequence[MessageBatch]) -> list[Fault]:
        """The crashes of a step. One set for a node that has already halted does not happen."""
        if rounds.start != self._first_round:  # a step that is redone is not ruled on anew
            self._first_round, self._wanted = rounds.start, []
            wanted = self._strategy(AdversaryView(step, rounds, self._running, batches))
            self._wanted = _among(wanted, self._running)
        if self._lost and (self._wanted or self._lost[-1].round >= rounds.start):
            return self._overrule()
        return self._wanted

    def lose(self, nodes: range, round_number: int) -> None:
        """Those of the nodes that still run crash in this round, reaching nobody."""
        self._lost.append(Fault(nodes.start, round_number, NOBODY, len(nodes)))

    def commit(self, faults: Sequence[Fault], halts: Iterable[bytes], round_number: int) -> None:
        for fault in faults:
            self._running[fault.node : fault.node + fault.size] = False
        self.faults += faults
        for data in halts:
            for range_ends, has_view, result in decode_halts(data):
                start, stop = range_ends.item(0), range_ends.item(-1)
                self._running[start:stop] &= ~flags_of(range_ends, start, stop)
                self._halts.append((round_number, range_ends.ravel()))
                self.halted += int(np.diff(range_ends).sum())
                if has_view:
                    self.holders[result] = min(start, self.holders.get(result, start))
                else:
                    self._decisions.append((range_ends, result))

    def outputs(self, codec: Codec) -> dict[int, Any]:
        """For a protocol with its own problem: each halted node's decision, lowest node first."""
        outputs: dict[int, Any] = {}
        for range_ends, encoded in self._decisions:
            nodes = chain.from_iterable(starmap(range, range_ends.tolist()))
            outputs.update(zip(nodes, codec.decode_decisions(encoded), strict=True))
        return {node: outputs[node] for node in sorted(outputs)}

    def fates(self) -> Array:
        """The fate of nodes 1..n."""
        fates = np.where(self._running, np.uint8(Fate.RUNNING), np.uint8(Fate.HALTED))
        for fault in self.faults:
            fates[fault.node : fault.node + fault.size] = Fate.CRASHED
        return fates[1:]

    def last_rounds(self) -> Ints:
        """When each of the nodes 1..n halted or crashed; 0 if it did neither."""
        last = np.zeros(self._n + 1, dtype=np.int64)
        for round_number, range_ends in self._halts:
            last[range_ends[0] : range_ends[-1]][
                flags_of(range_ends, range_ends[0], range_ends[-1])
            ] = round_number
        for fault in self.faults:
            last[fault.node : fault.node + fault.size] = fault.round
        return last[1:]

    def _overrule(self) -> list[Fault]:
        """Real deaths replace the adversary's plans, which must then still leave a survivor."""
        spared = self._running.copy()
        for fault in self._lost:
            spared[fault.node : fault.node + fault.size] = False
        past = [fault for fault in self.faults if fault.round >= self._first_round]
        dead, coming = _among(self._lost, self._running), _among(self._wanted, spared)
        if coming and not self.halted and count_crashes(coming) == np.count_nonzero(spared):
            coming[-1] = coming[-1].on(coming[-1].nodes[:-1])
        return compact(past + dead + [fault for fault in coming if fault.size])


def _among(faults: Iterable[Fault], running: Flags) -> list[Fault]:
    """The crashes of those nodes that are running."""
    found: list[Fault] = []
    for fault in faults:
        if fault.size > 1:
            nodes = running[fault.node : fault.node + fault.size].nonzero()[0] + fault.node
            found += map(fault.on, ranges_of(nodes))
        elif fault.size and running[fault.node]:
            found.append(fault)
    return compact(found)
