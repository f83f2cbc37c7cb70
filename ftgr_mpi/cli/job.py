"""This process's part in a launched job: each command is carried out once, and speaks once."""

import io
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from functools import wraps
from typing import NoReturn, ParamSpec, TextIO

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.exits import Exit
from ftgr_mpi.base.placement import Placement, find_placement
from ftgr_mpi.cli import commands, meeting, progress, signals, stdin, tasks
from ftgr_mpi.parallel.guard import guard
from ftgr_mpi.parallel.launcher import join_world
from ftgr_mpi.parallel.world import World

P = ParamSpec("P")
_SLOW_START = 20.0  # seconds


@dataclass
class _Part:
    placement: Placement = field(default_factory=find_placement)
    stdout: TextIO = field(default_factory=lambda: sys.stdout)
    world: World | None = None
    speaks: bool | None = None  # None until the command has begun


_part = _Part()
_needing_no_mpi: set[str] = set()


def begin() -> None:
    global _part
    _part = _Part()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if _part.placement.rank:
        sys.stdout = open(os.devnull, "w")  # noqa: PTH123, SIM115 - open until the process ends


@contextmanager
def together() -> Iterator[World]:
    """Start MPI for a command that all ranks take part in."""
    stdin.keep_flowing(_part.placement)
    world = _join()
    with guard(world):
        everyone = world.collect(world.on_each(tasks.own_task))
        world.on_root(lambda: tasks.check_alike(everyone))
        world.on_root(lambda: stdin.check_ends(_part.placement, world.library))
        if not world.library.startswith("Open MPI"):  # whose waiting ranks give way when told to
            progress.warn_if_slow(tasks.crowding(everyone))
        yield world


def _join() -> World:
    _part.speaks = _part.placement.rank == 0
    with _explaining_wait() if _part.speaks and _part.placement.has_company else nullcontext():
        world = join_world()
    _part.world, _part.speaks = world, world.is_root
    signals.install()  # some MPI libraries put in handlers of their own
    return world


@contextmanager
def _explaining_wait() -> Iterator[None]:
    """From another process, because no thread of ours runs while MPI starts."""
    note = "ftgr: MPI has not started yet: it waits until every task runs this command"
    script = (
        f"import select, sys; select.select([0], [], [], {_SLOW_START})[0] or sys.exit({note!r})"
    )
    command = [sys.executable, "-I", "-S", "-c", script]
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as timer:
        try:
            yield
        finally:
            timer.kill()


def alone(command: Callable[P, Exit]) -> Callable[P, Exit]:
    """For a command that needs no MPI. Of the tasks that have the same one, the first runs it."""
    _needing_no_mpi.add(command.__name__)

    @wraps(command)
    def once(*args: P.args, **kwargs: P.kwargs) -> Exit:
        _part.speaks = _part.placement.rank == 0  # should a signal cut the meeting short
        with signals.immediate():
            _part.speaks = meeting.is_first_with(sys.argv[1:], _part.placement)
            if not _part.speaks:
                return Exit.OK
            sys.stdout = _part.stdout
            return command(*args, **kwargs)

    return once


def leave(status: Exit, message: str) -> NoReturn:
    if _part.speaks is None and _part.placement.has_company:
        _fail_before_beginning(message)
    if _part.speaks is not False:
        print(message, file=sys.stderr, flush=True)
    elif _part.world is None:
        time.sleep(1.5)  # a launcher may kill the speaker as soon as we fail, before it has spoken
    sys.exit(status)


def _fail_before_beginning(message: str) -> None:
    """Settle who speaks. The mistake may be in this task's arguments alone."""

    def fail() -> NoReturn:
        raise InputError(f"task {_part.placement.rank}: {message.removeprefix('ftgr: ')}")

    if set(sys.argv[1:2]) & (set(commands.NAMES) - _needing_no_mpi):
        with suppress(InputError):
            _join().on_each(fail)  # the others would wait in `together` for ever
    else:
        _part.speaks = meeting.is_first_with(sys.argv[1:], _part.placement)
