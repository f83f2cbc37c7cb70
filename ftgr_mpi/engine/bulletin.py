"""What each rank tells the others after a window. Once all have it, the window is committed."""

from struct import Struct
from typing import NamedTuple

from ftgr_mpi.network.messages import Buffer

_HEADING = Struct("8q")

# The columns of `traffic`, which has a row for each round.
MESSAGES, BITS, DROPPED, MAX_SENT, MAX_RECEIVED = range(5)
TRAFFIC_WIDTH = 5


class Bulletin(NamedTuple):
    running: int  # nodes
    stop_asked: int
    failed_at: int  # 0, or a number that orders the ranks' failures in time
    is_calm: int  # from rank 0: whether it already knows that nobody crashes in the next step
    traffic: bytes
    tallies: bytes  # the protocol's, for each round
    halts: bytes  # for each view: its digest, how many ranges of nodes halt with it, and those
    milestones: bytes
    speech: Buffer  # the voices of the next step

    def pack(self) -> bytes:
        return b"".join([_HEADING.pack(*self[:4], *map(len, self[4:8])), *self[4:]])

    @classmethod
    def unpack(cls, data: Buffer) -> "Bulletin":
        running, stop_asked, failed_at, is_calm, a, b, c, d = _HEADING.unpack_from(data)
        a += _HEADING.size
        b += a
        c += b
        d += c
        head = bytes(data[:d])  # a copy, so that keeping the figures does not keep the speech
        figures = head[_HEADING.size : a], head[a:b], head[b:c], head[c:]
        return cls(running, stop_asked, failed_at, is_calm, *figures, data[d:])
