"""Whether our output ends up on a terminal. A launcher stands in between, and hides that."""

import os
import stat
import sys
from contextlib import suppress

from ftgr_mpi.base.placement import OPEN_MPI, SRUN, find_launcher_process, find_placement

_STDOUT, _STDERR = 1, 2


def shows_colour() -> bool:
    if os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb" or not os.isatty(_STDOUT):
        return False
    # Open MPI and srun --unbuffered give us a terminal of their own, even if they write to a file.
    launcher = find_placement().launcher
    if launcher == OPEN_MPI:
        return _launchers_width(_STDOUT) is not None
    return launcher != SRUN or "SLURM_PTY_PORT" in os.environ


def bar_width() -> int | None:
    """The width of the terminal that our stderr ends up on, if it does."""
    if os.environ.get("TERM") == "dumb":
        return None
    if sys.stderr.isatty():
        return _width(sys.stderr.fileno())
    return _launchers_width(_STDERR) if stat.S_ISFIFO(os.fstat(_STDERR).st_mode) else None


def _launchers_width(stream: int) -> int | None:
    """The width of the terminal on this stream of the mpirun above us, if there are both."""
    if (process := find_launcher_process()) is None:
        return None
    with suppress(OSError):
        target = (process / f"fd/{stream}").readlink()
        if str(target).startswith(("/dev/pts/", "/dev/tty")):
            descriptor = os.open(target, os.O_WRONLY | os.O_NOCTTY)
            try:
                return _width(descriptor)
            finally:
                os.close(descriptor)
    return None


def _width(descriptor: int) -> int:
    return os.get_terminal_size(descriptor).columns or 80
