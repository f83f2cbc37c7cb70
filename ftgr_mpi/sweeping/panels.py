"""How the figures of a sweep look: panels on common axes, above one legend."""

from collections.abc import Callable, Collection
from textwrap import fill
from typing import Any, TypeAlias

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import offset_copy

from ftgr_mpi.reporting.drawing import BLUE, FURTHER_COLOURS, GREEN, GREY, ORANGE, PURPLE
from ftgr_mpi.sweeping.rows import Row

Place: TypeAlias = tuple[float, float]

# Hollow marks of different sizes, because points often coincide.
_SHAPES = (("s", 8.0), ("^", 6.5), ("o", 4.5), ("D", 3.0), ("v", 6.5))
_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, *FURTHER_COLOURS)
_ADVERSARIES = ("slowest", "leader", "early", "random")
_SIDESTEPS = (0, 8, -7, -12)  # of each adversary's marks, in points
_DOTS: dict[str, Any] = {"ls": "", "marker": ".", "ms": 6, "mew": 0, "alpha": 0.7}
_CROSSES: dict[str, Any] = {"ls": "", "marker": "x", "ms": 7, "mew": 1.3, "zorder": 5}
_FAILED = "a run that failed"
_PANELS_ACROSS = 5
_LOOSE = 3  # a bound this far above all runs leaves the picture, so as not to flatten them


