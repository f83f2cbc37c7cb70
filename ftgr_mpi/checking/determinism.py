"""Testing that a node does the same in every process.

The order of a set of texts, and the value of `hash("a")`, are fixed within a process and differ
between processes. A node that depends on them would pass any test in one process, and then
disagree with itself across MPI ranks. So we collect what nodes were given during a search, replay
that in new processes with different hash seeds, and compare what the nodes say and hold.
"""

import json
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from itertools import zip_longest
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ftgr_mpi.base.errors import Interrupted, UncheckableError
from ftgr_mpi.checking.replica import History
from ftgr_mpi.checking.trial import not_deterministic
from ftgr_mpi.hosting.source import is_users_module
from ftgr_mpi.model.blame import in_one_line
from ftgr_mpi.model.protocol import Protocol

# A set of two texts has the same order under all eight seeds once in 128 times.
HASH_SEEDS = range(1, 9)
_MOST_MESSAGES = 40_000  # in the histories that are replayed
_PATIENCE = 120  # seconds for all replays
_PROGRAM = (
    "import sys; sys.path[:] = sys.argv[2:]; from ftgr_mpi.checking.replica import main; "
    "main(sys.argv[1] == 'profile')"
)
# With these, a protocol's file that imports mpi4py would try to join the running job.
_LAUNCHER_VARIABLES = ("PMI", "OMPI_", "HYDRA_", "SLURM_", "PALS_")


class HistorySample:
    """Keeps every history that it is offered, or evenly spaced ones if they are too many."""

    def __init__(self) -> None:
        self.histories: list[History] = []
        self._offered = 0
        self._spacing = 1
        self._messages = 0

    def offer(self, make: Callable[[], History]) -> None:
        """`make` is called only if the history is kept."""
        self._offered += 1
        if self._offered % self._spacing:
            return
        self.histories.append(make())
        self._messages += _size(self.histories[-1])
        if self._messages > _MOST_MESSAGES and len(self.histories) > 1:
            self.histories, self._spacing = self.histories[1::2], 2 * self._spacing
            self._messages = sum(map(_size, self.histories))


def compare_processes(
    protocol: Protocol, histories: list[History], poll: Callable[[], None]
) -> str | None:
    """Replay the histories in other processes, and raise an error if any of them differ.

    Returns None if the test was made, and otherwise the reason why it could not be. `poll` is
    called while we wait, and may raise Interrupted.
    """
    try:
        answers = _run_replicas(_pickled_job(protocol, histories), poll)
    except (Interrupted, MemoryError):
        raise
    except Exception as error:
        return in_one_line(error)
    if failure := next((each["failure"] for each in answers if "failure" in each), None):
        return str(failure)
    if why := answers[0].get("outside_input"):
        raise UncheckableError(f"{protocol.node.__name__} is not deterministic: {why}")

    obstacle = None
    replays = zip(*(answer["digests"] for answer in answers), strict=True)
    for history, digests in zip(histories, replays, strict=True):
        for step, values in enumerate(zip_longest(*digests), 1):
            if len(set(values)) > 1:
                why = (
                    "another process gets another result from the same messages. The usual cause "
                    "is the order of a set of texts, so sort the set"
                )
                last_step = len(history.inboxes) + history.speaks_next
                number = history.arguments[0]
                raise not_deterministic(protocol.node, number, min(step, last_step), why)
        if digests[0][-1].startswith("!"):  # it raised there, and not here
            obstacle = digests[0][-1][1:]
    return obstacle


def _size(history: History) -> int:
    return sum(1 + len(inbox) for inbox in history.inboxes) + 1


def _pickled_job(protocol: Protocol, histories: list[History]) -> bytes:
    """The job that `replica.main` reads.

    A protocol that was named is imported again, as each rank imports it. A class that was passed
    in may exist only here, as in a notebook, so it is sent whole with the code that it uses.
    """
    import cloudpickle

    with ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            is_file = getattr(module, "__name__", None) == name and hasattr(module, "__file__")
            if protocol.source is None and is_file and is_users_module(name, protocol.node):
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        job: bytes = cloudpickle.dumps((protocol.node, histories))
    return pickle.dumps(protocol.source) + job


def _run_replicas(job: bytes, poll: Callable[[], None]) -> list[dict[str, Any]]:
    """Run one process for each hash seed, all at once, and return their answers."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_VARIABLES)}
    deadline = time.monotonic() + _PATIENCE
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        (folder / "job").write_bytes(job)
        processes = []
        for seed in HASH_SEEDS:
            mode = "profile" if seed == HASH_SEEDS[0] else "plain"
            process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, mode, *sys.path],
                stdin=stack.enter_context((folder / "job").open("rb")),
                stdout=stack.enter_context((folder / str(seed)).open("wb")),
                stderr=subprocess.DEVNULL,
                env=inherited | {"PYTHONHASHSEED": str(seed), "OPENBLAS_NUM_THREADS": "1"},
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            processes.append(process)
        for process in processes:
            while process.returncode is None:
                poll()
                if time.monotonic() > deadline:
                    raise TimeoutError(f"the replay took more than {_PATIENCE} s")
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0.05)
            if process.returncode:
                raise ChildProcessError(f"the replay ended with status {process.returncode}")
        return [json.loads((folder / str(seed)).read_text()) for seed in HASH_SEEDS]
