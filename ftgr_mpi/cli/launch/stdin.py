"""Keeping a launcher's forwarding of stdin going: each stalls or dies when a pipe stays full."""

import io
import os
import stat
import sys
import threading
from contextlib import suppress

import click

from ftgr_mpi.base.errors import InputError, Interrupted
from ftgr_mpi.base.limits import MAX_FILE_BYTES
from ftgr_mpi.base.placement import HYDRA, OPEN_MPI, SRUN, Placement
from ftgr_mpi.cli.launch import signals

_CHUNK = 1 << 20


def is_wanted() -> bool:
    return "-" in _input_paths() or "/dev/stdin" in _input_paths()


def _input_paths() -> list[object]:
    given = click.get_current_context().params
    return [given.get("source"), given.get("crashes")]


def check_ends(placement: Placement, library: str) -> None:
    is_end_lost = placement.launcher == OPEN_MPI and library == "Open MPI v5.0.11"
    if is_end_lost and is_wanted() and stat.S_ISFIFO(os.fstat(0).st_mode):
        raise InputError(f"the mpirun of {library} never passes on the end of stdin: name a file")


def keep_flowing(placement: Placement) -> None:
    """Call this before MPI starts."""
    if placement.launcher == HYDRA and placement.rank == 0 and "-" in _input_paths():
        _read_ahead()  # the process that feeds us is also the one that has to start MPI
    elif placement.launcher == SRUN and placement.rank > 0 and is_wanted():
        threading.Thread(target=_discard, daemon=True).start()  # srun feeds all tasks in step


def _read_ahead() -> None:
    held = io.BytesIO()
    # The command itself deals with a stop or with too much, once the ranks can fail together.
    with suppress(Interrupted), signals.immediate():
        while held.tell() <= MAX_FILE_BYTES and (chunk := sys.stdin.buffer.read(_CHUNK)):
            held.write(chunk)
    held.seek(0)
    sys.stdin = io.TextIOWrapper(held)


def _discard() -> None:
    with suppress(OSError):
        while os.read(0, _CHUNK):
            pass
