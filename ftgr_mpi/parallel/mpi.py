"""The world over MPI. Importing this module starts MPI."""

import time
from typing import NoReturn, TypeVar, cast

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

from ftgr_mpi.arrays import Ints
from ftgr_mpi.errors import InputError
from ftgr_mpi.parallel.world import World

T = TypeVar("T")

# MPI counts in C ints, and some libraries count bytes so. No transfer is longer than this: 1 GiB.
MAX_WORDS = 1 << 27


class MpiWorld(World):
    def __init__(self, comm: object = None) -> None:
        comm = MPI.COMM_WORLD if comm is None else comm
        if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
            raise InputError("comm must be an mpi4py intracommunicator that this process is in")
        self._comm = comm
        self.rank = comm.Get_rank()
        self.size = comm.Get_size()
        self.library = " ".join(MPI.Get_library_version().splitlines()[0].split(",")[0].split())

    def exchange(self, rows: Ints, counts: Ints) -> tuple[Ints, Ints]:
        # Each rank's total rides along, so that all agree on whether transfers must be cut up.
        notice = np.empty((self.size, len(counts) + 1), dtype=np.int64)
        notice[:, :-1] = counts.T
        notice[:, -1] = rows.size
        self._comm.Alltoall(MPI.IN_PLACE, notice)
        incoming = notice[:, :-1].T
        width = rows.shape[1]
        received = np.empty((int(incoming.sum()), width), dtype=np.int64)
        totals = notice[:, -1].tolist()
        sending, receiving = _segments(counts, width), _segments(incoming, width)
        for sent_parts, received_parts in zip(sending, receiving, strict=True):
            if sum(totals) <= MAX_WORDS:
                self._comm.Alltoallv([rows, sent_parts], [received, received_parts])
            else:
                self._exchange_in_pieces(rows, sent_parts, received, received_parts, max(totals))
        return received, incoming

    def _exchange_in_pieces(
        self,
        rows: Ints,
        sent_parts: tuple[list[int], list[int]],
        received: Ints,
        received_parts: tuple[list[int], list[int]],
        longest: int,
    ) -> None:
        sources, targets = _views(rows, sent_parts), _views(received, received_parts)
        piece = max(1, MAX_WORDS // self.size)
        for start in range(0, longest, piece):
            going = [source[start : start + piece] for source in sources]
            coming = [target[start : start + piece] for target in targets]
            lengths = [len(part) for part in coming]
            buffer = np.empty(sum(lengths), dtype=np.int64)
            self._comm.Alltoallv(
                [np.concatenate(going), [len(part) for part in going]], [buffer, lengths]
            )
            for target, part in zip(coming, np.split(buffer, np.cumsum(lengths[:-1])), strict=True):
                target[:] = part

    def gather(self, rows: Ints) -> Ints:
        counts = np.zeros((1, self.size), dtype=np.int64)
        counts[0, 0] = len(rows)
        return self.exchange(rows, counts)[0]

    def scatter(self, values: Ints, counts: Ints) -> Ints:
        if not self.is_root:
            values, counts = np.zeros(0, dtype=np.int64), np.zeros_like(counts)
        return self.exchange(values.reshape(-1, 1), counts.reshape(1, -1))[0].ravel()

    def broadcast(self, words: list[int]) -> list[int]:
        length = np.array([len(words)], dtype=np.int64)
        self._comm.Bcast(length)
        buffer = np.array(words, np.int64) if self.is_root else np.empty(length[0], np.int64)
        for start in range(0, len(buffer), MAX_WORDS):
            self._comm.Bcast(buffer[start : start + MAX_WORDS])
        return list(buffer.tolist())

    def add(self, table: Ints) -> None:
        self._comm.Allreduce(MPI.IN_PLACE, table, MPI.SUM)

    def maximize(self, table: Ints) -> None:
        self._comm.Allreduce(MPI.IN_PLACE, table, MPI.MAX)

    def share(self, value: T | None) -> T:
        # pkl5 sends large arrays in blocks, where a plain bcast would stop at 2 GiB.
        shared = pkl5.Intracomm(self._comm).bcast(value if self.is_root else None)
        return cast(T, value if self.is_root else shared)

    def collect(self, value: T) -> list[T]:
        return self._comm.allgather(value)

    def abort(self, status: int) -> NoReturn:
        time.sleep(0.2)  # launchers drop output that they have not forwarded by the abort
        self._comm.Abort(status)


def _segments(counts: Ints, width: int) -> list[tuple[list[int], list[int]]]:
    """For each round, the length and the start of each rank's part, in words."""
    lengths = counts * width
    starts = lengths.cumsum().reshape(lengths.shape) - lengths
    return list(zip(lengths.tolist(), starts.tolist(), strict=True))


def _views(rows: Ints, parts: tuple[list[int], list[int]]) -> list[Ints]:
    words = rows.reshape(-1)
    return [words[start : start + length] for length, start in zip(*parts, strict=True)]
