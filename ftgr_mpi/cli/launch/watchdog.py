"""Speaking up when this rank cannot: it has died, or MPI holds it while starting.

A launcher with fault tolerance takes no notice of a death. Before MPI has started the others would
wait for ever, and once no rank is left it exits 0. So a small process of its own watches the rank.
"""

import os
import subprocess
import sys

from ftgr_mpi.base.errors import RANK_0_DIED
from ftgr_mpi.base.placement import find_launcher_process, find_placement

_SLOW_START = 20  # seconds
_HOPELESS_START = 60

# It is told a launcher to end, its patience, and two messages. The pause
# lets living ranks exit first, so that the launcher reports their status.
_WATCH = """
import os, select, signal, time
launcher, seconds, died, late = os.read(0, 4096).decode().split("\\n")
is_late = not select.select([0], [], [], int(seconds) or None)[0]
if message := late if is_late else died:
    os.write(2, f"ftgr: {message}\\n".encode())
    time.sleep(1.5)
    if int(launcher) and os.path.exists(f"/proc/{launcher}"):
        os.kill(int(launcher), signal.SIGTERM)
"""


class Watchdog:
    def __init__(
        self, died: str = "", late: str = "", seconds: int = 0, ends_job: bool = True
    ) -> None:
        launcher = find_launcher_process() if ends_job else None
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _WATCH],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
            env={name: text for name, text in os.environ.items() if "LIBRARY_PATH" in name},
        )
        assert self._process.stdin
        orders = f"{launcher.name if launcher else 0}\n{seconds}\n{died}\n{late}"
        self._process.stdin.write(orders.encode())

    def dismiss(self) -> None:
        self._process.kill()
        self._process.wait()


def is_surviving() -> bool:
    """Known before the arguments are parsed, because a rank can die while NumPy loads."""
    return "--survive" in sys.argv and find_placement().is_tolerant


def over_rank_0() -> Watchdog | None:
    return None if find_placement().rank else Watchdog(died=RANK_0_DIED)


def over_the_start() -> Watchdog | None:
    placement = find_placement()
    if placement.is_tolerant:
        died = f"rank {placement.rank} died before MPI had started, which no job can survive"
        late = "MPI did not start: a rank died before it could, or never ran this command"
        # Staggered, so that one rank speaks.
        return Watchdog(died if placement.rank else "", late, _HOPELESS_START + 5 * placement.rank)
    if placement.has_company and not placement.rank:
        late = "MPI has not started yet: it waits until every task runs this command"
        return Watchdog(late=late, seconds=_SLOW_START, ends_job=False)
    return None
