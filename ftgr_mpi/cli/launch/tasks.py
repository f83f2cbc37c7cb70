"""What each task of an MPI job was given, and whether that makes one sound job."""

import os
import platform
import shlex
import stat
import sys
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import counted
from ftgr_mpi.cli.launch import stdin
from ftgr_mpi.parallel.launcher import usable_cores


class Task(NamedTuple):
    arguments: list[str]
    host: str
    folder: Path
    stdin_file: tuple[int, int] | None  # device and inode, if the command reads one as stdin
    cores: set[int]


def own_task() -> Task:
    stdin_file = None
    if stdin.is_wanted() and stat.S_ISREG((status := os.fstat(0)).st_mode):
        stdin_file = status.st_dev, status.st_ino
    return Task(sys.argv[1:], platform.node(), Path.cwd(), stdin_file, usable_cores())


def check_alike(tasks: list[Task]) -> None:
    """Only rank 0 reads and writes, so whatever another task was given would go unheeded."""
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
