"""Pictures of an overlay and of its quality."""

from base64 import b64encode
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ftgr_mpi.base.arrays import Array, Edges, Flags
from ftgr_mpi.base.phrases import counted
from ftgr_mpi.overlay.quality import Quality
from ftgr_mpi.reporting.drawing import BLUE, GREY, PALE, RED, finish, new_axes, render, shortened
from ftgr_mpi.run.summary_text import percent

_SIZE = (5.6, 3.4)
_BARS = 60
_NAMED_NODES = 32
_FEW_NODES = 400  # with more, one node is no visible share even of the last few


def draw_distances(quality: Quality) -> Figure:
    width = -(-quality.diameter // _BARS) or 1
    sample = f" (sampled from {counted(quality.sources, 'node')})" * quality.sampled
    x = "hops" if width == 1 else f"hops (each bar is the sum of {width:,})"
    axes = new_axes(f"Distances{sample}", x, "share of the pairs of nodes", _SIZE)
    axes.yaxis.set(
        major_locator=MaxNLocator(6, steps=[1, 2, 5, 10]), major_formatter=PercentFormatter(1)
    )
    if quality.mean_distance is None:
        axes.text(0.5, 0.5, "no measured pair is joined", transform=axes.transAxes, ha="center")
        return finish(axes)
    pairs = np.bincount(
        (np.array([*quality.distances]) - 1) // width, [*quality.distances.values()]
    )
    shares = pairs / pairs.sum() * quality.reachable_share
    middles = np.arange(len(shares)) * width + (width + 1) / 2
    axes.bar(middles, shares, 0.85 * width, color=BLUE)
    mean = quality.mean_distance
    axes.axvline(mean, color="black", ls="--", lw=1, label=f"mean, {mean:,.2f}")
    if apart := 1 - quality.reachable_share:
        axes.plot([], [], ls="", label=f"{percent(apart)} of the pairs have no path")
    axes.set_xlim(0, middles[-1] + width)
    return finish(axes)


def draw_failures(quality: Quality) -> Figure:
    title, y = "The largest piece as nodes fail", "share of the nodes left"
    axes = new_axes(title, "nodes that fail, at random", y, _SIZE)
    failed, held = zip(*quality.largest_piece.items(), strict=True)
    label = f"mean of {quality.trials} trials" if quality.trials > 1 else "one trial"
    axes.plot(failed, held, "o-", color=BLUE, ms=3.5, lw=1.5, label=label, clip_on=False)
    if 0 < (n := quality.nodes) <= _FEW_NODES:  # the curve rises again, as it cannot go below this
        least = [1 / (n - n * round(100 * share) // 100) for share in failed]
        axes.plot(failed, least, ":", color=GREY, lw=1, label="a lone node")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set(major_locator=MaxNLocator(5), major_formatter=PercentFormatter(1))
    axes.set(xlim=(0, 1), ylim=(0, 1))
    axes.grid(axis="y", color=PALE, lw=0.5)
    return finish(axes)


def draw_graph(edges: Edges, is_crashed: Flags, names: Sequence[str]) -> Figure:
    """For a few hundred nodes at most. Edges join positions in the flags and the names."""
    axes = new_axes("The overlay", "", "", _SIZE)
    points = plot_graph(axes, edges, is_crashed)
    if len(names) <= _NAMED_NODES:
        for point, text in zip(points, map(shortened, names), strict=True):
            axes.annotate(text, point, (4, 4), textcoords="offset points", size=8, parse_math=False)
    return finish(axes)


def plot_graph(axes: Axes, edges: Edges, is_crashed: Flags) -> Array:
    """Lay the graph out so that distances in the picture follow hops. Returns the points."""
    import networkx

    graph = networkx.empty_graph(len(is_crashed))
    graph.add_edges_from(edges.tolist())
    hops = dict(networkx.all_pairs_shortest_path_length(graph))
    apart = 1 + max(max(row.values()) for row in hops.values())  # for pairs with no path
    hops = {node: dict.fromkeys(graph, apart) | row for node, row in hops.items()}
    layout = np.array(list(networkx.kamada_kawai_layout(graph, hops).values()))
    points: Array = layout @ np.linalg.svd(layout)[2].T  # lay it on its long side
    is_dead = is_crashed[edges].any(axis=1)
    colours = np.where(is_dead, PALE, GREY)
    axes.add_collection(LineCollection(list(points[edges]), colors=colours, lw=0.8, zorder=1))
    size = 50 if len(points) <= _NAMED_NODES else 14
    for chosen, colour, label in ((~is_crashed, BLUE, "survivor"), (is_crashed, RED, "crashed")):
        if chosen.any():
            axes.scatter(points[chosen, 0], points[chosen, 1], size, colour, label=label, zorder=2)
    axes.set_axis_off()
    axes.set_aspect("equal", "datalim")
    axes.margins(0.08)
    return points


def as_html(figure: Figure) -> str:
    source = f"data:image/svg+xml;base64,{b64encode(render(figure, 'svg')).decode()}"
    return f'<img alt="{figure.axes[0].get_title("left")}" src="{source}">'
