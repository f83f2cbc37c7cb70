"""The summary of a complete trace. Its sentences are worked out again, and not taken on trust."""

from typing import Any

import numpy as np

from ftgr_mpi.interface.judging import Fate
from ftgr_mpi.realization.connectivity import why_disconnected
from ftgr_mpi.realization.erdos_gallai import find_obstacle
from ftgr_mpi.run.summary import Summary, survivor_figures
from ftgr_mpi.trace import layout, soundness
from ftgr_mpi.trace.store import Store


def read_summary(store: Store) -> Summary:
    settings, ids, kept = store.settings, store.ids, store.kept
    figures = {name: store.read(f"result/{name}").item() for name in layout.SUMMARY}
    figures = {name: None if value == layout.ABSENT else value for name, value in figures.items()}
    for name in ("messages", "bits"):
        figures[name] = figures[name] or sum(store.column(name).tolist())
    is_crashed = store.read("nodes/fate") == Fate.CRASHED
    obstacle = find_obstacle(store.read("result/degrees"), lambda row: ids.name(int(kept[row])))
    violations = store.read("result/violations").item().decode(errors="ignore")
    return Summary(
        n=settings.n,
        model=settings.model,
        capacity=settings.capacity,
        knowledge=settings.knowledge,
        protocol=settings.protocol,
        shape=settings.shape,
        ranks=store.parameters["ranks"],
        lost_ranks=list(store.lost),
        crashed=ids.labels[is_crashed].tolist(),
        excluded=np.delete(ids.labels, kept - 1).tolist(),
        reason=obstacle if kept.size else "no node halted",
        violations=violations.splitlines(),
        **figures,
        **({} if figures["edge_count"] is None else _graph_figures(store, is_crashed)),
    )


def _graph_figures(store: Store, is_crashed: Any) -> dict[str, Any]:
    kept, edges, n = store.kept, store.edges, store.settings.n
    degrees = soundness.within("result/degrees", store.read("result/degrees"), 0, 2**63 - 1)
    missing = degrees - np.bincount(edges.ravel(), minlength=n + 1)[kept]
    short = missing > 0
    is_gone = np.ones(n, dtype=np.bool_)
    is_gone[kept - 1] = is_crashed[kept - 1]
    return {
        "why_disconnected": why_disconnected(degrees, len(edges)),
        "shortfall": dict(zip(store.ids.names(kept[short]), missing[short].tolist(), strict=True)),
        **survivor_figures(edges - 1, is_gone),
    }
