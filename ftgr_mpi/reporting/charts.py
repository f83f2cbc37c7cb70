"""The round table and the overlay, as charts that stay small however long the run."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.model.narration import Chart
from ftgr_mpi.overlay.quality import Quality
from ftgr_mpi.reporting import overlay_charts
from ftgr_mpi.reporting.drawing import (
    BLUE,
    FURTHER_COLOURS,
    GREEN,
    ORANGE,
    PALE,
    PURPLE,
    finish,
    new_axes,
)
from ftgr_mpi.trace.trace_file import TraceFile

SIZE = (5.6, 3.4)
PALETTE = (BLUE, PURPLE, GREEN, ORANGE, *FURTHER_COLOURS)  # red is kept for crashes
_BINS = 400
_DRAWN_NODES = 80


def draw_messages(trace_file: TraceFile) -> Figure:
    axes = round_axes(trace_file, "Messages", "messages in a round")
    messages = trace_file.column("messages")
    _stairs(axes, messages, BLUE, fill=1)
    _fit_scale(axes, messages)
    return finish(axes)


def draw_load(trace_file: TraceFile) -> Figure:
    axes = round_axes(trace_file, "Heaviest load on one node", "messages in a round")
    received, sent = trace_file.column("max_received"), trace_file.column("max_sent")
    _stairs(axes, received, BLUE, fill=1, label="received")
    _stairs(axes, sent, ORANGE, fill=0, label="sent")
    capacity, n = trace_file.network.capacity, trace_file.network.n
    if capacity is not None and capacity <= n:
        axes.axhline(capacity, color="black", ls="--", lw=1, label=f"cap, {capacity}", zorder=3)
    _fit_scale(axes, np.concatenate([received, sent, [min(capacity or 0, n)]]))
    return finish(axes)


def draw_convergence(trace_file: TraceFile) -> Figure:
    chart = trace_file.narrator.progress()
    axes = round_axes(trace_file, chart.title, chart.unit)
    plot_series(axes, chart)
    return finish(axes)


def draw_overlay(trace_file: TraceFile, quality: Quality | None) -> dict[str, Figure]:
    """There is a quality if a graph was built. "overlay" is always the best picture of it."""
    if quality is None:
        title, agreed = "Degrees in D' (no graph was built)", trace_file.read("result/degrees")
        return {"overlay": _draw_degrees(title, agreed)} if agreed.size else {}
    edges = trace_file.edge_positions
    distances = overlay_charts.draw_distances(quality)
    degrees = np.bincount(edges.ravel(), minlength=quality.nodes)
    if quality.nodes <= _DRAWN_NODES:
        names = trace_file.ids.subset(trace_file.kept).texts()
        graph = overlay_charts.draw_graph(edges, trace_file.is_kept_crashed, names)
        figures = {"overlay": graph, "distances": distances}
    elif degrees.min() < degrees.max():
        figures = {
            "overlay": _draw_degrees("Degrees of the overlay", degrees),
            "distances": distances,
        }
    else:
        figures = {"overlay": distances}
    return figures | {"failures": overlay_charts.draw_failures(quality)}


def _draw_degrees(title: str, degrees: Array) -> Figure:
    axes = new_axes(title, "degree", "nodes", SIZE)
    values, counts = np.unique(degrees, return_counts=True)
    axes.vlines(values, 0, counts, PALE, lw=1, zorder=0, rasterized=len(values) > _BINS)
    axes.scatter(values, counts, 16, BLUE, rasterized=len(values) > _BINS)
    _fit_scale(axes, counts)
    if values[-1] > 60:
        axes.set_xscale("symlog", linthresh=1, linscale=0.3)
        axes.set_xlim(max(-0.3, values[0] / 2 - 0.3), values[-1] * 1.5)
    else:
        axes.set_xlim(-0.5, values[-1] + 1.5)
    return finish(axes)


def round_axes(trace_file: TraceFile, title: str, y: str, size: tuple[float, float] = SIZE) -> Axes:
    width = -(-trace_file.round_count // _BINS)
    x = "round" if width == 1 else f"round (each bar is the peak of {width:,})"
    axes = new_axes(title, x, y, size)
    axes.xaxis.get_major_locator().set_params(nbins=int(size[0]))  # type: ignore[call-arg]
    axes.margins(x=0.02)
    return axes


def plot_series(axes: Axes, chart: Chart) -> None:
    is_alone = len(chart.series) == 1
    for (label, values), colour in zip(chart.series.items(), cycle(PALETTE), strict=False):
        _stairs(axes, values, colour, 1 if is_alone else 0.25, None if is_alone else label)
    everything = np.concatenate([[0], *chart.series.values()])
    axes.set_ylim(everything.min() * 1.1, max(1, everything.max()) * 1.1)
    if not everything.any():
        axes.text(0.5, 0.5, chart.if_flat, transform=axes.transAxes, ha="center")


def _stairs(axes: Axes, values: Ints, colour: str, fill: float, label: str | None = None) -> None:
    starts = np.arange(0, len(values), -(-len(values) // _BINS))
    peaks = np.maximum.reduceat(values, starts)
    edges = np.append(starts, len(values)) + 0.5
    axes.stairs(peaks, edges, fill=True, fc=(colour, fill), ec=colour, lw=1.2, label=label)
    axes.use_sticky_edges = False


def _fit_scale(axes: Axes, values: Array) -> None:
    """Go logarithmic when the small values would otherwise vanish."""
    positive = values[values > 0]
    top = int(positive.max(initial=1))
    if top > 200 * int(positive.min(initial=top)):
        axes.set_yscale("symlog", linthresh=1, linscale=0.5)
        axes.yaxis.get_major_locator().set_params(numticks=7)  # type: ignore[call-arg]
        axes.set_ylim(0, top * 3)
    else:
        axes.set_ylim(0, top * 1.15)
