"""The round loop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Generic, TypeVar

import numpy as np

from ftgr_mpi.base.arrays import NO_NODES, Array, Ints
from ftgr_mpi.base.errors import Interrupted, ProtocolError
from ftgr_mpi.base.span import Span, block_bounds
from ftgr_mpi.crashes.faults import Fault, from_words, to_words
from ftgr_mpi.engine.mailbox import Mailbox
from ftgr_mpi.engine.receiving import receive
from ftgr_mpi.engine.referee import Referee
from ftgr_mpi.engine.sending import PAYLOAD, Voices, route
from ftgr_mpi.interface.block import Algorithm, Block, Speech
from ftgr_mpi.network.models import Network
from ftgr_mpi.network.ports import Ports
from ftgr_mpi.network.size import Meter
from ftgr_mpi.parallel.world import World

BlockT = TypeVar("BlockT", bound=Block)

WINDOW_RECORDS = 1 << 15  # records a window aims at: enough to vectorize, few enough to cache

# Columns summed over the ranks. The protocol's census follows them.
MESSAGES, BITS, DROPPED, HALTED, CRASHED, CENSUS = range(6)
# Columns maximized over the ranks. The last two are how one rank stops them all.
SENT, RECEIVED, LEAD, STOP_ASKED, FAILED = range(5)


@dataclass(slots=True)
class Rounds:
    """What happened in a window, as rank 0 sees it. Counts of nodes are at each round's end."""

    step: int
    numbers: range
    sums: Ints
    peaks: Ints
    faults: list[Fault]  # of the whole step
    said: Array  # a row for each speaker of the step: its number, then its payload


@dataclass(frozen=True)
class Rules:
    """What every rank knows about the clique."""

    network: Network
    word: int  # bits
    ports: Ports | None = None  # set under KT0


