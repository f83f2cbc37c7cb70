"""Turning a trace into a page."""

from pathlib import Path

from ftgr_mpi.files.output import check_distinct, check_writable, delivering, replacing
from ftgr_mpi.files.readers.source import PathLike
from ftgr_mpi.run.settings import check_choice
from ftgr_mpi.trace.reader import Trace, opened


def report(
    trace: Trace | PathLike,
    output: PathLike | None = None,
    *,
    figures: PathLike | None = None,
    format: str = "png",
    force: bool = False,
) -> list[Path]:
    """Write one HTML page that explains a run and works offline. No user's code is run.

    Parameters:
        trace: A path, or an open `Trace`.
        output: The page. By default it is named after the trace, with .html.
        figures: A folder in which to save each figure as well.
        format: "png" or "svg", for those figures.
        force: Replace files that are already there.

    Returns the files written, the page first.

    >>> from tempfile import TemporaryDirectory
    >>> from ftgr_mpi import realize
    >>> with TemporaryDirectory() as folder:
    ...     _ = realize([2, 2, 2], trace=f"{folder}/t.h5")
    ...     print([path.name for path in report(f"{folder}/t.h5")])
    ['t.html']
    """
    from ftgr_mpi.reporting import drawing  # matplotlib is slow to import
    from ftgr_mpi.reporting.page import Page

    check_choice("format", format, ("png", "svg"))
    with opened(trace) as recorded:
        given = str(trace.path if isinstance(trace, Trace) else trace)
        output = output or Path(given.removesuffix(".partial")).with_suffix(".html")
        check_distinct([output], inputs=[recorded.path])
        check_writable(output, force)
        page = Page(recorded)
        text = page.html()
        paths = None  # of the figures; they are checked before the page is written
        if figures:
            paths = drawing.figure_paths(
                figures, page.figures, format, force, outputs=[output], inputs=[recorded.path]
            )
    with delivering():
        with replacing(output, force) as temporary:
            temporary.write_text(text, encoding="utf-8", errors="replace")
        saved = drawing.save_figures(page.figures, paths, force) if paths else []
    return [Path(output), *saved]
