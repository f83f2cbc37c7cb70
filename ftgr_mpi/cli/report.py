"""ftgr report"""

from pathlib import Path

import click

from ftgr_mpi.base.exits import Exit
from ftgr_mpi.cli import display, job, options
from ftgr_mpi.files.output import check_distinct, check_writable, delivering, replacing


@click.command()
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
    from ftgr_mpi.reporting import drawing  # not for --help: matplotlib is slow to import
    from ftgr_mpi.reporting.page import FIGURES, build_page, draw_figures
    from ftgr_mpi.reporting.replay import replay_small
    from ftgr_mpi.trace.reader import Trace

    with Trace(path) as trace:
        output = output or str(Path(path.removesuffix(".partial")).with_suffix(".html"))
        check_distinct([output], inputs=[trace.path])
        check_writable(output, force)
        paths = None
        if figures:
            paths = drawing.figure_paths(
                figures, FIGURES, figure_format, force, outputs=[output], inputs=[trace.path]
            )
        replay = replay_small(trace)
        drawn = draw_figures(trace, replay)
        page = build_page(trace, replay, drawn)
    with delivering():
        with replacing(output, force) as temporary:
            temporary.write_text(page, encoding="utf-8", errors="replace")
        saved = drawing.save_figures(drawn, paths, force) if paths else []
    display.print_lines([("Wrote", str(written)) for written in (output, *saved)])
    return Exit.OK
