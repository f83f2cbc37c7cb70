"""This process's part in a launched job: each command is carried out once, and speaks once."""

import io
import os
import platform
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import wraps
from typing import NoReturn, ParamSpec, TextIO

from ftgr_mpi.base.errors import Exit, InputError
from ftgr_mpi.base.placement import Placement, find_placement
from ftgr_mpi.cli import commands, progress
from ftgr_mpi.cli.launch import rendezvous, signals, stdin, tasks, watchdog
from ftgr_mpi.parallel.launcher import join_world
from ftgr_mpi.parallel.world import RootLost, World, guard

P = ParamSpec("P")


@dataclass
class _Part:
    placement: Placement = field(default_factory=find_placement)
    stdout: TextIO = field(default_factory=lambda: sys.stdout)
    world: World | None = None
    starting: watchdog.Watchdog | None = None
    speaks: bool | None = None  # None until the command has begun


_part = _Part()
_needing_no_mpi: set[str] = set()


def begin(starting: watchdog.Watchdog | None = None) -> None:
    global _part
    _part = _Part(starting=starting)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if _part.placement.rank:
        sys.stdout = open(os.devnull, "w")  # noqa: PTH123, SIM115 - open until the process ends


@contextmanager
def together() -> Iterator[World]:
    """Start MPI for a command that all ranks take part in."""
    stdin.keep_flowing(_part.placement)
    world = _join()
    if watchdog.is_surviving():
        world = world.surviving()
    everyone: list[tasks.Task] = []
    try:
        with guard(world):
            everyone = world.allgather(world.on_each(tasks.own_task))
            world.on_root(lambda: tasks.check_alike(everyone))
            world.on_root(lambda: stdin.check_ends(_part.placement, world.library))
            if not world.library.startswith("Open MPI"):  # whose waiting ranks give way when told
                progress.warn_if_slow(tasks.crowding(everyone))
            yield world
    except RootLost:
        # Rank 0's watchdog says so, unless their host has gone as well.
        _part.speaks = world.is_root and bool(everyone) and platform.node() != everyone[0].host
        raise


def _join() -> World:
    _part.speaks = _part.placement.rank == 0
    starting = _part.starting or watchdog.over_the_start()
    try:
        world = join_world()
    finally:
        if starting:
            starting.dismiss()
    _part.world, _part.speaks = world, world.is_root
    signals.install()  # some MPI libraries put in handlers of their own
    return world


def alone(command: Callable[P, Exit]) -> Callable[P, Exit]:
    """For a command that needs no MPI. Of the tasks that have the same one, the first runs it."""
    _needing_no_mpi.add(command.__name__)

    @wraps(command)
    def once(*args: P.args, **kwargs: P.kwargs) -> Exit:
        _part.speaks = _part.placement.rank == 0  # should a signal cut the meeting short
        with signals.immediate():
            _part.speaks = rendezvous.is_first_with(sys.argv[1:], _part.placement)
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
        _part.speaks = rendezvous.is_first_with(sys.argv[1:], _part.placement)
