"""Progress on stderr: a bar on a terminal, and an occasional plain line in a log."""

import math
import sys
import time
from typing import TYPE_CHECKING, Self

from ftgr_mpi.cli.display import note
from ftgr_mpi.cli.launch import terminal

if TYPE_CHECKING:
    from rich.progress import Progress as Bar

# In seconds. A short job shows nothing.
_BAR_AFTER = 1.0
_FIRST_LINE_AFTER = 5.0
_LONGEST_GAP = 300.0
_SHORTEST_GAP = 0.1
_LONG_JOB = 600.0

_warning: str | None = None


def warn_if_slow(text: str | None) -> None:
    """Have the next Progress say this once, if its job takes long enough for it to matter."""
    global _warning
    _warning = text


class Progress:
    def __init__(self, enabled: bool) -> None:
        self._started = time.monotonic()
        self._next_look = 0.0 if enabled else math.inf
        self._next_line = _FIRST_LINE_AFTER
        self._forecast = _Forecast()
        self._has_said_long = False
        self._warning = _warning
        self._bar: Bar | None = None
        self._width = terminal.bar_width() if enabled else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def show(self, text: str, done: float | None = None) -> None:
        """`done` is a share between 0 and 1, if there is a telling one. It never shows as less."""
        elapsed = time.monotonic() - self._started
        if elapsed < self._next_look:
            return
        self._next_look = elapsed + _SHORTEST_GAP
        left = None
        if done is not None:
            done, left = self._forecast.update(elapsed, done)
        adversary_view = [] if done is None else [f"{math.floor(done * 100)}%"]
        adversary_view += [f"about {_duration(left)} left"] if left else []
        text += f" ({', '.join(adversary_view)})" if adversary_view else ""

        if elapsed >= _FIRST_LINE_AFTER:
            self._warn(left or 0)
        if self._width and elapsed >= _BAR_AFTER:
            self._draw(text, done, self._width)
        elif not self._width and elapsed >= self._next_line:
            note(f"{elapsed:.0f} s: {text}")
            self._next_line = elapsed + min(elapsed, _LONGEST_GAP)

    def _warn(self, left: float) -> None:
        if self._warning:
            self._note(self._warning)
            self._warning = None
        if left > _LONG_JOB and not self._has_said_long:
            self._note(f"this is a long job: at its pace so far, it takes about {_duration(left)}")
            self._has_said_long = True

    def _note(self, text: str) -> None:
        if self._bar:
            self._bar.console.out(f"ftgr: {text}", highlight=False)  # above the bar
        else:
            note(text)

    def _draw(self, text: str, done: float | None, width: int) -> None:
        if self._bar is None:
            from rich import progress
            from rich.console import Console

            self._bar = progress.Progress(
                progress.BarColumn(bar_width=min(30, width // 4)),
                progress.TextColumn("{task.description}", markup=False),
                console=Console(file=sys.stderr, force_terminal=True, width=width),
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._bar.add_task(text, total=None)
            self._bar.start()
        total = None if done is None else 1
        self._bar.update(self._bar.task_ids[0], description=text, completed=done, total=total)


class _Forecast:
    """The time left, at the pace of the later part of the job so far: its start is untypical."""

    def __init__(self) -> None:
        self._done = 0.0
        self._marks: list[tuple[float, float]] = []  # (seconds, share), at doubling times

    def update(self, elapsed: float, done: float) -> tuple[float, float | None]:
        """The share to show, and the seconds left if anything has moved."""
        self._done = done = min(1.0, max(self._done, done))
        if not self._marks or (elapsed >= 2 * self._marks[-1][0] and done > self._marks[-1][1]):
            self._marks = [*self._marks[-1:], (elapsed, done)]
        then, done_then = self._marks[0]
        if done == done_then:
            return done, None
        return done, (1 - done) * (elapsed - then) / (done - done_then)


def _duration(seconds: float) -> str:
    """
    >>> [_duration(seconds) for seconds in (0.2, 100, 700, 9000, 10**6)]
    ['1 s', '100 s', '12 minutes', '2 hours', '12 days']
    """
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{math.ceil(seconds)} s"
