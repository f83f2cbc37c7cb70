"""What each rank tells the others after a window. Once all have it, the window is committed."""

from collections.abc import Iterator, Sequence
from struct import Struct
from typing import Any, NamedTuple

import numpy as np

from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.model.messages import Buffer

_HEADING = Struct("8q")
_HALT_HEADING = Struct("3q")

# The columns of `traffic`, which has a row for each round.
MESSAGES, BITS, DROPPED, MAX_SENT, MAX_RECEIVED = range(5)
TRAFFIC_WIDTH = 5


class RankStatus(NamedTuple):
    """What a rank's nodes did in a window."""

    tallies: bytes = b""  # the protocol's, for each round
    halts: bytes = (
        b""  # for each view: its digest, how many ranges of nodes halt with it, and those
    )
    node_column_values: bytes = b""
    next_batches: bytes = b""  # the batches of the next step


class JobStatus(NamedTuple):
    """Those of all ranks. The sequences go by rank."""

    running: int  # nodes
    stop_asked: bool
    failed_at: int  # 0, or the earliest of the numbers that order the ranks' failures in time
    is_calm: bool  # whether rank 0 already knows that nobody crashes in the next step
    traffic: Sequence[bytes]
    tallies: Sequence[bytes]
    halts: Sequence[bytes]
    node_column_values: Sequence[bytes]
    next_batches: Sequence[Buffer]


def pack(
    running: int,
    stop_asked: bool,
    failed_at: int,
    is_calm: bool,
    traffic: bytes,
    rank_status: RankStatus,
) -> bytes:
    lengths = (
        len(traffic),
        len(rank_status.tallies),
        len(rank_status.halts),
        len(rank_status.node_column_values),
    )
    return b"".join(
        [_HEADING.pack(running, stop_asked, failed_at, is_calm, *lengths), traffic, *rank_status]
    )


def unpack(told: Sequence[Buffer]) -> JobStatus:
    running, stops, failures, calms, *parts = zip(*map(_unpack_one, told), strict=True)
    failed_at = min(filter(None, failures)) if any(failures) else 0
    return JobStatus(sum(running), any(stops), failed_at, bool(calms[0]), *parts)


def _unpack_one(data: Buffer) -> tuple[Any, ...]:
    *figures, traffic, tallies, halts, node_column_values = _HEADING.unpack_from(data)
    a = _HEADING.size + traffic
    b = a + tallies
    c = b + halts
    d = c + node_column_values
    head = bytes(data[:d])  # a copy, so that keeping the figures does not keep the speech
    return *figures, head[_HEADING.size : a], head[a:b], head[b:c], head[c:], data[d:]


def encode_halt(range_ends: Ints, has_view: bool, result: bytes) -> bytes:
    """Nodes that halted, with the digest of their D' if `has_view`, or else their decisions."""
    return (
        _HALT_HEADING.pack(range_ends.nbytes, has_view, len(result)) + range_ends.tobytes() + result
    )


def decode_halts(data: Buffer) -> Iterator[tuple[Ints, bool, bytes]]:
    """The arguments of each `encode_halt` whose results were joined to make `data`."""
    rest = memoryview(data)
    while rest:
        ranges_length, has_view, result_length = _HALT_HEADING.unpack_from(rest)
        rest = rest[_HALT_HEADING.size :]
        range_ends = np.frombuffer(rest[:ranges_length], dtype=np.int64).reshape(-1, 2).copy()
        rest = rest[ranges_length:]
        yield range_ends, bool(has_view), bytes(rest[:result_length])
        rest = rest[result_length:]
