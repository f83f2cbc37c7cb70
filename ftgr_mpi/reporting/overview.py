"""The space-time diagram of a large run, and how the NCC's groups take turns."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from ftgr_mpi.base.phrases import counted
from ftgr_mpi.model.faults import EVERYONE, NOBODY, Fault
from ftgr_mpi.model.network import Network
from ftgr_mpi.reporting.charts import PALETTE, SIZE, plot_series, round_axes
from ftgr_mpi.reporting.drawing import RED, finish, new_axes
from ftgr_mpi.trace.trace_file import TraceFile

_VECTOR_POINTS = 1500  # more than this are drawn as pixels, to keep the file small
_CELLS = 100  # each way, in the shading
_RUNNING = "#d3e3ee"


def draw_overview(trace_file: TraceFile, width: float = 10.0) -> Figure:
    """Above, who speaks. Below, every node: how long it ran, and what was said about it."""
    axes = round_axes(trace_file, "What became of each node", "node number", (width, 6.0))
    grid = axes.figure.add_gridspec(2, 1, height_ratios=[1, 2.6])
    axes.set_subplotspec(grid[1])
    speech = trace_file.narrator.speech()
    above = axes.figure.add_subplot(grid[0], sharex=axes, ylabel=speech.unit)
    above.set_title(speech.title, loc="left", fontweight="bold", fontsize=11)
    above.spines[["top", "right"]].set_visible(False)
    above.yaxis.get_major_locator().set_params(nbins=3, integer=True)  # type: ignore[call-arg]
    above.yaxis.set_major_formatter("{x:,.0f}")
    plot_series(above, speech)

    if trace_file.complete:
        _shade_running(axes, trace_file)
    for (label, points), colour in zip(trace_file.narrator.marks().items(), PALETTE, strict=False):
        _dots(axes, points, label, colour, "o", 14)
    clean: list[Fault] = []
    cutting: list[Fault] = []
    for fault in trace_file.faults:
        (cutting if _may_cut(trace_file, fault) else clean).append(fault)
    what = "broadcast" if all(map(trace_file.narrator.was_speaking, cutting)) else "step"
    sorts = ("crash", "black", clean), (f"crash, part-way through a {what}", RED, cutting)
    for label, colour, faults in sorts:
        _dots(axes, [(fault.round, fault.node) for fault in faults], label, colour, "x", 36)
        if ranges := [(f.round, f.node, f.nodes[-1]) for f in faults if f.size > 1]:
            x, first, last = np.array(ranges).T
            axes.vlines(x, first, last, colour, lw=2.5, rasterized=len(ranges) > _VECTOR_POINTS)
    for rank, when in trace_file.lost.items():
        if when and when <= trace_file.round_count:
            hosted = trace_file.nodes_of(rank)
            middle = when, (hosted.start + hosted.stop - 1) / 2
            axes.annotate(
                f"rank {rank} is lost", middle, (6, 0), textcoords="offset points", size=9
            )
    margin, n = 0.015 * trace_file.round_count, trace_file.network.n
    _count_down(axes, n)
    axes.set_xlim(0.5 - margin, trace_file.round_count + 0.5 + margin)
    return finish(axes)


def draw_rotation(network: Network) -> Figure:
    groups, size = network.rounds_per_step, network.group_size
    title = f"Each step: {groups:,} groups of {counted(size, 'node')} take turns"
    axes = new_axes(title, "round within the step", "group that is sent to", SIZE)
    offsets = np.unique(np.linspace(0, groups - 1, 400).round().astype(np.int64))
    for group, colour in zip(sorted({0, groups // 3, 2 * groups // 3}), PALETTE, strict=False):
        starts, _ = network.audience(np.array([group * size + 1]), offsets)
        label, area = f"by group {group + 1:,}", 40 if groups < 40 else 10
        axes.scatter(offsets + 1, (starts - 1) // size + 1, area, colour, label=label)
    _count_down(axes, groups)
    return finish(axes)


def _count_down(axes: Axes, last: int) -> None:
    """Let the y axis run from 1 at the top to `last`."""
    ticks = axes.yaxis.get_major_locator().tick_values(0, last)
    axes.set_yticks([1, *(tick for tick in ticks if 1 < tick <= last)])
    axes.set_ylim(last * 1.03 + 0.5, 0.5 - 0.03 * last)


def _may_cut(trace_file: TraceFile, fault: Fault) -> bool:
    rounds = trace_file.network.rounds_of(trace_file.network.step_of(fault.round))
    is_clean = (fault.round, fault.reach) in ((rounds[0], NOBODY), (rounds[-1], EVERYONE))
    return not is_clean and trace_file.narrator.was_speaking(fault) is not False


def _shade_running(axes: Axes, trace_file: TraceFile) -> None:
    """Each cell is as dark as the share of its nodes that run as its rounds begin."""
    n, rounds = trace_file.network.n, trace_file.round_count
    rows, columns = min(n, _CELLS), min(rounds, 4 * _CELLS)
    last = trace_file.read("nodes/last_round").clip(0, rounds)
    last_column = (np.where(last, last, rounds) * columns - 1) // rounds
    cells = np.bincount(np.arange(n) * rows // n * columns + last_column, minlength=rows * columns)
    running = cells.reshape(rows, columns)[:, ::-1].cumsum(axis=1)[:, ::-1]
    shades = LinearSegmentedColormap.from_list("", ["white", _RUNNING])
    extent = 0.5, rounds + 0.5, n + 0.5, 0.5
    shares = running / running[:, :1]
    axes.imshow(
        shares, shades, aspect="auto", interpolation="nearest", vmin=0, vmax=1, extent=extent
    )
    axes.fill_between([], [], color=_RUNNING, label="nodes still running")


def _dots(
    axes: Axes, points: list[tuple[int, int]], label: str, colour: str, marker: str, area: int
) -> None:
    if points:
        x, y = np.array(points).T
        area = area // 3 if len(points) > 200 else area
        is_many = len(points) > _VECTOR_POINTS
        axes.scatter(
            x, y, area, colour, marker=marker, label=label, rasterized=is_many, lw=1, zorder=3
        )
