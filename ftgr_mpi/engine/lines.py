"""A step's voices, cut into lines: senders that say the same and share one fate."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ftgr_mpi.crashes.faults import NOBODY, Fault
from ftgr_mpi.network.messages import Voice
from ftgr_mpi.network.models import Network

# The columns of a record. Each node from START up to STOP gets a message from WEIGHT senders of the
# LINE, unless they crash in that round and do not reach it. No node gets one from itself.
LINE, START, STOP, WEIGHT = range(4)
RECORD_WIDTH = 4


class Lines:
    """Every rank cuts the voices alike, so a record names its line by number."""

    def __init__(self, voices: Sequence[Voice], faults: Sequence[Fault], network: Network) -> None:
        self.voices: list[Voice] = []
        self.faults: dict[int, Fault] = {}  # of the lines whose senders crash in this step
        for voice, fault in _cut(voices, sorted(faults, key=_first_node), network):
            if fault:
                self.faults[len(self.voices)] = fault
            self.voices.append(voice)
        table = [(v.senders.start, v.senders.stop, v.receivers is None) for v in self.voices]
        self.start, self.stop, broadcasts = np.array(table, dtype=np.int64).reshape(-1, 3).T
        self.is_broadcast = broadcasts.astype(np.bool_)
        # How many rounds into the step a line's senders crash; past its end if they do not.
        self.cut_at = np.full(len(table), network.rounds_per_step)
        for line, fault in self.faults.items():
            self.cut_at[line] = (fault.round - 1) % network.rounds_per_step


def _cut(
    voices: Sequence[Voice], faults: list[Fault], network: Network
) -> Iterator[tuple[Voice, Fault | None]]:
    for voice in voices:
        at, stop = voice.senders.start, voice.senders.stop
        index = max(0, bisect_right(faults, at, key=_first_node) - 1)
        while index < len(faults) and (fault := faults[index]).node < stop:
            index += 1
            if crashing := range(max(at, fault.node), min(stop, fault.node + fault.size)):
                if at < crashing.start:
                    yield voice.part(range(at, crashing.start)), None
                for senders in _heard_alike(crashing, fault, network):
                    yield voice.part(senders), fault
                at = crashing.stop
        if at < stop:
            yield voice.part(range(at, stop)), None


def _heard_alike(senders: range, fault: Fault, network: Network) -> Iterator[range]:
    """Crashing senders share their hearers if they share a group and a reach."""
    if fault.reach == NOBODY and (fault.round - 1) % network.rounds_per_step == 0:
        return
    size = 1 if fault.reach.depends_on_sender else network.group_size
    second = senders.start + size - (senders.start - 1) % size
    for start, stop in pairwise([senders.start, *range(second, senders.stop, size), senders.stop]):
        yield range(start, stop)


def _first_node(fault: Fault) -> int:
    return fault.node
