"""D' as the report lists it."""

from collections import defaultdict
from html import escape
from itertools import islice

from ftgr_mpi.base.phrases import counted, listed
from ftgr_mpi.degrees.ids import Id
from ftgr_mpi.interface.judging import Fate
from ftgr_mpi.trace.reader import Trace, store_of
from ftgr_mpi.trace.replay import Replay

_MOST_TILES = 64
_MOST_UNFOLDED = 30
_MOST_LISTED = 10_000


def list_agreed(trace: Trace, replay: Replay | None) -> str:
    summary, degrees = trace.summary, trace.degrees
    if summary is None or degrees is None:
        return "<p>The run is incomplete, so D' is not known.</p>"
    fates = store_of(trace).read("nodes/fate")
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
    ids, holders = store_of(trace).ids, defaultdict(list)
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
