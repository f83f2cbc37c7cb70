"""Ending a fault-tolerant job in which a rank has died and no other rank can tell.

Such a launcher takes no notice of a death. Before MPI has started, the others would wait for ever;
after the last rank's death, it would exit 0. So a small process of its own watches over the rank.
"""

import os
import subprocess
import sys
from contextlib import suppress

# It is told its launcher, its patience and two messages. One more line means that all is well.
_WATCH = """
import os, select, signal, time
launcher, seconds, died, late = os.read(0, 4096).decode().split("\\n")
os.write(1, b".")
is_late = not select.select([0], [], [], float(seconds) or None)[0]
if is_late or not os.read(0, 1):
    os.write(2, f"ftgr: {late if is_late else died}\\n".encode())
    time.sleep(0.2)
    os.kill(int(launcher), signal.SIGTERM)
"""


def is_tolerant_launch() -> bool:
    """Whether we run under `mpiexec --with-ft ulfm`. mpi4py cannot ask the library."""
    return os.environ.get("OMPI_MCA_mpi_ft_enable", "").lower() in ("1", "true")  # noqa: SIM112


class Lookout:
    def __init__(self, launcher: int, died: str, seconds: float = 0, late: str = "") -> None:
        """Unless it is dismissed first, our death or the end of its patience ends the launcher."""
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _WATCH],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,
        )
        assert self._process.stdin
        self._process.stdin.write(f"{launcher}\n{seconds}\n{died}\n{late}".encode())

    def dismiss(self) -> None:
        assert self._process.stdout
        self._process.stdout.read(1)  # it has read its orders
        with suppress(OSError):
            self._process.communicate(b"\n")
