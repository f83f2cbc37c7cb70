"""The ftgr command and its subcommands."""

import os
import signal
import sys
from importlib import import_module
from typing import Any

import click

from ftgr_mpi.version import __version__

NAMES = ("run", "inspect", "report", "verify", "check", "sweep", "doctor")


class _Commands(click.Group):
    """Imports a subcommand on demand, so that a run loads neither matplotlib nor the checker."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(NAMES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in NAMES:
            return None
        command: click.Command = getattr(import_module(f"ftgr_mpi.cli.{cmd_name}"), cmd_name)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            status = super().invoke(ctx)
            sys.stdout.flush()
        except BrokenPipeError:  # as with `| head`; click would exit 1, which means a violation
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 128 + signal.SIGPIPE
        return status


_EXAMPLES = """\b
Examples:
  ftgr run degrees.txt --graph overlay.csv
  mpirun -n 4 ftgr run degrees.txt --adversary early --faults 3 --trace run.h5
  ftgr inspect run.h5
"""


@click.group(
    cls=_Commands,
    epilog=_EXAMPLES,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, message="ftgr-mpi %(version)s")
def ftgr() -> None:
    """Fault-tolerant graph realization in the Congested Clique, on MPI ranks.

    \b
    Exit status: 0 finished ("unrealizable" is an answer), 1 a property was violated,
    2 bad input or set-up, 3 inconclusive, 4 interrupted, 5 unexpected error.
    """
