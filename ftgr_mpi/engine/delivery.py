"""One rank's part in carrying a step's voices, a window of rounds at a time."""

from collections.abc import Sequence

import numpy as np

from ftgr_mpi.base.arrays import Array, Bits, Ints
from ftgr_mpi.base.errors import ProtocolError
from ftgr_mpi.base.span import Span
from ftgr_mpi.crashes.faults import Fault
from ftgr_mpi.engine.bulletin import DROPPED, MAX_RECEIVED, TRAFFIC_WIDTH
from ftgr_mpi.engine.lines import RECORD_WIDTH, Lines
from ftgr_mpi.engine.receiving import audience, receive
from ftgr_mpi.engine.sending import Outgoing, Router
from ftgr_mpi.network.messages import Codec, Voice
from ftgr_mpi.network.models import Network
from ftgr_mpi.parallel.world import World


class Delivery:
    def __init__(
        self,
        world: World,
        network: Network,
        codec: Codec,
        bounds: Ints,
        voices: Sequence[Voice],
        faults: Sequence[Fault],
    ) -> None:
        """Rank r sends and receives for the nodes from bounds[r] up to bounds[r + 1]."""
        self._world, self._network, self._bounds = world, network, bounds
        self._span = Span(*bounds[world.rank : world.rank + 2].tolist())
        self.lines = Lines(voices, faults, network)
        self.failure: ProtocolError | None = None  # held back, as the others await our records
        self._router = Router(self.lines, self._span, network, codec)
        self._covered = np.zeros(len(self.lines.voices), dtype=np.int64)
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
        is_plain = self.lines.is_broadcast.all() and not self.lines.is_scattered.any()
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
        span, lines = self._span, self.lines
        is_short = (lines.is_broadcast & (self._covered < lines.size * span.size)).tolist()
        found = []
        for line, covered in enumerate(self._covered.tolist()):
            heard = self._thinned.pop(line, None)
            if not covered and heard is None:
                continue
            if is_short[line] or heard is not None:
                heard = audience(lines, line, covered, heard, span, self._network)
            if heard is not None and block.size < span.size:  # we also stand in for a lost rank
                heard = heard[: block.words] & block.everyone()
            if heard is None or np.count_nonzero(heard):
                found.append((line, heard))
        return found

    def _take_in(self, records: Array, per_round: Ints, offsets: range, traffic: Ints) -> None:
        incoming = receive(
            records, per_round, offsets, self.lines, self._span, self._network.capacity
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
