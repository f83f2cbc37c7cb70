"""The look that all figures share, and saving them."""

import io
import warnings
from collections.abc import Iterable
from contextlib import suppress
from itertools import accumulate
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from ftgr_mpi.files.output import check_distinct, check_writable, replacing, writing_errors
from ftgr_mpi.files.readers.source import PathLike

# Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
GREY, PALE = "#555555", "#cccccc"
FURTHER_COLOURS = ("#56b4e9", "#8c6d31", "#332288", "#999933")
_LONGEST_LABEL = 36
_LETTER, _KEY, _LINE = 0.068, 0.6, 0.2  # inches that a legend needs for each


def new_axes(title: str, x: str, y: str, size: tuple[float, float] = (7.0, 4.0)) -> Axes:
    axes = Figure(figsize=size, layout="constrained").add_subplot()
    axes.set_title(title, loc="left", fontweight="bold", fontsize=11)
    axes.set(xlabel=x, ylabel=y)
    axes.spines[["top", "right"]].set_visible(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(
            MaxNLocator(nbins=7, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
        )
        axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    return axes


def finish(axes: Axes) -> Figure:
    """Put the legend of all panels below them, in as many columns as fit."""
    figure = axes.figure
    assert isinstance(figure, Figure)
    keys = {
        label: handle
        for panel in reversed(figure.axes)
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    if labels := [shortened(label, _LONGEST_LABEL) for label in keys]:
        widths = sorted((_KEY + _LETTER * len(label) for label in labels), reverse=True)
        columns = max(1, sum(total <= figure.get_figwidth() for total in accumulate(widths)))
        lines = -(-len(labels) // columns)
        figure.set_figheight(figure.get_figheight() + _LINE * (lines - 1))
        look: dict[str, Any] = {"frameon": False, "fontsize": 9}
        figure.legend(keys.values(), labels, loc="outside lower center", ncols=columns, **look)
    return figure


def shortened(name: str, most: int = 13) -> str:
    """Names often differ only in their ends.

    >>> shortened("compute-node-0042")
    'comput…e-0042'
    """
    half = (most - 1) // 2
    return name if len(name) <= most else f"{name[:half]}…{name[-half:]}"


def render(figure: Figure, file_format: str) -> bytes:
    image = io.BytesIO()
    metadata = {"Date": None} if file_format == "svg" else None
    # SVG text stays text, so a browser can supply glyphs that matplotlib's font lacks.
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "ftgr"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(image, format=file_format, dpi=140, metadata=metadata)
    return image.getvalue()


def figure_paths(
    directory: PathLike,
    names: Iterable[str],
    file_format: str,
    force: bool,
    outputs: Iterable[PathLike | None] = (),
    inputs: Iterable[PathLike] = (),
) -> dict[str, Path]:
    """Where the named figures go, having made sure that they can, beside a job's other files."""
    paths = {name: Path(directory, f"{name}.{file_format}") for name in names}
    check_distinct([*outputs, directory, *paths.values()], inputs)
    with writing_errors(directory), suppress(FileExistsError):  # the next check says what is there
        Path(directory).mkdir(parents=True)
    for path in paths.values():
        check_writable(path, force)
    return paths


def save_figures(figures: dict[str, Figure], paths: dict[str, Path], force: bool) -> list[Path]:
    for name, figure in figures.items():
        with replacing(paths[name], force) as temporary:
            temporary.write_bytes(render(figure, paths[name].suffix[1:]))
    return [paths[name] for name in figures]
