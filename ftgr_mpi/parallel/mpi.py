"""The world over MPI. Importing this module loads the library, and does not start it."""

import os
import pickle
import re
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NoReturn, TypeVar, cast

import mpi4py
import numpy as np

from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.placement import find_placement
from ftgr_mpi.parallel.world import RanksLost, RootLost, World, everywhere

if "mpi4py.MPI" not in sys.modules:
    mpi4py.rc(initialize=False, finalize=True)

from mpi4py import MPI

T = TypeVar("T")

MAX_BYTES = 1 << 30  # in one transfer: MPI counts in C ints
_SLOT = 320  # bytes. Data that fits in here behind its length needs just one collective.
_NAP = 0.001  # seconds. A rank that waits for others longer than this sleeps.
_SETTLING = 0.1  # seconds for deaths that come together. One during Shrink can crash Open MPI.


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
        self.library = library_name()
        self.started_with = comm.Get_size()
        self.members = range(self.started_with)
        self._use(comm)

    def exchange(
        self, rows: Array, counts: Ints, incoming: Ints | None = None
    ) -> tuple[Array, Ints]:
        if incoming is None:
            incoming = np.empty((self.size, len(counts)), dtype=np.int64).T
            self._comm.Alltoall(np.ascontiguousarray(counts.T), incoming.T)
        width, transfer = rows.shape[1], self._comm.Alltoallv
        going, coming = (counts * width).tolist(), (incoming * width).tolist()
        received = np.empty(sum(map(sum, coming)), dtype=rows.dtype)
        source, target = rows.ravel(), received
        for out, back in zip(going, coming, strict=True):
            transfer((source, out), (target, back))
            source, target = source[sum(out) :], target[sum(back) :]
        return received.reshape(-1, width), incoming

    def bcast_bytes(self, data: bytes) -> bytes | memoryview:
        slot = bytearray(_fill(data))
        self._comm.Bcast(slot)
        return self._unfill(bytes(slot), data, 0)

    def allgather_bytes(self, data: bytes) -> Sequence[bytes | memoryview]:
        slots = bytearray(_SLOT * self.size)
        self._comm.Allgather(_fill(data), slots)
        told = bytes(slots)
        return [self._unfill(told[_SLOT * r : _SLOT * (r + 1)], data, r) for r in range(self.size)]

    def bcast(self, value: T | None, giver: int = 0) -> T:
        return self._settled(partial(self._share, value, giver))

    def allgather(self, value: T) -> list[T]:
        return self._settled(lambda: self._comm.allgather(value))

    def scatter(self, hands: Sequence[Array] | None) -> Array:
        return self._settled(partial(self._deal, hands))

    def gather(self, rows: Array) -> Array:
        parts = self._settled(lambda: self._comm.gather(rows))
        return np.concatenate(parts) if parts else rows[:0]

    def abort(self, status: int) -> NoReturn:
        time.sleep(0.2)  # launchers drop output that they have not forwarded by the abort
        self._comm.Abort(status)

    def surviving(self) -> World:
        is_recent = re.match(r"Open MPI v(?![1-4]\.)", self.library)
        return (
            SurvivingWorld(self._comm)
            if is_recent and find_placement().is_tolerant
            else super().surviving()
        )

    def _use(self, comm: MPI.Intracomm) -> None:
        self._comm, self.rank, self.size = comm, comm.Get_rank(), comm.Get_size()

    def _settled(self, operation: Callable[[], T]) -> T:
        self._politely("Barrier", nap=_NAP)
        return operation()

    def _politely(self, collective: str, *arguments: Any, nap: float = 0) -> None:
        """Give way while waiting: MPI would spin, and slow a rank that shares our core."""
        request = getattr(self._comm, f"I{collective.lower()}")(*arguments)
        nap_at = time.monotonic() + nap
        while not request.Test():
            if nap and time.monotonic() > nap_at:
                time.sleep(nap)
            else:
                os.sched_yield()

    def _deal(self, hands: Sequence[Array] | None) -> Array:
        ours = [hands[rank] for rank in self.members] if hands else []
        length, kind = self._comm.scatter([(len(hand), hand.dtype) for hand in ours] or None)
        hand = np.empty(length, dtype=kind)
        deck = (np.concatenate(ours), list(map(len, ours))) if ours else None
        self._politely("Scatterv", deck, hand)
        return hand

    def _share(self, value: T | None, giver: int) -> T:
        """Arrays travel beside the pickle, so that they are not copied."""
        arrays: list[pickle.PickleBuffer] = []
        parts = []
        if self.rank == giver:
            pickled = pickle.dumps(value, protocol=5, buffer_callback=arrays.append)
            parts = [memoryview(pickled), *(array.raw() for array in arrays)]
        lengths = self._comm.bcast([len(part) for part in parts], giver)
        parts = parts or [_room(length) for length in lengths]
        for part in parts:
            self._send_whole(part, giver)
        return cast(T, value if self.rank == giver else pickle.loads(parts[0], buffers=parts[1:]))

    def _unfill(self, slot: bytes, own: bytes, giver: int) -> bytes | memoryview:
        length = int.from_bytes(slot[:8], "little")
        if length <= _SLOT - 8:
            return slot[8 : 8 + length]
        data = memoryview(own) if giver == self.rank else _room(length)
        self._send_whole(data, giver)
        return data

    def _send_whole(self, data: memoryview, giver: int) -> None:
        for start in range(0, len(data), MAX_BYTES):
            self._politely("Bcast", data[start : start + MAX_BYTES], giver)


