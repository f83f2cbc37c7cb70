"""The report: one HTML file that needs nothing else."""

import base64
import json
from collections import defaultdict
from html import escape
from importlib.resources import files
from itertools import islice
from string import Template
from typing import Any

from matplotlib.figure import Figure

from ftgr_mpi.base.phrases import counted, listed
from ftgr_mpi.model.ids import Id
from ftgr_mpi.model.judging import Fate
from ftgr_mpi.reporting import charts, lifelines, overview, stepper
from ftgr_mpi.reporting.drawing import render
from ftgr_mpi.run.settings import Settings
from ftgr_mpi.run.summary_text import quality_facts
from ftgr_mpi.trace import replay, trace_text
from ftgr_mpi.trace.reader import Trace, quality_of, trace_file_of
from ftgr_mpi.trace.replay import Replay, replay_of

FIGURES = {
    "space-time": "Space-time diagram of messages and crashes",
    "rotation": "Which group of nodes sends to which, in each round of a step",
    "messages": "Messages in each round",
    "load": "Heaviest send and receive load in each round",
    "convergence": "The protocol's progress after each round",
    "overlay": "The overlay, or on a large one its degrees or distances",
    "distances": "How many hops apart the overlay's nodes are",
    "failures": "The overlay's largest piece as nodes fail at random",
}
_OF_THE_OVERLAY = ("overlay", "distances", "failures")


class Page:
    def __init__(self, trace: Trace) -> None:
        self._trace, self._trace_file = trace, trace_file_of(trace)
        self._replay = replay_of(self._trace_file)
        has_graph = trace.summary is not None and trace.summary.edge_count is not None
        self._quality = quality_of(self._trace_file, with_crashed=True) if has_graph else None
        with self._trace_file.reading():
            self._lifelines = self._replay and lifelines.Lifelines(self._trace_file, self._replay)
            self.figures = self._draw() if trace.round_count else {}

    def html(self) -> str:
        trace, trace_file = self._trace, self._trace_file
        verdict, facts = trace_text.describe_trace(trace_file, trace.summary, trace.degrees)
        figures = {name: figure for name, figure in self.figures.items() if name != "space-time"}
        with trace_file.reading():
            run = stepper.data(self._lifelines) if self._lifelines else None
            spacetime, agreed = self._spacetime(run), list_agreed(trace, self._replay)
        about = str(trace_file.file.attrs.get("protocol_description", ""))
        primer = trace_file.narrator.primer or [f"In its author's words: {about}"] * bool(about)
        rules = [*primer, *_network_rules(trace_file.settings)]
        software = ", ".join(f"{name} {version}" for name, version in trace.software.items())
        return Template(_asset("page.html")).substitute(
            name=escape(trace.path.name),
            tone="good" if trace.summary and not trace.summary.violations else "bad",
            verdict=escape(verdict),
            facts=trace_text.as_html(facts),
            rules="".join(f"<li>{escape(rule)}</li>" for rule in rules),
            spacetime=spacetime,
            timeline=trace_text.as_html(
                trace_text.abridge(trace_file, trace_text.timeline(trace_file))
            ),
            agreed=agreed,
            overlay=self._overlay(
                [_image(k, figures.pop(k)) for k in _OF_THE_OVERLAY if k in figures]
            ),
            charts="".join(_image(name, figure) for name, figure in figures.items()),
            software=escape(software),
            run=json.dumps(run).replace("<", "\\u003c"),  # so that no text can end the script
            script=_asset("stepper.js") if run else "",
            style=_asset("page.css"),
        )

    def _draw(self) -> dict[str, Figure]:
        trace_file, small = self._trace_file, self._lifelines
        figures = {"space-time": small.figure() if small else overview.draw_overview(trace_file)}
        if trace_file.network.rounds_per_step > 1 and not small:
            figures["rotation"] = overview.draw_rotation(trace_file.network)
        figures["messages"] = charts.draw_messages(trace_file)
        figures["load"] = charts.draw_load(trace_file)
        figures["convergence"] = charts.draw_convergence(trace_file)
        if trace_file.complete:
            figures |= charts.draw_overlay(trace_file, self._quality)
        return figures

    def _spacetime(self, run: dict[str, Any] | None) -> str:
        if self._lifelines and run:
            diagram = _image("space-time", self._lifelines.bare(run["column"], run["row"]))
            legend = stepper.legend(self._lifelines)
            return Template(_asset("stepper.html")).substitute(diagram=diagram, legend=legend)
        if not self.figures:
            return ""
        return Template(_asset("overview.html")).substitute(
            diagram=_image("space-time", self.figures["space-time"]),
            narrow=_address(overview.draw_overview(self._trace_file, width=4.9)),
            nodes=replay.MAX_NODES,
            rounds=f"{replay.MAX_ROUNDS:,}",
        )

    def _overlay(self, images: list[str]) -> str:
        charts = f'<div class="charts">{"".join(images)}</div>'
        if not self._quality:
            return charts
        facts = trace_text.as_html(quality_facts(self._quality))
        return (
            "<h2>The overlay</h2><p>As it was built, with any crashed nodes that D' kept. A "
            "<i>piece</i> is a set of nodes that can all reach each other.</p>"
            f'<table class="lines">{facts}</table>{charts}'
        )


