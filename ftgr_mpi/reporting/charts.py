"""The round table and the overlay, as charts that stay small however long the run."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.engine.referee import Fate
from ftgr_mpi.reporting.drawing import BLUE, GREY, ORANGE, PALE, RED, finish, new_axes
from ftgr_mpi.reporting.spacetime import short
from ftgr_mpi.trace.reader import Trace, store_of
from ftgr_mpi.trace.store import Store

_BINS = 400
_DRAWN_NODES = 80
_SIZE = (5.6, 3.4)


def draw_messages(trace: Trace) -> Figure:
    axes = _round_axes(trace, "Messages", "messages in a round")
    messages = trace.column("messages")
    _stairs(axes, messages, BLUE, fill=True)
    _fit_scale(axes, messages)
    return finish(axes)


def draw_load(trace: Trace) -> Figure:
    axes = _round_axes(trace, "Heaviest load on one node", "messages in a round")
    received, sent = trace.column("max_received"), trace.column("max_sent")
    _stairs(axes, received, BLUE, fill=True, label="received")
    _stairs(axes, sent, ORANGE, fill=False, label="sent")
    capacity = trace.parameters.get("capacity")
    if capacity is not None and capacity <= trace.parameters["n"]:
        axes.axhline(capacity, color="black", ls="--", lw=1, label=f"cap, {capacity}", zorder=3)
    _fit_scale(axes, np.concatenate([received, sent, [min(capacity or 0, trace.parameters["n"])]]))
    return finish(axes)


def draw_convergence(trace: Trace) -> Figure:
    axes = _round_axes(trace, "How the views converge", "unsettled entries, all nodes")
    pending = trace.column("pending")
    _stairs(axes, pending, BLUE, fill=True)
    axes.set_ylim(0, max(1, int(pending.max())) * 1.1)
    if not pending.any():
        axes.text(0.5, 0.5, "no entry was ever in doubt", transform=axes.transAxes, ha="center")
    return finish(axes)


def draw_overlay(trace: Trace) -> Figure:
    store = store_of(trace)
    has_graph = trace.summary is not None and trace.summary.edge_count is not None
    if has_graph and store.length("result/nodes") <= _DRAWN_NODES:
        return _draw_graph(store)
    title = "Degrees of the overlay" if has_graph else "Degrees in D' (no graph was built)"
    degrees = store.overlay_degrees() if has_graph else store.read("result/degrees")
    axes = new_axes(title, "degree", "nodes", _SIZE)
    values, counts = np.unique(degrees, return_counts=True)
    axes.vlines(values, 0, counts, PALE, lw=1, zorder=0, rasterized=len(values) > _BINS)
    axes.scatter(values, counts, 16, BLUE, rasterized=len(values) > _BINS)
    _fit_scale(axes, counts)
    if values.max(initial=0) > 60:
        axes.set_xscale("symlog", linthresh=1, linscale=0.3)
        axes.set_xlim(max(-0.3, values[0] / 2 - 0.3), values[-1] * 1.5)
    else:
        axes.set_xlim(-0.5, values.max(initial=0) + 1.5)
    return finish(axes)


def _draw_graph(store: Store) -> Figure:
    nodes = store.read("result/nodes")
    edges = np.searchsorted(nodes, store.read("result/edges"))
    angles = np.pi / 2 - 2 * np.pi * np.arange(len(nodes)) / len(nodes)
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    axes = new_axes("The overlay", "", "", _SIZE)
    axes.set_axis_off()
    width = 1.0 if len(edges) < 100 else 0.3
    axes.add_collection(LineCollection(list(points[edges]), colors=GREY, lw=width, zorder=1))
    is_crashed = store.read("nodes/fate")[nodes - 1] == Fate.CRASHED
    size = 70 if len(nodes) <= 30 else 16
    for chosen, colour, label in (
        (~is_crashed, BLUE, "survivor"),
        (is_crashed, RED, "crashed, but in D'"),
    ):
        if chosen.any():
            axes.scatter(points[chosen, 0], points[chosen, 1], size, colour, label=label, zorder=2)
    if len(nodes) <= 30:
        for (x, y), name in zip(points, store.ids.names(nodes), strict=True):
            side = "center" if abs(x) < 0.1 else "left" if x > 0 else "right"
            axes.text(
                x * 1.13, y * 1.16, short(name), ha=side, va="center", size=8, parse_math=False
            )
    axes.set(xlim=(-2.2, 2.2), ylim=(-1.3, 1.3), aspect="equal")
    return finish(axes)


def _round_axes(trace: Trace, title: str, y: str) -> Axes:
    width = -(-trace.round_count // _BINS)
    x = "round" if width == 1 else f"round (each bar is the peak of {width:,})"
    axes = new_axes(title, x, y, _SIZE)
    axes.xaxis.get_major_locator().set_params(nbins=5)  # type: ignore[call-arg]
    axes.margins(x=0.02)
    return axes


def _stairs(axes: Axes, values: Ints, colour: str, fill: bool, label: str | None = None) -> None:
    starts = np.arange(0, len(values), -(-len(values) // _BINS))
    peaks = np.maximum.reduceat(values, starts)
    edges = np.append(starts, len(values)) + 0.5
    axes.stairs(peaks, edges, fill=fill, color=colour, ec=colour, lw=1.2, label=label)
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
