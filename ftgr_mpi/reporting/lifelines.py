"""The space-time diagram of a small run: a line for each node, and a column for each round."""

from collections import defaultdict
from itertools import cycle, groupby
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from ftgr_mpi.base.phrases import kind_name
from ftgr_mpi.model.faults import singly
from ftgr_mpi.reporting.charts import PALETTE
from ftgr_mpi.reporting.drawing import GREY, PALE, RED, finish, new_axes, shortened
from ftgr_mpi.trace.replay import Frame, Replay, Sending
from ftgr_mpi.trace.trace_file import TraceFile

SPREAD = 0.3  # in a round's column, senders stand this far left of the middle, and hearers right
_MOST_FANS = 2  # with more speakers in a round, their lines would be a tangle
_MOST_CUT_LINES = 12
_BAND = "#f1f3f5"
_CUT, _WHOLE = "cut-off broadcast", "all to all"
_HEARER = 36


class Ink(NamedTuple):
    """One kind of mark. Those with a glyph are in the legend."""

    label: str
    shape: str  # "line", "block", or a matplotlib marker
    colour: str
    size: float
    glyph: str = ""  # for the page's legend


_CUT_RING, _CUT_LINE = Ink(_CUT, "ring", RED, 95, "◯"), Ink(_CUT, "line", RED, 1.1)
_CRASH, _HALT = Ink("crash", "x", "black", 42, "✕"), Ink("halt", "|", "black", 70, "❘")
_BLOCK, _BAR = Ink(_WHOLE, "block", "#aaaaaa", 0, "▮"), Ink("group", "line", GREY, 2.5)
_LINK = Ink("group to group", "line", GREY, 1.6, "╲")
_DROP = Ink("dropped over the cap", "v", RED, 30, "▼")


