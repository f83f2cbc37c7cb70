"""What each task of a launch was given: its command, its cores and its stdin.

The tasks of an MPI job must all have the same command, which `check_alike` makes sure of. Tasks
whose command needs no MPI may differ, and `is_first_with` picks one task for each distinct command.
"""

import hashlib
import io
import os
import platform
import shlex
import shutil
import stat
import sys
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import click

from ftgr_mpi.base.errors import InputError, Interrupted
from ftgr_mpi.base.limits import MAX_FILE_BYTES
from ftgr_mpi.base.phrases import counted
from ftgr_mpi.base.placement import HYDRA, OPEN_MPI, SRUN, Placement
from ftgr_mpi.cli.launch import signals
from ftgr_mpi.parallel.launcher import usable_cores

_PATIENCE = 5.0  # seconds; a task that comes later does the work again, and none is left undone
_CHUNK = 1 << 20  # bytes of stdin


# The tasks of an MPI job


class Task(NamedTuple):
    """What one rank tells all the others about itself when the job starts."""

    arguments: list[str]
    host: str
    pid: int
    folder: Path
    stdin_file: tuple[int, int] | None  # device and inode, if the command reads one as stdin
    cores: set[int]


def own_task() -> Task:
    stdin_file = None
    if _reads_stdin() and stat.S_ISREG((status := os.fstat(0)).st_mode):
        stdin_file = status.st_dev, status.st_ino
    return Task(sys.argv[1:], platform.node(), os.getpid(), Path.cwd(), stdin_file, usable_cores())


def check_alike(tasks: list[Task]) -> None:
    """Refuse tasks that differ. Only rank 0 reads and writes, so the rest would be ignored."""
    for rank, task in enumerate(tasks):
        if difference := _difference(tasks[0], task):
            raise InputError(
                f"tasks 0 and {rank} have different {difference}, but they are ranks of one job. "
                "Give all the same command, or launch each by itself, as with srun --ntasks=1."
            )


def _difference(first: Task, other: Task) -> str | None:
    if other.arguments != first.arguments:
        return f"arguments ({shlex.join(first.arguments)!r}, {shlex.join(other.arguments)!r})"
    if other.host != first.host:  # it need not have rank 0's folders and files at all
        return None
    if other.folder != first.folder:
        return f"working folders ({str(first.folder)!r}, {str(other.folder)!r})"
    return "files as stdin" if other.stdin_file not in (None, first.stdin_file) else None


def crowding(tasks: list[Task]) -> str | None:
    """A warning, if some host has more ranks than cores."""
    by_host = defaultdict(list)
    for task in tasks:
        by_host[task.host].append(task.cores)
    for host, ranks in by_host.items():
        cores = len(set().union(*ranks))
        if len(ranks) > cores:
            return (
                f"{len(ranks)} ranks share {counted(cores, 'core')} on {host}, and this MPI "
                f"library spins while it waits; it is faster with at most {counted(cores, 'rank')} "
                "there"
            )
    return None


# Tasks without MPI. They find each other through a short-lived folder, because plain srun offers
# no MPI, and MPI would hang if a script gave the command to only some of its tasks.


def is_first_with(arguments: list[str], placement: Placement) -> bool:
    """False only if a task of lower rank is seen to have these arguments in this folder."""
    if not placement.has_company:
        return True
    try:
        folder = _folder_for(arguments)
        folder.mkdir(exist_ok=True)
        (folder / str(placement.rank)).touch()
    except OSError:
        return True
    is_first = True
    try:
        is_first = _wait_for_others(folder, placement)
    finally:
        if is_first:
            shutil.rmtree(folder, ignore_errors=True)
    return is_first


def _folder_for(arguments: list[str]) -> Path:
    """Where each task with this command leaves an empty file that is named after its rank."""
    here = Path.cwd()
    command = hashlib.sha256(ascii((os.getuid(), here, arguments)).encode()).hexdigest()[:16]
    return Path(here if os.access(here, os.W_OK) else tempfile.gettempdir(), f".ftgr-{command}")


def _wait_for_others(folder: Path, placement: Placement) -> bool:
    """Whether we are still the lowest rank when all have come, or the time is up."""
    deadline = time.monotonic() + _PATIENCE
    while True:
        ranks = []
        with suppress(OSError):
            ranks = [int(entry.name) for entry in folder.iterdir() if entry.name.isdecimal()]
        if placement.rank not in ranks:  # the first has counted us, and has removed the folder
            return placement.rank == 0
        if min(ranks) < placement.rank:
            return False
        if len(ranks) == placement.size or time.monotonic() > deadline:
            return True
        time.sleep(0.02)


# Stdin. A launcher forwards it through pipes, and stalls or dies if one of them stays full.


def keep_stdin_flowing(placement: Placement) -> None:
    """Call this before MPI starts."""
    if placement.launcher == HYDRA and placement.rank == 0 and "-" in _input_paths():
        _read_ahead()  # the process that feeds us is also the one that has to start MPI
    elif placement.launcher == SRUN and placement.rank > 0 and _reads_stdin():
        # srun gives each task a copy, and stops feeding rank 0 if another task does not read it.
        threading.Thread(target=_discard, daemon=True).start()


def check_stdin_ends(placement: Placement, library: str) -> None:
    """Refuse to read stdin under a launcher that would leave us waiting for its end."""
    is_end_lost = placement.launcher == OPEN_MPI and library == "Open MPI v5.0.11"
    if is_end_lost and _reads_stdin() and stat.S_ISFIFO(os.fstat(0).st_mode):
        raise InputError(f"the mpirun of {library} never passes on the end of stdin: name a file")


def _reads_stdin() -> bool:
    return "-" in _input_paths() or "/dev/stdin" in _input_paths()


def _input_paths() -> list[object]:
    given = click.get_current_context().params
    return [given.get("source"), given.get("crashes"), given.get("previous")]


def _read_ahead() -> None:
    """Read all of stdin into memory, and put that in its place."""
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
