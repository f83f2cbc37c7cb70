"""What the figures of a sweep show. They are drawn from the rows alone."""

from collections.abc import Callable
from math import log2

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ftgr_mpi.sweeping.panels import PanelGrid
from ftgr_mpi.sweeping.rows import NO_BOUND, Row, grouped

FIGURE_NAMES = ("rounds-vs-f", "messages-vs-n", "ncc-rounds", "rounds-vs-messages")
_MOST_PANELS = 10
_FEW_SIZES = 4  # up to here there is room to put the adversaries next to each other
_MESSAGES = "messages ÷ n(n−1)"
_FAULTS = "crashes allowed, f"
_LABEL_GAP = 0.05  # of the axes


def draw_sweep(rows: list[Row]) -> dict[str, Figure]:
    protocols = sorted({row["protocol"] for row in rows}, key=lambda name: (":" in name, name))
    linked = [row for row in rows if row["n"] > 1]
    figures = {
        "rounds-vs-f": _rounds(rows, protocols),
        "messages-vs-n": _messages(linked, protocols),
    }
    if capped := [row for row in linked if row["model"] == "ncc"]:
        figures["ncc-rounds"] = _ncc_rounds(capped, protocols)
    if linked and len(protocols) > 1:
        figures["rounds-vs-messages"] = _trade_off(linked, protocols)
    return figures


def _rounds(rows: list[Row], protocols: list[str]) -> Figure:
    rows, unit = _timed(rows)
    title = f"{unit.capitalize()} against crashes"
    panel_grid, panels = _by_panel(rows, protocols, "n", title, _FAULTS, unit)
    for axes, shown in panels:
        _draw_cost(panel_grid, axes, shown, "faults", "steps", lambda _: 1)
        f = sorted({row["faults"] for row in shown if row["faults"] <= row["n"] - 2})
        label = "f+1, a lower bound on the worst case"
        panel_grid.guide(axes, [(i, i + 1) for i in f], label)
    return panel_grid.finish()


def _messages(rows: list[Row], protocols: list[str]) -> Figure:
    title = "Messages against nodes"
    panel_grid, panels = _by_panel(rows, protocols, "faults", title, "nodes, n", _MESSAGES)
    for axes, shown in panels:
        _draw_cost(panel_grid, axes, shown, "n", "messages", lambda row: 1 / _links(row))
    return panel_grid.finish(from_zero=False)


def _ncc_rounds(rows: list[Row], protocols: list[str]) -> Figure:
    def scale(row: Row) -> float:
        step_length = row["rounds"] / row["steps"]
        return float(step_length / ((row["faults"] + 1) * row["n"] / log2(row["n"])))

    title, unit = "Rounds in the NCC against nodes", "rounds ÷ ((f+1) n / log₂ n)"
    panel_grid, panels = _by_panel(rows, protocols, "faults", title, "nodes, n", unit)
    for axes, shown in panels:
        _draw_cost(panel_grid, axes, shown, "n", "steps", scale, " steps")
    return panel_grid.finish()


def _trade_off(rows: list[Row], protocols: list[str]) -> Figure:
    """At the largest n that all protocols have, or else at the largest of each."""
    rows, unit = _timed(rows)
    sizes = {name: grouped(theirs, "n") for name, theirs in grouped(rows, "protocol").items()}
    shared = set.intersection(*map(set, sizes.values()))
    title = f"{unit.capitalize()} against messages"
    panel_grid = PanelGrid(
        title, [f"n = {max(shared):,}" if shared else ""], _MESSAGES, unit, protocols
    )
    (axes,) = panel_grid.panels
    corners = []
    for name, by_size in sizes.items():
        n = max(shared or by_size)
        panel_grid.marks(
            axes, by_size[n], lambda row: (row["messages"] / _links(row), row["steps"])
        )
        worst = {
            f: (max(r["messages"] / _links(r) for r in runs), max(r["steps"] for r in runs))
            for f, runs in grouped(by_size[n], "faults").items()
        }
        label = "worst for each f" + ("" if shared else f", at n = {n:,}")
        panel_grid.worst(axes, name, list(worst.values()), label)
        corners += [(f, place, panel_grid.colour(name)) for f, place in worst.items()]
    figure = panel_grid.finish(x_is_measure=True)
    _label_apart(axes, corners)
    return figure


def _timed(rows: list[Row]) -> tuple[list[Row], str]:
    """In the Congested Clique a step is a round. The NCC's steps stand in where it is lacking."""
    plain = {(row["protocol"], row["n"]) for row in rows if row["model"] == "cc"}
    rows = [row for row in rows if row["model"] == "cc" or (row["protocol"], row["n"]) not in plain]
    return rows, "rounds" if all(row["model"] == "cc" for row in rows) else "steps"


def _links(row: Row) -> int:
    return int(row["n"] * (row["n"] - 1))


def _by_panel(
    rows: list[Row], protocols: list[str], column: str, title: str, x: str, y: str
) -> tuple[PanelGrid, list[tuple[Axes, list[Row]]]]:
    """A panel for each value of a column, or for an even spread of them if they are many."""
    groups, symbol = grouped(rows, column), column[0]
    values = list(groups)
    if len(values) > _MOST_PANELS:
        stride = (len(values) - 1) / (_MOST_PANELS - 1)
        values = [values[round(i * stride)] for i in range(_MOST_PANELS)]
        title += f", for {len(values)} of the {len(groups):,} values of {symbol}"
    headings = [f"{symbol} = {value:,}" for value in values]
    panel_grid = PanelGrid(title, headings or ["no run has two nodes"], x, y, protocols)
    return panel_grid, [
        (axes, groups[v]) for axes, v in zip(panel_grid.panels, values, strict=False)
    ]


def _draw_cost(
    panel_grid: PanelGrid,
    axes: Axes,
    rows: list[Row],
    across: str,
    cost: str,
    scale: Callable[[Row], float],
    unit: str = "",
) -> None:
    """Each run as a mark, each protocol's worst as a line, and its bound as a band."""
    for name, theirs in grouped(rows, "protocol").items():
        groups = grouped(theirs, across)
        worst, bound = (
            [(x, max(row[column] * scale(row) for row in runs)) for x, runs in groups.items()]
            for column in (cost, f"most_{cost}")
        )
        aside = across == "n" and len(groups) <= _FEW_SIZES and all(r["passed"] for r in theirs)
        panel_grid.marks(axes, theirs, lambda row: (row[across], row[cost] * scale(row)), aside)
        panel_grid.worst(axes, name, worst, "worst run")
        if theirs[0][f"most_{cost}"] != NO_BOUND:
            formula = theirs[0][f"most_{cost}_formula"].replace("-", "−")
            panel_grid.bound(axes, name, bound, f"bound, {formula}{unit}")


def _label_apart(axes: Axes, labels: list[tuple[int, tuple[float, float], str]]) -> None:
    """Writes f at each place, unless it would run into a larger one."""
    to_shares = axes.transData + axes.transAxes.inverted()
    taken: list[tuple[float, float]] = []
    for f, place, colour in sorted(labels, reverse=True):
        x, y = to_shares.transform(place)
        if all(abs(x - u) > 1.5 * _LABEL_GAP or abs(y - v) > _LABEL_GAP for u, v in taken):
            taken.append((x, y))
            # Without crashes the protocols cost much the same, and their lines leave to the right.
            shift, side = ((7, -8 if y > _LABEL_GAP else 2), "left") if f else ((-8, -3), "right")
            axes.annotate(
                f"f = {f:,}", place, shift, textcoords="offset points", ha=side, c=colour, size=9
            )
