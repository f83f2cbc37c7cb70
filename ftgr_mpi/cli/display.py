"""Printing: results go to stdout, and notes to stderr. Users' text is never read as markup."""

import json
import logging
import os
import stat
import sys
import textwrap
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from ftgr_mpi.base.placement import OPEN_MPI, SRUN, find_launcher_process, find_placement

_BAD_LABELS = ("Violated", "FAILS")  # shown in red
_PATH_LABEL = "Wrote"  # a path may be copied, so it is never wrapped
_LEAST_ROOM = 24  # columns for a wrapped text; with fewer, it goes on below its label
_STDOUT, _STDERR = 1, 2

_print_note: Callable[[str], None] | None = None


def print_json(document: dict[str, Any]) -> None:
    click.echo(json.dumps(document))


def print_headline(text: str, is_good: bool | None = None) -> None:
    """Print a line in bold: green if it is good news, red if bad, and plain if neither."""
    colour = None if is_good is None else "green" if is_good else "red"
    click.secho(_wrapped(text, 0, _stdout_width()), bold=True, fg=colour)


def print_section(title: str, lines: Sequence[tuple[str, str]]) -> None:
    click.secho(f"\n{title}", bold=True)
    print_lines(lines)


def print_commands(title: str, commands: Sequence[tuple[str, str]]) -> None:
    """Print a section of labelled commands. They are never wrapped, so that they can be copied."""
    click.secho(f"\n{title}", bold=True)
    _print_aligned(commands, columns=None)


def print_lines(lines: Sequence[tuple[str, str]]) -> None:
    """Print pairs of a label and a text, with the texts aligned, and wrapped to fit a terminal."""
    _print_aligned(lines, _stdout_width())


def _print_aligned(lines: Sequence[tuple[str, str]], columns: int | None) -> None:
    width = max((len(label) for label, _ in lines), default=0)
    for label, text in lines:
        colour = "red" if label in _BAD_LABELS else "cyan"
        shown = text if label == _PATH_LABEL else _wrapped(text, width + 4, columns)
        click.echo(f"  {click.style(label.ljust(width), fg=colour)}  {shown}")


def _wrapped(text: str, start: int, columns: int | None) -> str:
    """Break a text at spaces, given that it begins after `start` of a terminal's `columns`."""
    if columns is None:
        return text
    indent = " " * (start if columns - start >= _LEAST_ROOM else min(start, 4))
    wrapper = textwrap.TextWrapper(
        columns, " " * start, indent, break_long_words=False, break_on_hyphens=False
    )
    lines = []
    for paragraph in text.split("\n"):
        lines += wrapper.wrap(paragraph) or [wrapper.initial_indent]
        wrapper.initial_indent = indent
    return "\n".join(lines)[start:]


def note(text: str) -> None:
    if _print_note:
        _print_note(f"ftgr: {text}")
    else:
        print(f"ftgr: {text}", file=sys.stderr, flush=True)


def divert_notes(print_note: Callable[[str], None] | None) -> None:
    """Print notes with this function until it is set to None, as above a progress bar."""
    global _print_note
    _print_note = print_note


class _Notes(logging.Handler):
    """Prints each of the package's warnings as a note."""

    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


def show_warnings(is_wanted: bool) -> None:
    """The package warns through `logging`, which a Python program handles as it likes."""
    logging.getLogger("ftgr_mpi").handlers = [_Notes() if is_wanted else logging.NullHandler()]


# Whether our output ends up on a terminal. A launcher stands in between, and hides that.


def shows_colour() -> bool:
    if os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb" or not os.isatty(_STDOUT):
        return False
    # Open MPI and srun --unbuffered give us a terminal of their own, even if they write to a file.
    launcher = find_placement().launcher
    if launcher == OPEN_MPI:
        return _launchers_width(_STDOUT) is not None
    return launcher != SRUN or "SLURM_PTY_PORT" in os.environ


def _stdout_width() -> int | None:
    """The width of the terminal that our stdout ends up on, or None if it ends up elsewhere."""
    if not sys.stdout.isatty():
        return _launchers_width(_STDOUT) if _is_piped_to_launcher() else None
    launcher = find_placement().launcher  # see shows_colour
    if launcher == OPEN_MPI:
        return _launchers_width(_STDOUT)
    if launcher == SRUN and "SLURM_PTY_PORT" not in os.environ:
        return None
    return _width(_STDOUT)


def _is_piped_to_launcher() -> bool:
    """Whether stdout is a pipe that our parent holds too, which a shell's `| grep` is not."""
    with suppress(OSError):
        ours = Path(f"/proc/self/fd/{sys.stdout.fileno()}").readlink()
        parents = (link.readlink() for link in Path(f"/proc/{os.getppid()}/fd").iterdir())
        return ours.name.startswith("pipe:") and ours in parents
    return False


def bar_width() -> int | None:
    """The width of the terminal that our stderr ends up on, or None if it ends up elsewhere."""
    if os.environ.get("TERM") == "dumb":
        return None
    if sys.stderr.isatty():
        return _width(sys.stderr.fileno())
    return _launchers_width(_STDERR) if stat.S_ISFIFO(os.fstat(_STDERR).st_mode) else None


def _launchers_width(stream: int) -> int | None:
    """The width of the terminal on this stream of the mpirun above us, if there are both."""
    if (launcher := find_launcher_process()) is None:
        return None
    with suppress(OSError):
        target = launcher.descriptor(stream).readlink()
        if str(target).startswith(("/dev/pts/", "/dev/tty")):
            descriptor = os.open(target, os.O_WRONLY | os.O_NOCTTY)
            try:
                return _width(descriptor)
            finally:
                os.close(descriptor)
    return None


def _width(descriptor: int) -> int:
    return os.get_terminal_size(descriptor).columns or 80
