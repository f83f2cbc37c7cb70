"""The report: one HTML file that needs nothing else."""

import base64
import json
from html import escape
from importlib.resources import files
from string import Template

from matplotlib.figure import Figure

from ftgr_mpi.reporting import charts, spacetime
from ftgr_mpi.reporting.drawing import render
from ftgr_mpi.reporting.replay import MAX_NODES, Replay
from ftgr_mpi.trace.reader import Trace, store_of
from ftgr_mpi.trace.timeline import abridge, episodes, turns
from ftgr_mpi.trace.trace_text import describe_trace

FIGURES = {
    "space-time": "Space-time diagram of broadcasts and crashes",
    "messages": "Messages in each round",
    "load": "Heaviest send and receive load in each round",
    "convergence": "Unsettled entries after each round",
    "overlay": "The overlay, or its degree distribution",
}
_TIMELINE_ROWS = 25


def draw_figures(trace: Trace, replay: Replay | None) -> dict[str, Figure]:
    if not trace.round_count:
        return {}
    store = store_of(trace)
    with store.reading():
        figures = {
            "space-time": spacetime.draw_lifelines(store, replay.steps)
            if replay
            else spacetime.draw_overview(store, turns(trace)),
            "messages": charts.draw_messages(trace),
            "load": charts.draw_load(trace),
            "convergence": charts.draw_convergence(trace),
        }
        if trace.complete:
            figures["overlay"] = charts.draw_overlay(trace)
    return figures


def build_page(trace: Trace, replay: Replay | None, figures: dict[str, Figure]) -> str:
    verdict, facts = describe_trace(trace)
    images = {name: _image(name, figure) for name, figure in figures.items()}
    is_sound = trace.summary is not None and not trace.summary.violations
    run = {"ids": store_of(trace).ids.texts(), "frames": replay.frames} if replay else None
    assets = files(__package__)
    return Template(assets.joinpath("page.html").read_text(encoding="utf-8")).substitute(
        name=escape(trace.path.name),
        tone="good" if is_sound else "bad",
        verdict=escape(verdict),
        facts=_rows(facts),
        spacetime=images.pop("space-time", ""),
        charts="".join(images.values()),
        timeline=_rows(abridge(episodes(trace), _TIMELINE_ROWS)),
        stepper_limit=MAX_NODES,
        software=escape(", ".join(f"{name} {version}" for name, version in trace.software.items())),
        run=json.dumps(run).replace("<", "\\u003c"),  # so that no ID can end the script element
        script=assets.joinpath("stepper.js").read_text(encoding="utf-8"),
    )


def _image(name: str, figure: Figure) -> str:
    data = base64.b64encode(render(figure, "svg")).decode()
    return f'<img id="{name}" alt="{FIGURES[name]}" src="data:image/svg+xml;base64,{data}">\n'


def _rows(lines: list[tuple[str, str]]) -> str:
    return "".join(
        f"<tr><th>{escape(key)}</th><td>{escape(text)}</td></tr>\n" for key, text in lines
    )
