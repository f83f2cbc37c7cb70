"""The options that say how INPUT is read. Each is a keyword of `read_degrees`."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {
    "from_graph": click.option(
        "--from-graph", is_flag=True, help="INPUT is an edge list, METIS or GraphML file."
    ),
    "encoding": click.option(
        "--encoding", metavar="NAME", help="The code page of INPUT, such as cp1251."
    ),
}
KEYWORDS = tuple(_OPTIONS)


def options(command: F) -> F:
    for decorate in reversed(_OPTIONS.values()):
        command = decorate(command)
    return command
