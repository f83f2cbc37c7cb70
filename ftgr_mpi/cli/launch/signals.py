"""TERM, USR1 and Ctrl-C ask for a stop, which the ranks then make together."""

import os
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from types import FrameType

from ftgr_mpi.base.errors import Interrupted
from ftgr_mpi.model.blame import call_under_way

_GRACE = 2  # seconds for a node's method to return

_asked_at: float | None = None
_is_immediate = False


def install() -> None:
    for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT):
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


def keep_exit_status() -> None:
    """`srun --kill-on-bad-exit` sends TERM to ranks that are leaving anyway, and would say 143."""
    if stop_asked():
        signal.alarm(0)  # it would kill a Python that has dropped its handlers to shut down
    if "SLURM_STEP_ID" in os.environ:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)


def _handle(number: int, frame: FrameType | None) -> None:
    global _asked_at, _is_immediate
    # One Ctrl-C can arrive twice, from the terminal and from the launcher. A later one insists.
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
    if call_under_way(frame) is call:
        raise Interrupted("interrupted")