def _network_rules(settings: Settings) -> list[str]:
    network, knows = settings.network, "knows" if settings.knowledge == "kt1" else "does not know"
    model = "In the Congested Clique a step is one round, in which all may reach all."
    if network.capacity is not None:
        model = (
            "In the Node-Capacitated Clique (NCC) a node may send and receive only "
            f"{counted(network.capacity, 'message')} a round. "
        )
        model += (
            "Any more that arrive are dropped."
            if network.rounds_per_step == 1
            else f"So the nodes form {network.rounds_per_step:,} groups, and a step takes as many "
            "rounds: each group sends first to itself, then to the next group, and so on round "
            "the circle. Nodes act on what they have heard when the step ends."
        )
    return [
        "A node that crashes may get only some of its last messages out.",
        f"Nodes are numbered from 1, in the order of their IDs. Under {settings.knowledge.upper()} "
        f"a node {knows} who is at the other end of each link.",
        model,
    ]


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _image(name: str, figure: Figure) -> str:
    return f'<img id="{name}" alt="{FIGURES[name]}" src="{_address(figure)}">\n'


def _address(figure: Figure) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(render(figure, 'svg')).decode()}"


# D' as the report lists it.


_MOST_TILES = 64
_MOST_UNFOLDED = 30
_MOST_LISTED = 10_000


def list_agreed(trace: Trace, replay: Replay | None) -> str:
    summary, degrees = trace.summary, trace.degrees
    if summary is None or degrees is None:
        return "<p>The run is incomplete, so D' is not known.</p>"
    fates = trace_file_of(trace).read("nodes/fate")
    if Fate.HALTED not in fates:
        return "<p>No node halted, so there is no D'.</p>"
    parts = [] if summary.agreement else [_disagreement(trace, replay)]
    if Fate.RUNNING in fates:
        note = "Some survivors never halted. The list below is the D' of the first that did."
        parts.append(f'<p class="warning">{note}</p>')
    if summary.n <= _MOST_TILES:
        crashed = {*summary.crashed}
        tiles = "".join(_tile(node, degrees.get(node), node in crashed) for node in trace.input)
        return "".join([*parts, f'<ul class="tiles">{tiles}</ul>'])
    by_degree = defaultdict(list)
    for node, degree in islice(degrees.items(), _MOST_LISTED):
        by_degree[degree].append(node)
    groups = [_group(degree, nodes) for degree, nodes in sorted(by_degree.items())]
    title = f"{counted(len(degrees), 'node')} kept"
    if len(degrees) > _MOST_LISTED:
        title += f". These are the first {_MOST_LISTED:,}; <code>Trace(path).degrees</code> has all"
    parts.append(_folded(title, "".join(groups)))
    if summary.excluded:
        title = f"{counted(len(summary.excluded), 'node')} dropped"
        parts.append(_folded(title, escape(listed(summary.excluded, _MOST_LISTED))))
    return "".join(parts)


def _disagreement(trace: Trace, replay: Replay | None) -> str:
    ids, holders = trace_file_of(trace).ids, defaultdict(list)
    for node, view in sorted(replay.views().items() if replay else ()):
        lacking = ids.names(sorted({*range(1, len(ids) + 1)} - {*view}))
        holders[f"drops {listed(lacking, len(ids))}"].append(ids.name(node))
    sides = "".join(
        f"<li>The D' of {escape(listed(nodes, len(ids)))} {escape(view)}.</li>"
        for view, nodes in holders.items()
    )
    note = "The survivors disagree. The list below is the D' of the first of them."
    return f'<p class="warning">{note}</p><ul>{sides if len(holders) > 1 else ""}</ul>'


def _group(degree: int, nodes: list[Id]) -> str:
    """A long one is folded, or it would hide those below it."""
    heading, names = f"<b>Degree {degree:,}:</b>", escape(listed(nodes, len(nodes)))
    if len(nodes) <= _MOST_UNFOLDED:
        return f"<div>{heading} {names}</div>"
    return f"<details><summary>{heading} {len(nodes):,} nodes</summary>{names}</details>"


def _tile(node: object, degree: int | None, has_crashed: bool) -> str:
    style = "dropped" if degree is None else "crashed" if has_crashed else "kept"
    text = "dropped" if degree is None else f"degree {degree}"
    fate = "<i>crashed</i>" * has_crashed
    return f'<li class="{style}"><b>{escape(str(node))}</b> {text}{fate}</li>'


def _folded(title: str, markup: str) -> str:
    return f'<details open><summary>{title}</summary><div class="long">{markup}</div></details>'
