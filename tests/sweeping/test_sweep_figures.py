"""The data that the figures of a sweep plot."""

from math import log2

import pytest

from ftgr_mpi import sweep
from ftgr_mpi.sweeping.figures import draw_sweep
from tests.support.protocols import needs_roll_call

pytestmark = needs_roll_call


@pytest.fixture(scope="module")
def rows():
    grid = {"nodes": [8, 16], "faults": [0, 1, 3], "adversary": "slowest,early"}
    return sweep(protocol="paper,roll-call", **grid).rows


@pytest.fixture(scope="module")
def figures(rows):
    return draw_sweep(rows)


def plotted(figure):
    """The points of each line, by panel and label."""
    return {
        axes.get_title(): {
            line.get_label(): [tuple(point) for point in line.get_xydata().round(6)]
            for line in axes.lines
        }
        for axes in figure.axes
    }


def where(rows, **wanted):
    return [row for row in rows if wanted.items() <= row.items()]


def share(messages, n):
    return round(messages / (n * (n - 1)), 6)


def test_rounds_have_a_panel_for_each_n(rows, figures):
    panels = plotted(figures["rounds-vs-f"])
    assert list(panels) == ["n = 8", "n = 16"]
    for n, lines in zip((8, 16), panels.values(), strict=True):
        assert lines["paper: worst run"] == [(0, 4), (1, 8), (3, 18)]
        assert lines["paper: bound, max(4, 5f+3)"] == [(0, 4), (1, 8), (3, 18)]
        assert lines["roll-call: worst run"] == [(0, 3), (1, 4), (3, 6)]
        assert lines["f+1, a lower bound on the worst case"] == [(0, 1), (1, 2), (3, 4)]
        runs = where(rows, n=n, model="cc", protocol="paper")
        assert lines["paper: runs"] == sorted({(row["faults"], row["rounds"]) for row in runs})


def test_messages_have_a_panel_for_each_f(rows, figures):
    panels = plotted(figures["messages-vs-n"])
    assert list(panels) == ["f = 0", "f = 1", "f = 3"]
    assert panels["f = 0"]["paper: worst run"] == [(8, 3), (16, 3)]
    lines, runs = panels["f = 3"], where(rows, faults=3, protocol="roll-call")
    assert lines["paper: bound, (3n+2f)(n−1)"] == [(8, 30 / 8), (16, 54 / 16)]
    assert lines["roll-call: bound, (f+3)n(n−1)"] == [(8, 6), (16, 6)]
    assert lines["roll-call: runs"] == sorted(
        {(r["n"], share(r["messages"], r["n"])) for r in runs}
    )


def test_ncc_rounds(rows, figures):
    lines = plotted(figures["ncc-rounds"])["f = 1"]
    runs = where(rows, faults=1, protocol="paper", model="ncc", adversary="slowest")
    worst = [(r["n"], round(r["rounds"] * log2(r["n"]) / (2 * r["n"]), 6)) for r in runs]
    assert lines["paper: worst run"] == lines["paper: bound, max(4, 5f+3) steps"] == worst
    assert worst == [(8, 4.5), (16, 4)]


def test_rounds_against_messages(rows, figures):
    lines = plotted(figures["rounds-vs-messages"])["n = 16"]
    runs = where(rows, n=16, protocol="roll-call", model="cc", adversary="slowest")
    expected = [(share(row["messages"], 16), row["rounds"]) for row in runs]
    assert lines["roll-call: worst for each f"] == expected
    assert lines["paper: worst for each f"] == [(3, 4), (3, 8), (3, 18)]


def test_every_run_is_in_view(figures):
    for axes in (axes for figure in figures.values() for axes in figure.axes):
        runs = [line for line in axes.lines if line.get_label().endswith(": runs")]
        assert len(runs) == 2
        assert all(axes.viewLim.contains(*point) for line in runs for point in line.get_xydata())


def test_one_protocol_shows_its_adversaries_and_failures(rows):
    runs = [row | {"passed": row["faults"] != 1} for row in where(rows, protocol="paper", n=8)]
    figures = draw_sweep(where(runs, model="ncc"))
    assert list(figures) == ["rounds-vs-f"]  # the others would have one n on their x axis
    assert figures["rounds-vs-f"].axes[0].get_ylabel() == "steps"
    lines = plotted(figures["rounds-vs-f"])["n = 8"]
    early = where(runs, model="ncc", adversary="early")
    assert lines["paper: early"] == [(row["faults"], row["steps"]) for row in early]
    assert lines["paper: failed"] == [(1, early[1]["steps"]), (1, 8)]


def test_many_sizes_are_thinned_and_say_so(rows):
    figure = draw_sweep([rows[0] | {"n": n, "faults": f} for n in range(1, 29) for f in (0, 1)])[
        "rounds-vs-f"
    ]
    assert list(plotted(figure)) == [f"n = {n}" for n in range(1, 29, 3)]
    assert "10 of the 28 values of n" in figure.get_suptitle()


def test_protocols_without_a_common_size_are_still_drawn(rows):
    apart = where(rows, protocol="paper", n=8) + where(rows, protocol="roll-call", n=16)
    lines = plotted(draw_sweep(apart)["rounds-vs-messages"])[""]
    assert "paper: worst for each f, at n = 8" in lines
    assert "roll-call: worst for each f, at n = 16" in lines


def test_a_panel_with_one_x_value_is_left_out(rows):
    some = [row for row in rows if row["n"] == 16 or row["faults"] == 0]
    figures = draw_sweep(some)
    assert list(plotted(figures["rounds-vs-f"])) == ["n = 16"]
    assert list(plotted(figures["messages-vs-n"])) == ["f = 0"]


def test_a_bound_whose_formula_varies_is_not_labelled_with_one_of_them():
    grid = {"nodes": 8, "faults": 3, "model": "cc", "adversary": "slowest"}
    figures = draw_sweep(sweep(params={"patience": [2, 3]}, **grid).rows)
    assert plotted(figures["rounds-vs-patience"])["n = 8"]["paper: bound"] == [(2, 15), (3, 18)]


def test_a_sweep_with_nothing_to_draw_says_so(work, caplog):
    assert sweep(protocol="paper,roll-call", nodes=1, figures="f").written == []
    assert "no figure is drawn" in caplog.text


def test_the_lower_bound_needs_two_survivors():
    figures = draw_sweep(sweep(nodes=4, faults=range(4), model="cc", adversary="early").rows)
    guide = plotted(figures["rounds-vs-f"])["n = 4"]["f+1, a lower bound on the worst case"]
    assert guide == [(0, 1), (1, 2), (2, 3)]
