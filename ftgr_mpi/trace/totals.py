"""The figures of a complete trace. Its sentences are worked out again, and not taken on trust."""

import re
from typing import Any

import numpy as np

from ftgr_mpi.model.block import View
from ftgr_mpi.model.judging import Fate, Violation, judge_ending
from ftgr_mpi.overlay.connectivity import why_disconnected
from ftgr_mpi.overlay.quality import Quality, measure_quality
from ftgr_mpi.run.result import why_unrealizable
from ftgr_mpi.run.summary import Summary, survivor_figures
from ftgr_mpi.trace import layout, remarks, validation
from ftgr_mpi.trace.trace_file import TraceFile

_DISAGREEMENT = re.compile(r"agreement: nodes .+ and .+ hold different D'")


def read_summary(trace_file: TraceFile) -> Summary:
    settings, ids, kept = trace_file.settings, trace_file.ids, trace_file.kept
    figures = {name: trace_file.read(f"result/{name}").item() for name in layout.SUMMARY}
    figures = {name: None if value == layout.ABSENT else value for name, value in figures.items()}
    for name in ("messages", "bits"):
        figures[name] = figures[name] or sum(trace_file.column(name).tolist())
    is_crashed = trace_file.read("nodes/fate") == Fate.CRASHED
    reason = _reason(trace_file)
    figures["realizable"] = reason is None
    return Summary(
        n=settings.n,
        model=settings.model,
        capacity=settings.capacity,
        knowledge=settings.knowledge,
        protocol=settings.protocol,
        shape=settings.shape,
        congest=settings.congest,
        ranks=trace_file.parameters["ranks"],
        lost_ranks=list(trace_file.lost),
        lost_rounds=list(filter(None, trace_file.lost.values())),
        crashed=ids.labels[is_crashed].tolist(),
        excluded=np.delete(ids.labels, kept - 1).tolist(),
        reason=reason,
        violations=_violations(trace_file, figures["agreement"], figures["dropped"]),
        **figures,
        **({} if figures["edge_count"] is None else _graph_figures(trace_file)),
    )


def quality_of(trace_file: TraceFile, with_crashed: bool) -> Quality:
    """The run must have built a graph."""
    with trace_file.reading():
        return measure_quality(
            trace_file.edge_positions, ~trace_file.is_kept_crashed | with_crashed
        )


def _reason(trace_file: TraceFile) -> str | None:
    has_halted = bool((trace_file.read("nodes/fate") == Fate.HALTED).any())
    degrees = trace_file.read("result/degrees")
    return why_unrealizable(
        degrees, has_halted, lambda row: trace_file.ids.name(int(trace_file.kept[row]))
    )


def _violations(trace_file: TraceFile, agreement: bool, dropped: int) -> list[str]:
    """Who disagreed with whom is only in the stored sentence. The rest shows in the data."""
    stored = trace_file.wording["violations"].decode(errors="ignore").splitlines()
    if trace_file.version > 1 and remarks.is_intact(trace_file.wording):
        return stored
    fates, is_kept = trace_file.read("nodes/fate"), np.zeros(trace_file.settings.n, dtype=np.bool_)
    is_kept[trace_file.kept - 1] = True
    views = {0: View(is_kept, trace_file.read("result/degrees"))} if trace_file.kept.size else {}
    found = judge_ending(trace_file.degrees, fates, views, dropped or 0, trace_file.ids.name)
    if trace_file.protocol:
        peaks = {name: int(trace_file.column(name).max()) for name in trace_file.protocol.columns}
        found += map(Violation._make, trace_file.protocol.watch(peaks).items())
    released = (
        line for line in stored if trace_file.version == 1 and _DISAGREEMENT.fullmatch(line)
    )
    disagreement = next(released, "agreement: the survivors hold different D'")
    return [disagreement] * (not agreement) + list(map(str, found))


def _graph_figures(trace_file: TraceFile) -> dict[str, Any]:
    kept, edges = trace_file.kept, trace_file.edge_positions
    degrees = validation.within("result/degrees", trace_file.read("result/degrees"), 0, 2**63 - 1)
    missing = degrees - np.bincount(edges.ravel(), minlength=len(kept))
    short = missing > 0
    return {
        "why_disconnected": why_disconnected(degrees, len(edges)),
        "shortfall": dict(
            zip(trace_file.ids.names(kept[short]), missing[short].tolist(), strict=True)
        ),
        **survivor_figures(edges, trace_file.is_kept_crashed),
    }
