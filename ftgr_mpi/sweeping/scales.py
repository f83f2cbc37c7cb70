"""Choosing the scale, limits and ticks of an axis from the values that it has to show."""

from collections.abc import Collection

from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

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
