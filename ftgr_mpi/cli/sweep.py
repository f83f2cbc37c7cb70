"""ftgr sweep"""

from collections.abc import Callable
from inspect import signature
from typing import Any

import click

from ftgr_mpi.api import sweep as api
from ftgr_mpi.base.errors import Exit
from ftgr_mpi.base.phrases import counted
from ftgr_mpi.cli import display, options
from ftgr_mpi.cli.launch import job, signals
from ftgr_mpi.cli.progress import Progress
from ftgr_mpi.protocols.registry import BUILT_IN, DEFAULT
from ftgr_mpi.sweeping.result import SweepResult, missing_bounds, overview
from ftgr_mpi.sweeping.rows import Row, point_of

_EXAMPLES = """\b
Examples:
  ftgr sweep -o s.h5 --nodes 8,32 --faults 0..3 --csv s.csv --figures plots
  ftgr sweep -o s.h5 --protocol paper,roll-call,mine.py:Flood --figures plots
  mpirun -n 4 ftgr sweep -o s.h5 --nodes 1000 --adversary random --seeds 0..99
"""


def _list_option(keyword: str, text: str) -> Callable[[Any], Any]:
    default = ",".join(map(str, signature(api.sweep).parameters[keyword].default))
    return click.option(f"--{keyword}", default=default, metavar="LIST", help=text)


@click.command(context_settings={"show_default": True}, epilog=_EXAMPLES)
@click.option(
    "--output",
    "-o",
    required=True,
    metavar="FILE.h5",
    help="The table. Runs already in it are kept, and not run again.",
)
@click.option(
    "--protocol",
    multiple=True,
    default=[DEFAULT],
    callback=lambda _context, _option, lists: ",".join(lists),
    metavar="LIST",
    help=f"{', '.join(BUILT_IN)}, or your own as FILE.py:Class or module:Class.",
)
@_list_option("nodes", "Numbers of nodes, n.")
@_list_option("faults", "Crashes allowed, f; f ≥ n is skipped.")
@_list_option("model", "Network models.")
@_list_option("adversary", "Who picks the crashes.")
@_list_option("family", "regular or power-law degrees.")
@_list_option("degree", "Mean degrees.")
@_list_option("seeds", "Seeds.")
@click.option("--shard", metavar="I/N", help="Run only share I of N, counted from 0; then --merge.")
@click.option("--merge", is_flag=True, help="Run nothing: gather finished runs into the table.")
@click.option("--abandon", is_flag=True, help="With --merge: give up the unfinished runs.")
@click.option("--redo", is_flag=True, help="Replace the runs of a protocol that has been edited.")
@click.option("--csv", metavar="FILE", help="Also write the table as CSV.")
@options.figures
@options.figure_format
@options.force
@options.as_json
@options.quiet
def sweep(figure_format: str, as_json: bool, quiet: bool, **settings: Any) -> Exit:
    """Measure a grid of runs, and draw them against the bounds.

    A LIST has commas and ranges, as in 0,2,10..20. Run the same command again to resume.
    """
    with job.together() as world:
        with Progress(world.is_root and not quiet) as bar:
            result = api.sweep(
                comm=world,
                format=figure_format,
                progress=lambda runs, done: bar.show(f"{counted(runs, 'run')} on this rank", done),
                stop=signals.stop_asked,
                **settings,
            )
        world.on_root(lambda: display.print_json(result.to_dict()) if as_json else _print(result))
    if result.missing:
        return Exit.INCONCLUSIVE if settings["merge"] else Exit.INTERRUPTED
    return Exit.VIOLATED if result.failed else Exit.OK


def _print(result: SweepResult) -> None:
    failed, unbounded = result.failed, missing_bounds(result.rows)
    if result.missing:
        headline = (
            f"Incomplete: {counted(result.missing, 'run')} to go. Run the sweep again to resume, "
            "or give up the rest with --merge --abandon."
        )
    elif failed:
        headline = f"{counted(len(failed), 'run')} failed a check or exceeded a bound."
    elif result.rows:
        headline = f"Every run passed its checks{'' if unbounded else ', within the bounds'}."
    else:
        headline = "There was nothing to run."
    display.print_headline(headline, not result.missing and not failed)
    display.print_lines(
        [
            ("Runs", f"{len(result.rows):,}, of which {result.new:,} new"),
            *(("Violated", _failure(row)) for row in failed[:8]),
            *(("Unbounded", note) for note in unbounded),
            *(("Wrote", path) for path in result.written),
        ]
    )
    if result.rows:
        lines = overview(result.rows)
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        click.echo()
        for number, line in enumerate(lines):
            click.secho("  " + "  ".join(map(str.rjust, line, widths)), bold=not number)


def _failure(row: Row) -> str:
    return ": ".join(filter(None, [str(point_of(row)), row["violation"]]))