class PanelGrid:
    """Colours and shapes tell the protocols apart, or the adversaries if there is one protocol."""

    def __init__(
        self, title: str, headings: list[str], x: str, y: str, protocols: list[str]
    ) -> None:
        lines = -(-len(headings) // _PANELS_ACROSS)
        across = -(-len(headings) // lines)
        size = (max(7.5, 0.8 + 2.1 * across), 0.6 + (4.2 if across == 1 else 3.0) * lines)
        self.figure = Figure(figsize=size, layout="constrained")
        self.figure.suptitle(title, x=0.01, ha="left", fontweight="bold", fontsize=11)
        self.panels: list[Axes] = []
        for i, heading in enumerate(headings):
            first = self.panels[0] if i else None
            axes = self.figure.add_subplot(lines, across, i + 1, sharex=first, sharey=first)
            axes.set_title(heading, fontsize=10)
            axes.set(
                xlabel=x if i + across >= len(headings) else "", ylabel="" if i % across else y
            )
            axes.tick_params(labelleft=not i % across, labelsize=9)
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(axis="y", color="#eeeeee")
            self.panels.append(axes)
        self._xs: set[float] = set()
        self._ys: set[float] = set()
        self._bounds: set[float] = set()
        self._protocols = protocols
        self._keys: dict[str, dict[str, Artist]] = {name: {} for name in protocols}
        self._common_keys: dict[str, Artist] = {}

    def colour(self, protocol: str) -> str:
        return _COLOURS[self._protocols.index(protocol) % len(_COLOURS)] if self._several else GREY

    def marks(
        self, axes: Axes, rows: list[Row], locate: Callable[[Row], Place], aside: bool = False
    ) -> None:
        """The runs of one protocol. `aside` puts the adversaries next to each other."""
        protocol, places = rows[0]["protocol"], sorted(set(map(locate, rows)))
        self._xs.update(x for x, _ in places)
        self._ys.update(y for _, y in places)
        if self._several:
            _plot(axes, places, f"{protocol}: runs", color=self.colour(protocol), **_DOTS)
            self._common_keys["a run"] = Line2D([], [], color=GREY, **_DOTS)
        for i, name in enumerate(() if self._several else _ADVERSARIES):
            if theirs := sorted({locate(row) for row in rows if row["adversary"] == name}):
                shift = offset_copy(axes.transData, self.figure, _SIDESTEPS[i] * aside, 0, "points")
                look = _hollow(i) | {"color": _COLOURS[i], "ls": "", "transform": shift}
                self._common_keys[name] = _plot(axes, theirs, f"{protocol}: {name}", **look)
        if failed := sorted({locate(row) for row in rows if not row["passed"]}):
            _plot(axes, failed, f"{protocol}: failed", color=self.colour(protocol), **_CROSSES)
            self._common_keys[_FAILED] = Line2D([], [], color=GREY, **_CROSSES)

    def worst(self, axes: Axes, protocol: str, places: list[Place], text: str) -> None:
        look = _hollow(self._protocols.index(protocol)) if self._several else {}
        self._line(axes, protocol, places, text, lw=1.3, **look)

    def bound(self, axes: Axes, protocol: str, places: list[Place], text: str) -> None:
        """Broad and pale, to show from under a worst case that attains it."""
        lone = {"marker": "_", "ms": 24, "mew": 6} if len(places) == 1 else {}
        self._line(axes, protocol, places, text, lw=6, alpha=0.22, **lone)
        self._bounds.update(y for _, y in places)

    def guide(self, axes: Axes, places: list[Place], text: str) -> None:
        if len(places) > 1:
            self._common_keys[text] = _plot(axes, places, text, color=GREY, lw=1, ls=":")

    def finish(self, from_zero: bool = True, x_is_measure: bool = False) -> Figure:
        if self._ys:
            highest = _LOOSE * max(self._ys)
            ys = self._ys | {y for y in self._bounds if y <= highest}
            if x_is_measure:
                fit_measure(self.panels[0], "x", self._xs)
            else:
                fit_parameter(self.panels[0], self._xs)
            fit_measure(self.panels[0], "y", ys, from_zero)
            self._add_legend()
        if len(self._xs) > CROWDED and not x_is_measure:
            for line in (line for axes in self.panels for line in axes.lines):
                line.set(ms=line.get_markersize() / 2, mew=line.get_markeredgewidth() * 0.6)
        return self.figure

    @property
    def _several(self) -> bool:
        return len(self._protocols) > 1

    def _line(self, axes: Axes, protocol: str, places: list[Place], text: str, **look: Any) -> None:
        label = f"{protocol}: {text}"
        self._keys[protocol][label] = _plot(
            axes, places, label, color=self.colour(protocol), **look
        )

    def _add_legend(self) -> None:
        """The protocols' lines in one column, and what they have in common in another."""
        own = [key for keys in self._keys.values() for key in keys.items()]
        order = [*_ADVERSARIES, "a run", _FAILED]
        common = sorted(self._common_keys.items(), key=lambda key: [*order, key[0]].index(key[0]))
        depth, blank = max(len(own), len(common)), ("", Line2D([], [], ls=""))
        keys = [key for column in (own, common) for key in (column + [blank] * depth)[:depth]]
        labels = [fill(label, 52, break_on_hyphens=False) for label, _ in keys]
        legend = self.figure.legend(
            [handle for _, handle in keys],
            [""] * len(keys),
            loc="outside lower center",
            ncols=2,
            frameon=False,
            fontsize=9,
        )
        # Set afterwards, or matplotlib would hide a name that begins with _ and typeset one with $.
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, parse_math=False)
        lines = depth + sum(label.count("\n") for label in labels)
        self.figure.set_figheight(self.figure.get_figheight() + 0.19 * lines)


def _hollow(index: int) -> dict[str, Any]:
    marker, size = _SHAPES[index % len(_SHAPES)]
    return {"marker": marker, "ms": size, "mfc": "none", "zorder": 4}


def _plot(axes: Axes, places: list[Place], label: str, **look: Any) -> Artist:
    return axes.plot(*zip(*places, strict=True), label=label, **look)[0]


# Choosing the scale, limits and ticks of an axis from the values that it has to show.


CROWDED = 12  # more values of a parameter than this are too many for a tick and a large mark each
_WIDE = 30  # values further apart than this factor get a logarithmic axis


def fit_measure(axes: Axes, name: str, values: Collection[float], from_zero: bool = True) -> None:
    """`name` is "x" or "y". The y axis is logarithmic only if x is, so that lines stay straight."""
    axis = getattr(axes, f"{name}axis")
    low, high = min(values), max(values)
    if 0 < _WIDE * low < high and (name == "x" or axes.get_xscale() != "linear"):
        room = (high / low) ** 0.08
        axes.set(**{f"{name}scale": "log", f"{name}lim": (low / room, high * room)})
        axis.set_major_locator(LogLocator(subs=(1, 3) if high < 1000 * low else (1,)))
        axis.set_minor_locator(NullLocator())
    else:
        low = 0 if from_zero else low
        room = 0.07 * ((high - low) or high or 1)
        axes.set(**{f"{name}lim": (max(0, low - room), high + room)})
        is_whole = all(value % 1 == 0 for value in values)
        axis.set_major_locator(MaxNLocator(6, integer=is_whole, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(lambda value, _: f"{value:,.10g}")


def fit_parameter(axes: Axes, values: Collection[float]) -> None:
    """The x axis has ticks at the sweep's own values, and is logarithmic if they multiply."""
    ordered = sorted(values)
    positive = [value for value in ordered if value]
    is_top_heavy = len(positive) > 2 and 3 * positive[(len(positive) - 1) // 2] < positive[-1]
    if is_top_heavy and (ordered[0] or positive[-1] > _WIDE * positive[0]):
        axes.set_xscale("symlog", linthresh=positive[0], linscale=0.4)
    places = axes.xaxis.get_transform().transform(ordered)
    extent = (places[-1] - places[0]) or 1
    ends = [places[0] - 0.13 * extent, places[-1] + 0.13 * extent]
    axes.set_xlim(*axes.xaxis.get_transform().inverted().transform(ends))
    if len(ordered) > CROWDED and axes.get_xscale() == "linear":
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter("{x:,.0f}")
        return
    ticks: dict[float, str] = {}
    free = -float("inf")
    for value, place in zip(ordered, places, strict=True):
        label = f"{value:,}"
        half = (0.022 * len(label) + 0.012) * extent
        if place - half >= free:
            ticks[value], free = label, place + half
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.xaxis.set_minor_locator(NullLocator())
