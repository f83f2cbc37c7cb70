"""Carrying a step's batches in windows, without working the same step out twice."""

from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from ftgr_mpi.base.arrays import Array, Bits, Ints
from ftgr_mpi.base.errors import ProtocolError
from ftgr_mpi.base.node_sets import Span
from ftgr_mpi.engine.receiving import audience, receive
from ftgr_mpi.engine.sender_groups import RECORD_WIDTH, SenderGroups
from ftgr_mpi.engine.sending import Outgoing, Router
from ftgr_mpi.engine.status import DROPPED, MAX_RECEIVED, TRAFFIC_WIDTH
from ftgr_mpi.model.block import Inbox
from ftgr_mpi.model.faults import Fault
from ftgr_mpi.model.messages import Codec, MessageBatch
from ftgr_mpi.model.network import Network
from ftgr_mpi.parallel.world import World

WINDOW_RECORDS = 1 << 15  # records a window aims at: enough to vectorize, few enough to cache
_FEW = 8

# A window's rounds, this rank's traffic figures for them, and the step's inbox after the last.
Carried: TypeAlias = tuple[range, bytes, Inbox | None]


class Exchange:
    def __init__(
        self, world: World, network: Network, codec: Codec, bounds: Ints, block: Span
    ) -> None:
        """Rank r sends and receives for the nodes from bounds[r] up to bounds[r + 1]."""
        self._world, self._network, self._codec = world, network, codec
        self._bounds, self._block = bounds, block
        # Steps in which no speaker crashes, by senders and sizes; with the batches that we heard.
        self._known: dict[object, tuple[StepExchange, list[int]]] = {}
        self.failure: Exception | None = None

    def carry(
        self,
        rounds: range,
        batches: Sequence[MessageBatch],
        faults: Sequence[Fault],
        cuts: Collection[int],
    ) -> Iterator[Carried]:
        """A window begins at each of the rounds in `cuts`, and wherever else one gets too long."""
        if not batches:
            for window in self._windows(rounds, 0, cuts):
                yield window, bytes(8 * TRAFFIC_WIDTH * len(window)), _if_last(window, rounds, [])
            return
        pattern = None
        if len(batches) <= _FEW and not cuts and not (faults and _touch(faults, batches)):
            words = self._codec.words
            pattern = tuple([(v.senders, v.receivers is None, words(v.message)) for v in batches])
            if pattern in self._known:
                step_exchange, heard = self._known[pattern]
                yield rounds, step_exchange.repeat(), [(batches[line], None) for line in heard]
                return
        step_exchange = StepExchange(
            self._world, self._network, self._codec, self._bounds, batches, faults
        )
        for window in self._windows(rounds, len(step_exchange.sender_groups.batches), cuts):
            traffic = step_exchange.carry(window)
            self.failure = step_exchange.failure
            if window.stop < rounds.stop:
                yield window, traffic, None
                continue
            audiences = step_exchange.audiences(self._block)
            if pattern and step_exchange.can_repeat:
                self._known = self._known if len(self._known) < _FEW else {}
                self._known[pattern] = step_exchange, [line for line, _ in audiences]
            yield (
                window,
                traffic,
                [(step_exchange.sender_groups.batches[i], heard) for i, heard in audiences],
            )

    def _windows(self, rounds: range, sender_groups: int, cuts: Collection[int]) -> list[range]:
        if len(rounds) == 1:
            return [rounds]
        length = max(1, WINDOW_RECORDS // max(sender_groups, self._world.size))
        return [range(*ends) for ends in pairwise(sorted({*rounds[::length], *cuts, rounds.stop}))]


def _touch(faults: Sequence[Fault], batches: Sequence[MessageBatch]) -> bool:
    ranges = [batch.senders for batch in batches]
    return any(f.node < r.stop and r.start < f.node + f.size for f in faults for r in ranges)


def _if_last(window: range, rounds: range, inbox: Inbox) -> Inbox | None:
    return inbox if window.stop == rounds.stop else None


# One rank's part in carrying a step's batches, a window of rounds at a time.


class StepExchange:
    def __init__(
        self,
        world: World,
        network: Network,
        codec: Codec,
        bounds: Ints,
        batches: Sequence[MessageBatch],
        faults: Sequence[Fault],
    ) -> None:
        """Rank r sends and receives for the nodes from bounds[r] up to bounds[r + 1]."""
        self._world, self._network, self._bounds = world, network, bounds
        self._span = Span(*bounds[world.rank : world.rank + 2].tolist())
        self.sender_groups = SenderGroups(batches, faults, network)
        self.failure: ProtocolError | None = None  # held back, as the others await our records
        self._router = Router(self.sender_groups, self._span, network, codec)
        self._covered = np.zeros(len(self.sender_groups.batches), dtype=np.int64)
        self._thinned: dict[int, Bits] = {}
        self._last: tuple[Outgoing, Ints, bytes, bytes] | None = None  # out, in, and the figures

    def carry(self, window: range) -> bytes:
        """Exchange the records of some rounds. Returns this rank's traffic figures."""
        network = self._network
        first_round = window.start - (window.start - 1) % network.rounds_per_step
        offsets = range(window.start - first_round, window.stop - first_round)
        try:
            outgoing = self._router.route(offsets, first_round, self._bounds)
        except ProtocolError as error:
            self.failure, outgoing = error, _nothing(len(window), self._world.size)
        records, counts = self._world.exchange(outgoing.records, outgoing.counts)
        if len(records):
            self._take_in(records, counts.sum(axis=1), offsets, outgoing.traffic)
        figures = outgoing.traffic.tobytes()
        is_plain = (
            self.sender_groups.is_broadcast.all() and not self.sender_groups.is_scattered.any()
        )
        if is_plain and len(window) == network.rounds_per_step and not self.failure:
            self._last = outgoing, counts, records.tobytes(), figures
        return figures

    def repeat(self) -> bytes:
        """Carry a whole step that has the same senders and sizes as this one, none crashing.

        Long runs consist of such steps. Their records are sent anew, but not worked out anew.
        """
        assert self._last
        outgoing, counts, expected, figures = self._last
        records, _ = self._world.exchange(outgoing.records, outgoing.counts, counts)
        if records.tobytes() != expected:
            raise RuntimeError("the records of a repeated step arrived changed")
        return figures

    @property
    def can_repeat(self) -> bool:
        return self._last is not None

    def audiences(self, block: Span) -> list[tuple[int, Bits | None]]:
        """Each line that reached some of the block, with whom it reached if that is not all."""
        span, sender_groups = self._span, self.sender_groups
        is_short = (
            sender_groups.is_broadcast & (self._covered < sender_groups.size * span.size)
        ).tolist()
        found = []
        for line, covered in enumerate(self._covered.tolist()):
            heard = self._thinned.pop(line, None)
            if not covered and heard is None:
                continue
            if is_short[line] or heard is not None:
                heard = audience(sender_groups, line, covered, heard, span, self._network)
            if heard is not None and block.size < span.size:  # we also stand in for a lost rank
                heard = heard[: block.words] & block.everyone()
            if heard is None or np.count_nonzero(heard):
                found.append((line, heard))
        return found

    def _take_in(self, records: Array, per_round: Ints, offsets: range, traffic: Ints) -> None:
        incoming = receive(
            records, per_round, offsets, self.sender_groups, self._span, self._network.capacity
        )
        traffic[:, MAX_RECEIVED], traffic[:, DROPPED] = incoming.heaviest, incoming.dropped
        self._covered += incoming.covered
        for line, heard in incoming.thinned.items():
            earlier = self._thinned.get(line)
            self._thinned[line] = heard if earlier is None else heard | earlier


def _nothing(rounds: int, ranks: int) -> Outgoing:
    return Outgoing(
        np.empty((0, RECORD_WIDTH), dtype=np.int32),
        np.zeros((rounds, ranks), dtype=np.int64),
        np.zeros((rounds, TRAFFIC_WIDTH), dtype=np.int64),
    )
