"""The space-time diagram: who spoke when, who heard it, and who crashed."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from ftgr_mpi.checking.simulation import StepLog
from ftgr_mpi.crashes.faults import NOBODY
from ftgr_mpi.protocols.paper.messages import Kind
from ftgr_mpi.reporting.drawing import BLUE, GREEN, GREY, PALE, PURPLE, RED, finish, new_axes
from ftgr_mpi.trace.store import Store
from ftgr_mpi.trace.timeline import Turn

_COLOURS = {Kind.HELLO: GREY, Kind.FAULTY: BLUE, Kind.SMITE: PURPLE, Kind.ALL_OKAY: GREEN}
_VECTOR_POINTS = 1500  # more than this are drawn as pixels, to keep the file small


def short(label: object, length: int = 14) -> str:
    text = str(label)
    return text if len(text) <= length else text[: length - 1] + "…"


def draw_lifelines(store: Store, steps: list[StepLog]) -> Figure:
    """A line for each node of a small run."""
    n, network = store.settings.n, store.settings.network
    axes = new_axes("Who spoke, and who heard", "round", "node", (10.0, 2.2 + 0.24 * n))
    ends = dict.fromkeys(range(1, n + 1), store.round_count + 0.5)
    for step in steps:
        rounds = network.rounds_of(step.number)
        # A step fills its rounds' width: speakers stand at its left, and hearers at its right.
        left, right = rounds[0] - 0.5 + 0.2 * len(rounds), rounds[-1] + 0.5 - 0.2 * len(rounds)
        cut = {fault.node for fault in step.faults}
        for sender, message in step.said.items():
            colour = _COLOURS[message.kind]
            reached = step.reached(sender)
            is_partial = sender in cut and len(reached) < n - 1
            reached = [node for node in reached if ends[node] > left and node not in cut]
            axes.scatter(left, sender, 26, colour, zorder=3, label=message.kind.plain_word)
            # When everybody speaks at once, only the broadcasts that were cut off get lines.
            if is_partial or sender in step.active:
                _fan(
                    axes, (left, sender), right, reached, RED if is_partial else colour, is_partial
                )
            if message.kind is Kind.ALL_OKAY:
                ends[sender] = right
            elif sender in step.active and len(steps) <= 40:
                subject = short(store.ids.name(message.subject), 5)
                axes.annotate(
                    subject, (left, sender), (0, 5), textcoords="offset points",
                    ha="center", color=colour, fontsize=8, parse_math=False,
                )  # fmt: skip
        for fault in step.faults:
            ends[fault.node] = fault.round + 0.3
    axes.hlines(list(ends), 0.5, list(ends.values()), PALE, lw=1, zorder=0)
    if crashed := [fault.node for step in steps for fault in step.faults]:
        x = [ends[node] for node in crashed]
        axes.scatter(x, crashed, 60, "black", marker="x", zorder=4, label="crash")
    axes.set_yticks(range(1, n + 1), map(short, store.ids.texts()), parse_math=False)
    axes.xaxis.get_major_locator().set_params(nbins=20 if store.round_count < 100 else 7)  # type: ignore[call-arg]
    axes.set(xlim=(0.4, store.round_count + 0.7), ylim=(n + 0.6, 0.2))
    return finish(axes, legend_columns=6)


def _fan(
    axes: Axes, origin: tuple[float, int], x: float, nodes: list[int], colour: str, is_partial: bool
) -> None:
    lines = [(origin, (x, node)) for node in nodes]
    label = "cut-off broadcast" if is_partial else None
    style = {"linewidths": 1.2, "alpha": 0.9} if is_partial else {"linewidths": 0.6, "alpha": 0.45}
    axes.add_collection(LineCollection(lines, colors=colour, label=label, **style))
    axes.scatter([x] * len(nodes), nodes, 7, colour, zorder=2)


def draw_overview(store: Store, turns: list[Turn]) -> Figure:
    """A large run: the active node, the entries that it announces, and the crashes."""
    network = store.settings.network
    axes = new_axes("Who spoke, about whom, and who crashed", "round", "node number", (10.0, 4.6))

    def dots(
        points: list[tuple[int, int]], label: str, colour: str, marker: str, size: int
    ) -> None:
        if points:
            x, y = np.array(points).T
            is_many = len(points) > _VECTOR_POINTS
            size = size // 3 if len(points) > 200 else size
            axes.scatter(x, y, size, colour, marker=marker, label=label, rasterized=is_many, lw=1)

    def when(turn: Turn) -> int:
        return network.rounds_of(turn.step).start

    for kind in (Kind.FAULTY, Kind.SMITE):
        entries = [(when(turn), turn.subject) for turn in turns if turn.says == kind]
        dots(entries, f"entry: {kind.plain_word}", _COLOURS[kind], ".", 30)
    dots([(when(turn), turn.node) for turn in turns if turn.node], "active node", GREY, "s", 12)
    okays = [(when(turn), turn.node) for turn in turns if turn.kind == "all-okay"]
    dots(okays, "all-okay", GREEN, "o", 60)
    crashes: dict[bool, list[tuple[int, int]]] = {True: [], False: []}
    for fault in store.faults:
        turn = turns[network.step_of(fault.round) - 1]
        was_speaking = turn.kind in ("hello", "relay") or turn.node == fault.node
        crashes[was_speaking and fault.reach != NOBODY].append((fault.round, fault.node))
    dots(crashes[True], "crash, part-way through a broadcast", RED, "x", 40)
    dots(crashes[False], "crash, reaching nobody", "black", "x", 40)
    # The active nodes are the first few, and the entries are anywhere.
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.yaxis.set_minor_formatter("")
    axes.set_ylim(network.n * 1.4, 0.7)
    return finish(axes, legend_columns=3)
