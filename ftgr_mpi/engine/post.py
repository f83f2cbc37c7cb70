"""Carrying a step's voices in windows, without working the same step out twice."""

from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from typing import TypeAlias

from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.base.span import Span
from ftgr_mpi.crashes.faults import Fault
from ftgr_mpi.engine.bulletin import TRAFFIC_WIDTH
from ftgr_mpi.engine.delivery import Delivery
from ftgr_mpi.interface.block import Inbox
from ftgr_mpi.network.messages import Codec, Voice
from ftgr_mpi.network.models import Network
from ftgr_mpi.parallel.world import World

WINDOW_RECORDS = 1 << 15  # records a window aims at: enough to vectorize, few enough to cache
_FEW = 8

# A window's rounds, this rank's traffic figures for them, and the step's inbox after the last.
Carried: TypeAlias = tuple[range, bytes, Inbox | None]


class Post:
    def __init__(
        self, world: World, network: Network, codec: Codec, bounds: Ints, block: Span
    ) -> None:
        """Rank r sends and receives for the nodes from bounds[r] up to bounds[r + 1]."""
        self._world, self._network, self._codec = world, network, codec
        self._bounds, self._block = bounds, block
        # Steps in which no speaker crashes, by senders and sizes; with the voices that we heard.
        self._known: dict[object, tuple[Delivery, list[int]]] = {}
        self.failure: Exception | None = None

    def carry(
        self, rounds: range, voices: Sequence[Voice], faults: Sequence[Fault], cuts: Collection[int]
    ) -> Iterator[Carried]:
        """A window begins at each of the rounds in `cuts`, and wherever else one gets too long."""
        if not voices:
            for window in self._windows(rounds, 0, cuts):
                yield window, bytes(8 * TRAFFIC_WIDTH * len(window)), _if_last(window, rounds, [])
            return
        pattern = None
        if len(voices) <= _FEW and not cuts and not (faults and _touch(faults, voices)):
            words = self._codec.words
            pattern = tuple([(v.senders, v.receivers is None, words(v.message)) for v in voices])
            if pattern in self._known:
                delivery, heard = self._known[pattern]
                yield rounds, delivery.repeat(), [(voices[line], None) for line in heard]
                return
        delivery = Delivery(self._world, self._network, self._codec, self._bounds, voices, faults)
        for window in self._windows(rounds, len(delivery.lines.voices), cuts):
            traffic = delivery.carry(window)
            self.failure = delivery.failure
            if window.stop < rounds.stop:
                yield window, traffic, None
                continue
            audiences = delivery.audiences(self._block)
            if pattern and delivery.can_repeat:
                self._known = self._known if len(self._known) < _FEW else {}
                self._known[pattern] = delivery, [line for line, _ in audiences]
            yield window, traffic, [(delivery.lines.voices[i], heard) for i, heard in audiences]

    def _windows(self, rounds: range, lines: int, cuts: Collection[int]) -> list[range]:
        if len(rounds) == 1:
            return [rounds]
        length = max(1, WINDOW_RECORDS // max(lines, self._world.size))
        return [range(*ends) for ends in pairwise(sorted({*rounds[::length], *cuts, rounds.stop}))]


def _touch(faults: Sequence[Fault], voices: Sequence[Voice]) -> bool:
    ranges = [voice.senders for voice in voices]
    return any(f.node < r.stop and r.start < f.node + f.size for f in faults for r in ranges)


def _if_last(window: range, rounds: range, inbox: Inbox) -> Inbox | None:
    return inbox if window.stop == rounds.stop else None
