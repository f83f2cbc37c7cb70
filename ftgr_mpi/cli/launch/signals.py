"""TERM, USR1 and Ctrl-C ask for a stop, which the ranks then make together.

The handler normally just notes the request, and the work polls `stop_asked`. Raising an exception
on one rank at an arbitrary moment would leave the others waiting for it.
"""

import os
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from types import FrameType

from ftgr_mpi.base.errors import Interrupted
from ftgr_mpi.model.blame import call_under_way

_STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
_GRACE = 2  # seconds for a node's method to return

_asked_at: float | None = None
_is_immediate = False


def install() -> None:
    for number in _STOP_SIGNALS:
        signal.signal(number, _handle)


def stop_asked() -> bool:
    return _asked_at is not None


@contextmanager
def immediate() -> Iterator[None]:
    """For work that no other rank takes part in: a signal raises Interrupted on the spot."""
    global _is_immediate
    _is_immediate = True
    try:
        if stop_asked():
            raise Interrupted("interrupted")
        yield
    finally:
        _is_immediate = False


@contextmanager
def seen_from_any_thread() -> Iterator[Callable[[], bool]]:
    """Yield a form of `stop_asked` that works while the main thread is blocked inside MPI.

    Python runs a handler only in the main thread, between two of its instructions. But it writes
    the signal's number to the wakeup descriptor at once, and any thread can read that.
    """
    reader, writer = os.pipe()
    os.set_blocking(reader, False)
    os.set_blocking(writer, False)
    arrived: set[int] = set()

    def has_arrived() -> bool:
        with suppress(BlockingIOError):
            arrived.update(os.read(reader, 4096))
        return stop_asked() or not arrived.isdisjoint(_STOP_SIGNALS)

    previous = signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
    try:
        yield has_arrived
    finally:
        signal.set_wakeup_fd(previous)
        os.close(reader)
        os.close(writer)


def keep_exit_status() -> None:
    """Call this when the command has ended, so that no late signal replaces its exit status."""
    if stop_asked():
        signal.alarm(0)  # it would kill a Python that has dropped its handlers to shut down
    if "SLURM_STEP_ID" in os.environ:
        # `srun --kill-on-bad-exit` sends TERM to ranks that are leaving anyway, and would say 143.
        signal.signal(signal.SIGTERM, signal.SIG_IGN)


def _handle(number: int, frame: FrameType | None) -> None:
    global _asked_at, _is_immediate
    # One Ctrl-C can arrive twice, from the terminal and from the launcher. A later one is the
    # user's second, and ends the process at once.
    if number == signal.SIGINT and _asked_at is not None and time.monotonic() > _asked_at + 1:
        raise KeyboardInterrupt
    _asked_at = _asked_at or time.monotonic()
    if _is_immediate:
        _is_immediate = False  # a second copy of the signal must not cut short the last report
        raise Interrupted("interrupted")
    if call := call_under_way(frame):  # an endless loop in it would never get to the stop
        signal.signal(signal.SIGALRM, partial(_end_call, call))
        signal.alarm(_GRACE)


def _end_call(call: FrameType, number: int, frame: FrameType | None) -> None:
    """Interrupt a node's method, if it is still the call in which the stop was asked for."""
    if call_under_way(frame) is call:
        raise Interrupted("interrupted")
