"""Progress on stderr: a bar on a terminal, and an occasional plain line in a log."""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Self

from ftgr_mpi.cli.display import note

if TYPE_CHECKING:
    from rich.progress import Progress as Bar

_BAR_AFTER = 1.0  # seconds; a short job shows nothing
_FIRST_LINE_AFTER = 5.0
_LONGEST_GAP = 300.0
_LAUNCHER_NAMES = ("mpirun", "mpiexec", "orterun", "prterun")


class Progress:
    def __init__(self, enabled: bool) -> None:
        self._enabled = enabled
        self._started = time.monotonic()
        self._next_line = _FIRST_LINE_AFTER
        self._bar: Bar | None = None
        self._terminal = _terminal_width() if enabled else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def show(self, text: str, done: float | None = None) -> None:
        """`done` is a share between 0 and 1, if there is a telling one."""
        elapsed = time.monotonic() - self._started
        if self._terminal and elapsed >= _BAR_AFTER:
            self._draw(text, done, self._terminal)
        elif self._enabled and not self._terminal and elapsed >= self._next_line:
            note(f"{elapsed:.0f} s: {text}{'' if done is None else f' ({done:.0%})'}")
            self._next_line = elapsed + min(elapsed, _LONGEST_GAP)

    def _draw(self, text: str, done: float | None, width: int) -> None:
        if self._bar is None:
            from rich import progress
            from rich.console import Console

            self._bar = progress.Progress(
                progress.BarColumn(bar_width=min(30, width // 4)),
                progress.TaskProgressColumn(),
                progress.TextColumn("{task.description}", markup=False),
                console=Console(file=sys.stderr, force_terminal=True, width=width),
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._bar.add_task(text, total=None if done is None else 1)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], description=text, completed=done)


def _terminal_width() -> int | None:
    """The width of the terminal that our stderr ends up on, if it does."""
    if os.environ.get("TERM") == "dumb":
        return None
    if sys.stderr.isatty():
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    # Under mpirun we write to a pipe, so see where the launcher above us writes.
    with suppress(OSError, ValueError, IndexError):
        process = Path("/proc", str(os.getppid()))
        while not (process / "comm").read_text().startswith(_LAUNCHER_NAMES):
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
        target = (process / "fd/2").readlink()
        if str(target).startswith(("/dev/pts/", "/dev/tty")):
            descriptor = os.open(target, os.O_WRONLY | os.O_NOCTTY)
            try:
                return os.get_terminal_size(descriptor).columns or 80
            finally:
                os.close(descriptor)
    return None
