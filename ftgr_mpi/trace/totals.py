"""The figures of a complete trace. Its sentences are worked out again, and not taken on trust."""

import re
from typing import Any

import numpy as np

from ftgr_mpi.interface.block import View
from ftgr_mpi.interface.judging import Fate, Violation, judge_ending
from ftgr_mpi.realization.connectivity import why_disconnected
from ftgr_mpi.realization.quality import Quality, measure_quality
from ftgr_mpi.run.conclusion import why_unrealizable
from ftgr_mpi.run.summary import Summary, survivor_figures
from ftgr_mpi.trace import layout, remarks, soundness
from ftgr_mpi.trace.store import Store

_DISAGREEMENT = re.compile(r"agreement: nodes .+ and .+ hold different D'")


def read_summary(store: Store) -> Summary:
    settings, ids, kept = store.settings, store.ids, store.kept
    figures = {name: store.read(f"result/{name}").item() for name in layout.SUMMARY}
    figures = {name: None if value == layout.ABSENT else value for name, value in figures.items()}
    for name in ("messages", "bits"):
        figures[name] = figures[name] or sum(store.column(name).tolist())
    is_crashed = store.read("nodes/fate") == Fate.CRASHED
    reason = _reason(store)
    figures["realizable"] = reason is None
    return Summary(
        n=settings.n,
        model=settings.model,
        capacity=settings.capacity,
        knowledge=settings.knowledge,
        protocol=settings.protocol,
        shape=settings.shape,
        congest=settings.congest,
        ranks=store.parameters["ranks"],
        lost_ranks=list(store.lost),
        lost_rounds=list(filter(None, store.lost.values())),
        crashed=ids.labels[is_crashed].tolist(),
        excluded=np.delete(ids.labels, kept - 1).tolist(),
        reason=reason,
        violations=_violations(store, figures["agreement"], figures["dropped"]),
        **figures,
        **({} if figures["edge_count"] is None else _graph_figures(store)),
    )


def quality_of(store: Store, with_crashed: bool) -> Quality:
    """The run must have built a graph."""
    with store.reading():
        return measure_quality(store.edge_positions, ~store.is_kept_crashed | with_crashed)


def _reason(store: Store) -> str | None:
    has_halted = bool((store.read("nodes/fate") == Fate.HALTED).any())
    degrees = store.read("result/degrees")
    return why_unrealizable(degrees, has_halted, lambda row: store.ids.name(int(store.kept[row])))


def _violations(store: Store, agreement: bool, dropped: int) -> list[str]:
    """Who disagreed with whom is only in the stored sentence. The rest shows in the data."""
    stored = store.wording["violations"].decode(errors="ignore").splitlines()
    if store.version > 1 and remarks.is_intact(store.wording):
        return stored
    fates, is_kept = store.read("nodes/fate"), np.zeros(store.settings.n, dtype=np.bool_)
    is_kept[store.kept - 1] = True
    views = {0: View(is_kept, store.read("result/degrees"))} if store.kept.size else {}
    found = judge_ending(store.degrees, fates, views, dropped or 0, store.ids.name)
    if store.protocol:
        peaks = {name: int(store.column(name).max()) for name in store.protocol.columns}
        found += map(Violation._make, store.protocol.watch(peaks).items())
    released = (line for line in stored if store.version == 1 and _DISAGREEMENT.fullmatch(line))
    disagreement = next(released, "agreement: the survivors hold different D'")
    return [disagreement] * (not agreement) + list(map(str, found))


def _graph_figures(store: Store) -> dict[str, Any]:
    kept, edges = store.kept, store.edge_positions
    degrees = soundness.within("result/degrees", store.read("result/degrees"), 0, 2**63 - 1)
    missing = degrees - np.bincount(edges.ravel(), minlength=len(kept))
    short = missing > 0
    return {
        "why_disconnected": why_disconnected(degrees, len(edges)),
        "shortfall": dict(zip(store.ids.names(kept[short]), missing[short].tolist(), strict=True)),
        **survivor_figures(edges, store.is_kept_crashed),
    }
