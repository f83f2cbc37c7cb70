"""This process's place in a launched job: only rank 0 prints, and nobody leaves before it has."""

import io
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import NoReturn, ParamSpec

from ftgr_mpi.base.exits import Exit
from ftgr_mpi.cli import signals
from ftgr_mpi.parallel.guard import guard
from ftgr_mpi.parallel.launcher import find_launcher, join_world
from ftgr_mpi.parallel.world import World

P = ParamSpec("P")
_world: World | None = None


def prepare_streams() -> None:
    if find_launcher().rank:
        sys.stdout = open(os.devnull, "w")  # noqa: PTH123, SIM115 - open until the process ends
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


@contextmanager
def together() -> Iterator[World]:
    """Start MPI for a command that all ranks take part in."""
    global _world
    _world = join_world()
    signals.install()  # some MPI libraries put in handlers of their own
    with guard(_world):
        yield _world


def alone(command: Callable[P, Exit]) -> Callable[P, Exit]:
    """For a command that needs no MPI. Under a launcher, the other ranks have nothing to do."""

    @wraps(command)
    def on_first_rank(*args: P.args, **kwargs: P.kwargs) -> Exit:
        with signals.immediate():
            return Exit.OK if find_launcher().rank else command(*args, **kwargs)

    return on_first_rank


def leave(status: Exit, message: str) -> NoReturn:
    if (_world or find_launcher()).rank == 0:
        print(message, file=sys.stderr, flush=True)
    elif _world is None:
        time.sleep(1.5)  # a launcher may kill rank 0 as soon as we fail, before it has said why
    sys.exit(status)
