"""A sweep's measurements, drawn against the bounds."""

from collections.abc import Callable
from math import log2

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from ftgr_mpi.reporting.drawing import BLUE, GREEN, GREY, ORANGE, PURPLE, finish, new_axes
from ftgr_mpi.sweeping.rows import Row

FIGURE_NAMES = ("rounds-vs-f", "messages-vs-n", "ncc-rounds")
# Hollow marks of different sizes, because the adversaries' points often coincide.
_MARKS = {
    "slowest": (PURPLE, "s", 70),
    "leader": (ORANGE, "^", 50),
    "early": (BLUE, "o", 28),
    "random": (GREEN, "D", 12),
}


def draw_sweep(rows: list[Row]) -> dict[str, Figure]:
    figures = {"rounds-vs-f": _rounds(rows), "messages-vs-n": _messages(rows)}
    if capped := [row for row in rows if row["model"] == "ncc" and row["n"] > 1]:
        figures["ncc-rounds"] = _ncc_rounds(capped)
    return figures


def _rounds(rows: list[Row]) -> Figure:
    plain = [row for row in rows if row["model"] == "cc"]
    unit = "rounds" if plain else "NCC steps"
    axes = new_axes(f"Time against crashes, in {unit}", "crashes, f", unit)
    _scatter(axes, plain or rows, lambda row: (row["crashed"], row["steps"]))
    axes.set_ylim(bottom=0)
    return finish(axes, legend_columns=3)


def _messages(rows: list[Row]) -> Figure:
    # On a plain scale the bounds, a constant factor apart, would hide the runs between them.
    axes = new_axes("Messages against nodes", "nodes, n", "messages ÷ n(n−1)")
    rows = [row for row in rows if row["n"] > 1]

    def relative(messages: int, n: int) -> float:
        return messages / (n * (n - 1))

    _scatter(axes, rows, lambda row: (row["n"], relative(row["messages"], row["n"])))
    sizes = sorted({row["n"] for row in rows})
    if sizes:
        axes.set_xscale("log")
        axes.set_xticks(sizes[:: -(-len(sizes) // 8)])
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    return finish(axes, legend_columns=3)


def _ncc_rounds(rows: list[Row]) -> Figure:
    axes = new_axes("NCC rounds against nf / log n", "(f+1) · n / log₂ n", "rounds")

    def scale(row: Row) -> float:
        return float((row["crashed"] + 1) * row["n"] / log2(row["n"]))

    _scatter(axes, rows, lambda row: (scale(row), row["rounds"]))
    ends = [min(map(scale, rows)) * 0.8, max(map(scale, rows)) * 1.25]
    axes.plot(ends, [5 * x for x in ends], color=GREY, lw=1, label="5 (f+1) n / log₂ n")
    axes.plot(ends, ends, color=GREY, lw=1, ls="--", label="(f+1) n / log₂ n")
    axes.set(xscale="log", yscale="log")
    return finish(axes, legend_columns=3)


def _scatter(axes: Axes, rows: list[Row], locate: Callable[[Row], tuple[float, float]]) -> None:
    for name, (colour, marker, size) in _MARKS.items():
        if points := sorted({locate(row) for row in rows if row["adversary"] == name}):
            x, y = zip(*points, strict=True)
            axes.scatter(
                x, y, size, marker=marker, facecolors="none", edgecolors=colour, label=name
            )