class Engine(Generic[BlockT]):
    """One rank's share of a run. Every rank of the world builds one, and calls `run`."""

    def __init__(
        self, world: World, rules: Rules, algorithm: Algorithm[BlockT], inputs: Ints
    ) -> None:
        """Only rank 0's `inputs` are read, and each block gets just its own."""
        self._world = world
        self._rules = rules
        self._step_limit = algorithm.step_limit
        self._meter = Meter(algorithm.layout, rules.word)
        self._bounds = block_bounds(rules.network.n, world.size)
        self._span = Span(*self._bounds[world.rank : world.rank + 2].tolist())
        self._mailbox = Mailbox(rules.network, self._span, rules.ports)
        self._running = np.ones(self._span.size, dtype=np.bool_)
        self._halted = self._crashed = 0  # in this block
        self._halted_anywhere = 0
        self._failure: Exception | None = None  # held back until all ranks can raise it
        self.block = algorithm.host(self._span, world.scatter(inputs, np.diff(self._bounds)))
        self._census_width = len(self.block.census())

    def run(
        self,
        referee: Referee | None,
        observe: Callable[[Rounds], None],
        should_stop: Callable[[], bool] = lambda: False,
    ) -> None:
        """Run until every node has halted or crashed. Rank 0 alone has a referee, and observes."""
        network = self._rules.network
        for step in range(1, self._step_limit + 1):
            rounds = network.rounds_of(step)
            voices = self._speak(step, rounds.start)
            said, speakers, faults = self._consult(referee, step, rounds, voices)
            length = max(1, WINDOW_RECORDS // max(1, speakers))
            for first in range(0, len(rounds), length):
                window = rounds[first : first + length]
                sums = np.zeros((len(window), CENSUS + self._census_width), dtype=np.int64)
                peaks = np.zeros((len(window), FAILED + 1), dtype=np.int64)
                self._stop_victims(window, rounds, faults, sums)
                if speakers:
                    self._deliver(voices, window, faults, sums, peaks)
                halting = self._hear(step, sums) if window.stop == rounds.stop else NO_NODES
                peaks[:, LEAD] = voices.lead if voices else 0
                self._combine(sums, peaks, should_stop())
                self._note_halted(referee, halting, sums, window)
                if referee:
                    self._hold_failure(observe, Rounds(step, window, sums, peaks, faults, said))
                is_over = sums[-1, HALTED] + sums[-1, CRASHED] == network.n
                if peaks[0, STOP_ASKED] and not is_over:
                    stopped = Interrupted(f"interrupted after round {window[-1]}")
                    self._world.raise_first(self._failure or stopped)
            if is_over:
                break
        self._world.raise_first(self._failure)

    def _speak(self, step: int, round_number: int) -> Voices | None:
        speech = self.block.speak(step)
        if speech is None or not speech.senders.size:
            return None
        try:
            self._check_speakers(speech, round_number)
            said, sizes = self._meter.admit(speech.senders, speech.payloads, round_number)
        except ProtocolError as error:
            self._failure = error
            return None
        return Voices(speech.senders, said, sizes, speech.addressees, speech.lead)

    def _check_speakers(self, speech: Speech, round_number: int) -> None:
        senders, span = speech.senders, self._span
        is_sound = span.start <= senders[0] and senders[-1] < span.stop
        if not is_sound or np.count_nonzero(senders[1:] <= senders[:-1]):
            raise ProtocolError(f"round {round_number}: speakers must be the block's, ascending")
        running = self._running[senders - span.start]
        if np.count_nonzero(running) < len(running):
            culprit = senders[running.argmin()]
            raise ProtocolError(f"node {culprit} in round {round_number}: speaks after its end")
        if speech.addressees is not None:
            where = f"node {senders[0]} in round {round_number}"
            if self._rules.ports:
                raise ProtocolError(f"{where}: cannot address nodes by number under KT0")
            if speech.addressees.min() < 1 or speech.addressees.max() > self._rules.network.n + 1:
                raise ProtocolError(f"round {round_number}: a message is addressed to no node")

    def _consult(
        self, referee: Referee | None, step: int, rounds: range, voices: Voices | None
    ) -> tuple[Array, int, list[Fault]]:
        """Show rank 0 who is about to say what; it broadcasts the step's crashes."""
        said = self._world.gather(voices.said if voices else self._nothing(1))
        faults = []
        if referee:
            try:
                faults = referee.rule(step, rounds, said[:, 0], said[:, 1:])
            except Exception as error:
                self._failure = error
        speakers, *words = self._world.broadcast([len(said), *to_words(faults)])
        return said, speakers, faults if referee else from_words(words)

    def _stop_victims(
        self, window: range, step: range, faults: Sequence[Fault], sums: Ints
    ) -> None:
        """Stop this block's victims as their rounds come, and count the nodes after each."""
        if window.start < step[-1]:  # the step's last round is counted after the hearing
            sums[:, HALTED:] = self._counts()
        ours = (fault for fault in faults if fault.round in window and fault.node in self._span)
        for round_number, group in groupby(ours, key=lambda fault: fault.round):
            victims = np.array([fault.node for fault in group], dtype=np.int64)
            self.block.stop(victims)
            self._running[victims - self._span.start] = False
            self._crashed += len(victims)
            sums[round_number - window.start :, HALTED:] = self._counts()

    def _counts(self) -> list[int]:
        return [self._halted, self._crashed, *self.block.census()]

    def _nothing(self, heading: int) -> Array:
        """No rows, of the width of a payload behind some columns of heading."""
        return np.empty((0, heading + self._meter.width), dtype=self._meter.wire_type)

    def _deliver(
        self, voices: Voices | None, window: range, faults: Sequence[Fault], sums: Ints, peaks: Ints
    ) -> None:
        network = self._rules.network
        records = self._nothing(PAYLOAD)
        counts = np.zeros((len(window), self._world.size), dtype=np.int64)
        if voices:
            try:
                outgoing = route(voices, window, faults, network, self._bounds)
            except ProtocolError as error:
                self._failure = error
            else:
                records, counts = outgoing.records, outgoing.counts
                sums[:, MESSAGES], sums[:, BITS] = outgoing.messages, outgoing.bits
                peaks[:, SENT] = outgoing.heaviest
                del outgoing  # so that the exchange frees what was sent
        records, counts = self._world.exchange(records, counts)
        if len(records):
            per_round = counts.sum(axis=1)
            incoming = receive(records, per_round, window, faults, self._span, network.capacity)
            self._mailbox.put(incoming)
            sums[:, DROPPED], peaks[:, RECEIVED] = incoming.dropped, incoming.heaviest

    def _hear(self, step: int, sums: Ints) -> Ints:
        halting = self.block.hear(step, self._mailbox.empty(step))
        if halting.size:
            self._running[halting - self._span.start] = False
            self._halted += len(halting)
        sums[-1, HALTED:] = self._counts()
        return halting

    def _combine(self, sums: Ints, peaks: Ints, stop_asked: bool) -> None:
        peaks[0, STOP_ASKED:] = stop_asked, self._failure is not None
        self._world.add(sums)
        self._world.maximize(peaks)
        if peaks[0, FAILED]:
            self._world.raise_first(self._failure)

    def _note_halted(
        self, referee: Referee | None, halting: Ints, sums: Ints, window: range
    ) -> None:
        if sums[-1, HALTED] > self._halted_anywhere:
            self._halted_anywhere = int(sums[-1, HALTED])
            halted = self._world.gather(halting.reshape(-1, 1))
            if referee:
                referee.note_halted(halted.ravel(), window[-1])

    def _hold_failure(self, observe: Callable[[Rounds], None], rounds: Rounds) -> None:
        try:
            observe(rounds)
        except Exception as error:
            self._failure = error
