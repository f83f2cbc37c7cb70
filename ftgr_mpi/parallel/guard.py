"""Ending a job when one rank fails alone: the others would wait for it for ever."""

import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from ftgr_mpi.base.exits import Exit
from ftgr_mpi.parallel.world import World, was_raised_everywhere


@contextmanager
def guard(world: World) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        if world.size == 1 or was_raised_everywhere(error):
            raise
        if os.environ.get("FTGR_TRACEBACK"):
            traceback.print_exc()
        print(f"ftgr: rank {world.rank} failed: {describe(error)}", file=sys.stderr, flush=True)
        world.abort(Exit.UNEXPECTED)


def describe(error: BaseException) -> str:
    """An unexpected error in one line, with the place that raised it."""
    frames = traceback.extract_tb(error.__traceback__)
    place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"
