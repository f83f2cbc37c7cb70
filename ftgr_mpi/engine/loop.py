"""The round loop.

In a step, rank 0 broadcasts the crashes, each round's records are exchanged, and the nodes hear and
choose what to say next. After each window every rank tells all the others its bulletin, and only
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
from ftgr_mpi.base.span import Span
from ftgr_mpi.crashes.faults import Fault, decode, encode
from ftgr_mpi.engine.bulletin import Bulletins, News, pack, unpack
from ftgr_mpi.engine.host import Host
from ftgr_mpi.engine.post import Post
from ftgr_mpi.engine.referee import Referee
from ftgr_mpi.network.messages import Voice
from ftgr_mpi.network.models import Network
from ftgr_mpi.parallel.world import RanksLost, World


class Window(NamedTuple):
    """Rounds that have happened, as rank 0 sees them."""

    step: int
    rounds: range
    voices: Sequence[Voice]  # of the whole step
    faults: Sequence[Fault]  # of the whole step
    halted: int  # nodes, by the window's end
    bulletins: Bulletins
    lost: Mapping[int, int]


@dataclass(frozen=True)
class Controls:
    """How a run is steered and watched. Only rank 0 has a referee, and observes."""

    referee: Referee | None
    observe: Callable[[Window], None]
    should_stop: Callable[[], object]
    kills: Mapping[int, int]  # the round before which a rank kills itself
    # What a span's nodes say first. A trace counts it even if their rank died before telling us.
    first_words: Callable[[Span], list[Voice]]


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
        self._voices: list[Voice] = []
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
        for window, traffic, inbox in self._post.carry(rounds, self._voices, faults, cuts):
            news = self._host.advance(step, window, faults, inbox)
            if window.start <= self._committed:
                continue  # the step is being redone
            bulletins = self._tell(traffic, news)
            self._commit(window, faults, bulletins)
            if inbox is None:
                self._die_if_due()
            else:
                self._begin_step(bulletins)
            if bulletins.stop_asked and self._running:
                stopped = Interrupted(f"interrupted after round {self._committed}")
                self._world.raise_first(self._failure or stopped)

    def _consult(self, rounds: range) -> list[Fault]:
        """Rank 0 shows the adversary who is about to say what, and broadcasts the crashes."""
        faults = []
        if referee := self._controls.referee:
            try:
                faults = referee.rule(self._step, rounds, self._voices)
            except Exception as error:
                self._failure = error
        told = self._world.broadcast(encode(faults) if faults else b"")
        return faults if referee or not told else decode(told)

    def _tell(self, traffic: bytes, news: News) -> Bulletins:
        """Swap bulletins. If any rank has failed, all raise the earliest failure."""
        host, referee, stop_asked = self._host, self._controls.referee, False
        try:
            stop_asked = bool(self._step and self._controls.should_stop())
        except Exception as error:
            self._failure = self._failure or error
        failure = self._failure or self._post.failure or host.failure
        failed_at = host.clock if failure else 0
        is_calm = referee is not None and referee.is_calm(self._step + 1)
        own = pack(host.running, stop_asked, failed_at, is_calm, traffic, news)
        bulletins = unpack(self._world.tell_all(own))
        if bulletins.failed_at:
            self._world.raise_first(failure if failed_at == bulletins.failed_at else None)
        return bulletins

    def _commit(self, window: range, faults: list[Fault], bulletins: Bulletins) -> None:
        self._committed, self._running = window[-1], bulletins.running
        if not (referee := self._controls.referee):
            return
        if faults or any(bulletins.halts):
            referee.commit([f for f in faults if f.round in window], bulletins.halts, window[-1])
        try:
            voices = self._voices
            if self._untold and self._step == 1:
                untold = chain.from_iterable(map(self._controls.first_words, self._untold))
                voices = sorted([*voices, *untold], key=lambda voice: voice.senders.start)
            self._controls.observe(
                Window(self._step, window, voices, faults, referee.halted, bulletins, self.lost)
            )
        except Exception as error:
            self._failure = error

    def _begin_step(self, bulletins: Bulletins) -> None:
        codec = self._host.codec
        self._voices = [
            voice for said in bulletins.speeches if said for voice in codec.decode(said)
        ]
        self._step, self._is_calm = self._step + 1, bulletins.is_calm
        self._die_if_due()

    def _die_if_due(self) -> None:
        if self._kill_round == self._committed + 1:
            os.kill(os.getpid(), signal.SIGKILL)

    def _take_stock(self) -> None:
        """Each rank also sends and receives for the dead ranks that follow it."""
        members, blocks, host = self._world.members, self._blocks, self._host
        bounds = np.append(blocks[list(members)], blocks[-1])
        self._post = Post(self._world, self._network, host.codec, bounds, host.span)
        self._is_calm = False
        for rank in sorted({*range(len(blocks) - 1)} - {*members, *self.lost}):
            self.lost[rank] = self._committed + 1
            if referee := self._controls.referee:
                start, stop = blocks[rank : rank + 2].tolist()
                referee.lose(range(start, stop), self._committed + 1)
                self._untold += [] if self._step else [Span(start, stop)]
        self._cuts = [*self.lost.values(), *self._controls.kills.values()]