class SurvivingWorld(MpiWorld):
    """On MPI's user-level failure mitigation, ULFM.

    Ranks learn of a death in different calls. One that does revokes the communicator, which fails
    the others' calls, and all meet at their next `Agree`. Only what passes it counts as done.
    """

    survives = True

    def exchange(
        self, rows: Array, counts: Ints, incoming: Ints | None = None
    ) -> tuple[Array, Ints]:
        return self._agreed(partial(super().exchange, rows, counts, incoming), can_wait=True)

    def bcast_bytes(self, data: bytes) -> bytes | memoryview:
        return self._agreed(partial(super().bcast_bytes, data), can_wait=True)

    def allgather_bytes(self, data: bytes) -> Sequence[bytes | memoryview]:
        return self._agreed(partial(super().allgather_bytes, data))

    def surviving(self) -> World:
        return self

    def _settled(self, operation: Callable[[], T]) -> T:
        return self._agreed(operation)

    def _politely(self, collective: str, *arguments: Any, nap: float = 0) -> None:
        """Open MPI gives way by itself, and complains aloud when a request meets a death."""
        getattr(self._comm, collective)(*arguments)

    def _agreed(self, operation: Callable[[], T], can_wait: bool = False) -> T:
        """With `can_wait`, success is left for the next operation to confirm."""
        while True:
            outcome, failure, size = [], None, self.size
            try:
                outcome.append(operation())
            except Exception as error:  # of any kind: Allgatherv can hide a death, and give garbage
                failure = error
                self._comm.Revoke()
            try:
                if (outcome and can_wait) or self._comm.Agree(len(outcome)):
                    return outcome[0]
            except MPI.Exception:
                self._comm.Revoke()
            self._shrink()
            if failure and self.size == size and not _is_revocation(failure):
                raise failure
            if self._is_watching:
                raise RanksLost

    def _shrink(self) -> None:
        time.sleep(_SETTLING)
        smaller = MPI.Intracomm(self._comm.Shrink())
        smaller.Set_errhandler(MPI.ERRORS_RETURN)
        left = MPI.Group.Translate_ranks(smaller.Get_group(), None, self._comm.Get_group())
        self.members = [self.members[rank] for rank in left]
        self._use(smaller)
        if self.members[0]:
            raise everywhere(RootLost())


def _is_revocation(error: Exception) -> bool:
    return isinstance(error, MPI.Exception) and error.Get_error_class() == MPI.ERR_REVOKED


def _fill(data: bytes) -> bytes:
    fitting = data if len(data) <= _SLOT - 8 else b""
    return (len(data).to_bytes(8, "little") + fitting).ljust(_SLOT, b"\0")


def _room(length: int) -> memoryview:
    return np.empty(length, dtype=np.uint8).data
