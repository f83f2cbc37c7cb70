"""Tasks that were given the same command find each other, so that only one carries it out.

They meet in a short-lived folder and not through MPI, which plain srun does not offer, and which
would hang if a script gave the command to only some of its tasks.
"""

import hashlib
import os
import shutil
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from ftgr_mpi.base.placement import Placement

_PATIENCE = 5.0  # seconds; a task that comes later does the work again, and none is left undone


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
        if placement.rank not in ranks:  # the first has counted us, and has cleared up
            return placement.rank == 0
        if min(ranks) < placement.rank:
            return False
        if len(ranks) == placement.size or time.monotonic() > deadline:
            return True
        time.sleep(0.02)
