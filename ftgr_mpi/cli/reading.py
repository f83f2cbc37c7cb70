"""The options that say how INPUT is read. Each is a keyword of `read_degrees`."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from ftgr_mpi.files.reading import FORMATS

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {
    "from_graph": click.option(
        "--from-graph", is_flag=True, help="INPUT is a graph, whose degrees are wanted."
    ),
    "format": click.option(
        "--format",
        metavar="NAME",
        help=f"The format of INPUT, if it is not recognized: {', '.join(FORMATS)}.",
    ),
    "header": click.option(
        "--header/--no-header", default=None, help="Whether the first row names the columns."
    ),
    "columns": click.option(
        "--columns",
        metavar="A,B",
        help="By name or from 1: an edge's ends, the ID and the degree, or the degree alone.",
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