class Lifelines:
    def __init__(self, trace_file: TraceFile, replay: Replay) -> None:
        self.trace_file, self.replay = trace_file, replay
        self._palette = cycle([GREY, *PALETTE])
        self.colours: dict[str, str] = defaultdict(self._palette.__next__)  # by kind of message
        for kind in trace_file.protocol.node.messages if trace_file.protocol else ():
            name = kind_name(kind)
            self.colours[trace_file.narrator.kind_words.get(name, name)] = next(self._palette)
        self.marks: dict[Ink, list[Any]] = defaultdict(list)
        self._ends = dict.fromkeys(range(1, trace_file.network.n + 1), trace_file.round_count + 0.5)
        for number, frame in enumerate(replay.frames):
            self._mark_round(number, frame)
            for node, _ in frame.decisions:
                self._end(node, number + 0.44, _HALT)
        for fault in singly(trace_file.faults):
            self._end(fault.node, fault.round + 0.1, _CRASH)

    def figure(self) -> Figure:
        """With its axes and legend."""
        trace_file, network = self.trace_file, self.trace_file.network
        size = min(max(10, 0.16 * trace_file.round_count), 40), 1.9 + 0.27 * network.n
        axes = new_axes("Who spoke, and who heard", "round", "node", size)
        if network.rounds_per_step > 1:
            steps = f"a step takes {network.rounds_per_step}, one for each group of nodes"
            axes.set_xlabel(f"round ({steps})")
        self._plot(axes, scale=1 if trace_file.round_count < 60 else 0.4)
        self._quote_leaders(axes)
        names = list(map(shortened, trace_file.ids.texts()))
        axes.set_yticks(range(1, network.n + 1), names, parse_math=False)
        axes.xaxis.get_major_locator().set_params(nbins=2 * size[0])  # type: ignore[call-arg]
        axes.set_ylim(network.n + 0.5, 0.2)
        return finish(axes)

    def bare(self, column: int, row: int) -> Figure:
        """Only the marks, for a page that gives each round and each node this many pixels."""
        size = self.trace_file.round_count * column / 96, self.trace_file.network.n * row / 96
        figure = Figure(figsize=size)
        axes = figure.add_axes((0, 0, 1, 1))
        axes.set_axis_off()
        self._plot(axes, scale=0.8)
        return figure

    def _end(self, node: int, x: float, ink: Ink) -> None:
        self._ends[node] = x
        self.marks[ink].append((x, node))

    def _mark_round(self, number: int, frame: Frame) -> None:
        left, right = number - SPREAD, number + SPREAD
        cut = [sending for sending in frame.sendings if sending.is_cut]
        shows_cuts = len(cut) == 1 or sum(len(each.heard_by) for each in cut) <= _MOST_CUT_LINES
        shows_all = len(frame.sendings) <= _MOST_FANS
        whole = []
        for sending in frame.sendings:
            colour = self.colours[sending.kind]
            self.marks[Ink(sending.kind, "o", colour, 28, "●")].append((left, sending.sender))
            for node in sending.dropped_by:
                self.marks[_DROP].append((right, node))
            if sending.is_cut:
                self.marks[_CUT_RING].append((left, sending.sender))
                self._fan(number, sending, _CUT_LINE, shows_cuts)
            elif shows_all or sending.leads or not sending.is_broadcast:
                self._fan(number, sending, Ink(sending.kind, "line", colour, 0.6), True)
            else:
                whole.append(sending)
        size = self.trace_file.network.group_size
        for _, group in groupby(whole, key=lambda sending: (sending.sender - 1) // size):
            self._bundle(number, list(group))

    def _bundle(self, number: int, group: list[Sending]) -> None:
        """One mark for all that a group says: a block if to itself, or a line between bars."""
        senders = [sending.sender for sending in group]
        if not (hearers := sorted({node for sending in group for node in sending.heard_by})):
            return
        left, right, size = number - SPREAD, number + SPREAD, self.trace_file.network.group_size
        self.marks[Ink(_WHOLE, ".", GREY, _HEARER)] += [(right, node) for node in hearers]
        if (senders[0] - 1) // size == (hearers[0] - 1) // size:
            top, bottom = min(senders[0], hearers[0]) - 0.25, max(senders[-1], hearers[-1]) + 0.25
            block = (
                _BLOCK
                if size == self.trace_file.network.n
                else _BLOCK._replace(label="within a group")
            )
            self.marks[block].append([(left, top), (right, top), (right, bottom), (left, bottom)])
        else:
            sides = (left, senders), (right, hearers)
            self.marks[_BAR] += [((x, nodes[0]), (x, nodes[-1])) for x, nodes in sides]
            self.marks[_LINK].append([(x, (nodes[0] + nodes[-1]) / 2) for x, nodes in sides])

    def _fan(self, number: int, sending: Sending, line: Ink, has_lines: bool) -> None:
        origin = number - SPREAD, sending.sender
        hearers = [(number + SPREAD, node) for node in sending.heard_by]
        self.marks[line._replace(shape=".", size=_HEARER)] += hearers
        self.marks[line] += [(origin, hearer) for hearer in hearers if has_lines]

    def _plot(self, axes: Axes, scale: float) -> None:
        network, rounds = self.trace_file.network, self.trace_file.round_count
        for first in range(1 + network.group_size, network.n + 1, 2 * network.group_size):
            axes.axhspan(first - 0.5, first + network.group_size - 0.5, color=_BAND, lw=0, zorder=0)
        if network.rounds_per_step > 1:
            borders = [end + 0.5 for end in range(0, rounds, network.rounds_per_step)][1:]
            axes.vlines(borders, 0.5, network.n + 0.5, GREY, lw=0.5, ls=":", zorder=0)
        axes.hlines(list(self._ends), 0.5, list(self._ends.values()), PALE, lw=1, zorder=0)
        for ink, marks in sorted(self.marks.items(), key=lambda item: item[0].colour == RED):
            if marks:
                _draw(axes, ink, marks, scale)
        axes.set(xlim=(0.5, rounds + 0.5), ylim=(network.n + 0.5, 0.5))

    def _quote_leaders(self, axes: Axes) -> None:
        says: dict[int, str] = {}
        for number, frame in enumerate(
            self.replay.frames if self.trace_file.round_count < 25 else ()
        ):
            says |= {node: row.says for node, row in frame.rows}
            for each in frame.sendings:
                if each.leads and each.is_broadcast:
                    axes.annotate(
                        says[each.sender][:12], (number - SPREAD, each.sender), (-3, 7),
                        textcoords="offset points", color=self.colours[each.kind], size=8,
                        parse_math=False,
                    )  # fmt: skip


def _draw(axes: Axes, ink: Ink, marks: list[Any], scale: float) -> None:
    named: dict[str, Any] = {"label": ink.label if ink.glyph else f"_{ink.label}, {ink.shape}"}
    if ink.shape == "line":
        alpha = 0.9 if ink.colour == RED else 0.5
        axes.add_collection(
            LineCollection(marks, colors=ink.colour, lw=ink.size, alpha=alpha, **named)
        )
    elif ink.shape == "block":
        axes.add_collection(PolyCollection(marks, fc=ink.colour, alpha=0.28, lw=0, **named))
    else:
        x, y = zip(*marks, strict=True)
        style: dict[str, Any] = {"marker": ink.shape, "c": ink.colour}
        if ink.shape == "ring":
            style = {"facecolors": "none", "edgecolors": ink.colour}
        axes.scatter(
            x, y, ink.size * scale, lw=1.3 * (ink.shape not in "o."), zorder=3, **style, **named
        )
