"""Results go to stdout, and notes to stderr. Users' text is never read as markup."""

import json
import logging
import sys
from collections.abc import Sequence
from typing import Any

import click

_BAD_LABELS = ("Violated", "FAILS")


def print_json(document: dict[str, Any]) -> None:
    click.echo(json.dumps(document))


def print_headline(text: str, is_good: bool | None = None) -> None:
    colour = None if is_good is None else "green" if is_good else "red"
    click.secho(text, bold=True, fg=colour)


def print_section(title: str, lines: Sequence[tuple[str, str]]) -> None:
    click.secho(f"\n{title}", bold=True)
    print_lines(lines)


def print_lines(lines: Sequence[tuple[str, str]]) -> None:
    width = max((len(label) for label, _ in lines), default=0)
    for label, text in lines:
        colour = "red" if label in _BAD_LABELS else "cyan"
        click.echo(f"  {click.style(label.ljust(width), fg=colour)}  {text}")


def note(text: str) -> None:
    print(f"ftgr: {text}", file=sys.stderr, flush=True)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


def show_warnings(is_wanted: bool) -> None:
    """The package warns through `logging`, which a Python program handles as it likes."""
    logging.getLogger("ftgr_mpi").handlers = [_Notes() if is_wanted else logging.NullHandler()]
