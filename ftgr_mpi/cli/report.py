"""ftgr report: its options. The work is done by `api.report`."""

import click

from ftgr_mpi.api import report as api
from ftgr_mpi.base.errors import Exit
from ftgr_mpi.cli import display, options
from ftgr_mpi.cli.launch import job

_EXAMPLES = """\b
Examples:
  ftgr report t.h5
  ftgr report t.h5 -o report.html --figures figures --format svg
"""


@click.command(epilog=_EXAMPLES)
@click.argument("path", metavar="TRACE")
@click.option("--output", "-o", metavar="FILE.html", help="The page.  [default: TRACE with .html]")
@options.figures
@options.figure_format
@options.force
@job.alone
def report(
    path: str, output: str | None, figures: str | None, figure_format: str, force: bool
) -> Exit:
    """Turn a trace into one HTML page that works offline."""
    written = api.report(path, output, figures=figures, format=figure_format, force=force)
    display.print_lines([("Wrote", str(each)) for each in written])
    return Exit.OK
