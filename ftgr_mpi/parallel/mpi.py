"""The world over MPI. Importing this module loads the library, and does not start it."""

import re
import sys
import time
from array import array
from functools import partial
from typing import Any, NoReturn, TypeVar, cast

import mpi4py
import numpy as np

from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.parallel.world import World

if "mpi4py.MPI" not in sys.modules:
    mpi4py.rc(initialize=False, finalize=True)

from mpi4py import MPI
from mpi4py.util import pkl5

T = TypeVar("T")

# MPI counts in C ints, and some libraries count bytes so. No transfer is longer than this: 1 GiB.
MAX_WORDS = 1 << 27


def library_name() -> str:
    title = re.split(r"[,\n\0]", MPI.Get_library_version())[0]
    return " ".join(title.replace("Version:", "").split())


def library_build() -> str:
    return MPI.Get_library_version()


def start() -> "MpiWorld":
    if not MPI.Is_initialized():
        MPI.Init_thread(MPI.THREAD_FUNNELED)  # the progress bar has a thread, which makes no calls
    return MpiWorld(MPI.COMM_WORLD)


class MpiWorld(World):
    def __init__(self, comm: object) -> None:
        if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
            raise InputError("comm must be an mpi4py intracommunicator that this process is in")
        self._comm = comm
        self.rank = comm.Get_rank()
        self.size = comm.Get_size()
        self.library = library_name()

    def exchange(self, rows: Array, counts: Ints) -> tuple[Array, Ints]:
        # Each rank's total rides along, so that all agree on whether transfers must be cut up.
        notice = np.empty((self.size, len(counts) + 1), dtype=np.int64)
        notice[:, :-1] = counts.T
        notice[:, -1] = rows.size
        heard = np.empty_like(notice)
        self._comm.Alltoall(notice, heard)
        incoming, totals = heard[:, :-1].T, heard[:, -1].tolist()
        transfer = self._comm.Alltoallv
        if sum(totals) > MAX_WORDS:
            transfer = partial(self._transfer_in_pieces, longest=max(totals))

        width = rows.shape[1]
        going, coming = (counts * width).tolist(), (incoming * width).tolist()
        source, target = rows.ravel(), np.empty(sum(map(sum, coming)), dtype=rows.dtype)
        received = target.reshape(-1, width)
        for out, back in zip(going, coming, strict=True):
            transfer((source, out), (target, back))
            source, target = source[sum(out) :], target[sum(back) :]
        return received, incoming

    def _transfer_in_pieces(self, sendbuf: Any, recvbuf: Any, longest: int) -> None:
        sources, targets = _split(*sendbuf), _split(*recvbuf)
        piece = max(1, MAX_WORDS // self.size)
        for start in range(0, longest, piece):
            going = [source[start : start + piece] for source in sources]
            coming = [target[start : start + piece] for target in targets]
            out, back = list(map(len, going)), list(map(len, coming))
            buffer = np.empty(sum(back), dtype=sources[0].dtype)
            self._comm.Alltoallv((np.concatenate(going), out), (buffer, back))
            for target, part in zip(coming, _split(buffer, back), strict=True):
                target[:] = part

    def gather(self, rows: Array) -> Array:
        sizes = array("q", [0] * self.size)
        self._comm.Allgather(array("q", [rows.size]), sizes)
        if sum(sizes) > MAX_WORDS:
            counts = np.zeros((1, self.size), dtype=np.int64)
            counts[0, 0] = len(rows)
            return self.exchange(rows, counts)[0]
        gathered = np.empty(sum(sizes) if self.is_root else 0, dtype=rows.dtype)
        if any(sizes):
            self._comm.Gatherv(rows, (gathered, sizes.tolist()) if self.is_root else None)
        return gathered.reshape(-1, rows.shape[1])

    def scatter(self, values: Ints, counts: Ints) -> Ints:
        if not self.is_root:
            values, counts = np.zeros(0, dtype=np.int64), np.zeros_like(counts)
        return self.exchange(values.reshape(-1, 1), counts.reshape(1, -1))[0].ravel()

    def broadcast(self, words: list[int]) -> list[int]:
        length = array("q", [len(words)])
        self._comm.Bcast(length)
        buffer = array("q", words if self.is_root else bytes(8 * length[0]))
        for start in range(0, len(buffer), MAX_WORDS):
            self._comm.Bcast(memoryview(buffer)[start : start + MAX_WORDS])
        return buffer.tolist()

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


def _split(words: Array, lengths: list[int]) -> list[Array]:
    return np.split(words, np.cumsum(lengths))[:-1]
