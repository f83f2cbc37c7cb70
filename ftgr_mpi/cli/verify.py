"""`ftgr verify`: print the verdict of `api.verify`, and turn it into an exit status."""

import sys
from contextlib import redirect_stdout
from typing import Any

import click

from ftgr_mpi.api import verify as api
from ftgr_mpi.base.errors import Exit
from ftgr_mpi.cli import display, options
from ftgr_mpi.cli.launch import job
from ftgr_mpi.cli.progress import Progress

_EXAMPLES = """\b
Examples:
  ftgr verify t.h5
  ftgr verify t.h5 --protocol flooding.py:Flooding
"""


@click.command(epilog=_EXAMPLES)
@click.argument("path", metavar="TRACE")
@click.option(
    "--protocol",
    metavar="FILE.py:Class",
    help="The class to replay, if the protocol is your own. A trace alone never runs code.",
)
@options.param
@options.as_json
@options.quiet
@job.alone
def verify(
    path: str, protocol: str | None, params: dict[str, Any], as_json: bool, quiet: bool
) -> Exit:
    """Replay a trace, and compare every round and the result."""
    with Progress(not quiet) as progress, redirect_stdout(sys.stderr):  # a user's class may print
        verdict = api.verify(
            path,
            protocol=protocol,
            params=params,
            progress=lambda number, share: progress.show(f"round {number:,}", share),
        )
    if as_json:
        display.print_json(verdict.to_dict())
    else:
        display.print_headline(str(verdict), verdict.verified)
    if verdict.difference or verdict.violations:
        return Exit.VIOLATED
    return Exit.OK if verdict.complete else Exit.INCONCLUSIVE
