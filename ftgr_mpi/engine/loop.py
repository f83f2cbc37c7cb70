"""The round loop.

In a step, rank 0 broadcasts the crashes, each round's records are exchanged, and the nodes hear and
choose what to say next. After each window every rank tells all the others its status, and only
then has the window happened. If a rank dies first, the others redo the step without it.
"""

import os
import signal
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.base.errors import Interrupted
from ftgr_mpi.base.node_sets import Span
from ftgr_mpi.engine.crash_coordinator import CrashCoordinator
from ftgr_mpi.engine.exchange import Exchange
from ftgr_mpi.engine.host import Host
from ftgr_mpi.engine.status import JobStatus, RankStatus, pack, unpack
from ftgr_mpi.model.faults import Fault, decode, encode
from ftgr_mpi.model.messages import MessageBatch
from ftgr_mpi.model.network import Network
from ftgr_mpi.parallel.world import RanksLost, World


class Window(NamedTuple):
    """Rounds that have happened, as rank 0 sees them."""

    step: int
    rounds: range
    batches: Sequence[MessageBatch]  # of the whole step
    faults: Sequence[Fault]  # of the whole step
    halted: int  # nodes, by the window's end
    job_status: JobStatus
    lost: Mapping[int, int]


@dataclass(frozen=True)
class Controls:
    """How a run is steered and watched. Only rank 0 has a coordinator, and observes."""

    coordinator: CrashCoordinator | None
    observe: Callable[[Window], None]
    should_stop: Callable[[], object]
    kills: Mapping[int, int]  # the round before which a rank kills itself
    # What a span's nodes say first. A trace counts it even if their rank died before telling us.
    first_words: Callable[[Span], list[MessageBatch]]


class Engine:
    """One rank's share of a run. Every rank of the world builds one, and calls `run`."""

    def __init__(
        self, world: World, network: Network, blocks: Ints, host: Host, controls: Controls
    ) -> None:
        """The rank that started as r hosts the nodes from blocks[r] up to blocks[r + 1]."""
        self._world, self._network, self._blocks = world, network, blocks
        self._host, self._controls = host, controls
        self._step = 0  # in step 0 the nodes only start
        self._committed = 0  # rounds
        self._running = network.n
        self._batches: list[MessageBatch] = []
        self._untold: list[Span] = []  # the blocks lost before step 1
        self._is_calm = False  # whether all know that this step has no crash
        self._failure: Exception | None = None  # held back until all ranks can raise it
        self._kill_round = controls.kills.get(world.members[world.rank])
        self.lost: dict[int, int] = {}  # the first round that each dead rank missed
        self._take_stock()

    def run(self) -> None:
        """Run until every node has halted or crashed, or to the step limit."""
        with self._world.watching():
            while self._running and self._step <= self._host.step_limit:
                try:
                    if self._step:
                        self._play()
                    else:
                        self._begin_step(self._tell(b"", self._host.start()))
                except RanksLost:
                    self._take_stock()
                    self._host.rewind(self._step)
        self._world.raise_first(self._failure)

    def _play(self) -> None:
        step, rounds = self._step, self._network.rounds_of(self._step)
        faults = [] if self._is_calm else self._consult(rounds)
        cuts = self._cuts and [cut for cut in self._cuts if cut in rounds]
        for window, traffic, inbox in self._exchange.carry(rounds, self._batches, faults, cuts):
            rank_status = self._host.advance(step, window, faults, inbox)
            if window.start <= self._committed:
                continue  # the step is being redone
            job_status = self._tell(traffic, rank_status)
            self._commit(window, faults, job_status)
            if inbox is None:
                self._die_if_due()
            else:
                self._begin_step(job_status)
            if job_status.stop_asked and self._running:
                stopped = Interrupted(f"interrupted after round {self._committed}")
                self._world.raise_first(self._failure or stopped)

    def _consult(self, rounds: range) -> list[Fault]:
        """Rank 0 shows the adversary who is about to say what, and broadcasts the crashes."""
        faults = []
        if coordinator := self._controls.coordinator:
            try:
                faults = coordinator.rule(self._step, rounds, self._batches)
            except Exception as error:
                self._failure = error
        told = self._world.bcast_bytes(encode(faults) if faults else b"")
        return faults if coordinator or not told else decode(told)

    def _tell(self, traffic: bytes, rank_status: RankStatus) -> JobStatus:
        """Swap job_status. If any rank has failed, all raise the earliest failure."""
        host, coordinator, stop_asked = self._host, self._controls.coordinator, False
        try:
            stop_asked = bool(self._step and self._controls.should_stop())
        except Exception as error:
            self._failure = self._failure or error
        failure = self._failure or self._exchange.failure or host.failure
        failed_at = host.clock if failure else 0
        is_calm = coordinator is not None and coordinator.is_calm(self._step + 1)
        own = pack(host.running, stop_asked, failed_at, is_calm, traffic, rank_status)
        job_status = unpack(self._world.allgather_bytes(own))
        if job_status.failed_at:
            self._world.raise_first(failure if failed_at == job_status.failed_at else None)
        return job_status

    def _commit(self, window: range, faults: list[Fault], job_status: JobStatus) -> None:
        self._committed, self._running = window[-1], job_status.running
        if not (coordinator := self._controls.coordinator):
            return
        if faults or any(job_status.halts):
            coordinator.commit(
                [f for f in faults if f.round in window], job_status.halts, window[-1]
            )
        try:
            batches = self._batches
            if self._untold and self._step == 1:
                untold = chain.from_iterable(map(self._controls.first_words, self._untold))
                batches = sorted([*batches, *untold], key=lambda batch: batch.senders.start)
            self._controls.observe(
                Window(
                    self._step, window, batches, faults, coordinator.halted, job_status, self.lost
                )
            )
        except Exception as error:
            self._failure = error

    def _begin_step(self, job_status: JobStatus) -> None:
        codec = self._host.codec
        self._batches = [
            batch for said in job_status.next_batches if said for batch in codec.decode(said)
        ]
        self._step, self._is_calm = self._step + 1, job_status.is_calm
        self._die_if_due()

    def _die_if_due(self) -> None:
        if self._kill_round == self._committed + 1:
            os.kill(os.getpid(), signal.SIGKILL)

    def _take_stock(self) -> None:
        """Each rank also sends and receives for the dead ranks that follow it."""
        members, blocks, host = self._world.members, self._blocks, self._host
        bounds = np.append(blocks[list(members)], blocks[-1])
        self._exchange = Exchange(self._world, self._network, host.codec, bounds, host.span)
        self._is_calm = False
        for rank in sorted({*range(len(blocks) - 1)} - {*members, *self.lost}):
            self.lost[rank] = self._committed + 1
            if coordinator := self._controls.coordinator:
                start, stop = blocks[rank : rank + 2].tolist()
                coordinator.lose(range(start, stop), self._committed + 1)
                self._untold += [] if self._step else [Span(start, stop)]
        self._cuts = [*self.lost.values(), *self._controls.kills.values()]
