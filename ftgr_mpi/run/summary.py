"""The figures of a finished run."""

from dataclasses import dataclass, field, fields
from typing import Any

from ftgr_mpi.base.arrays import Edges, Flags
from ftgr_mpi.degrees.ids import Id
from ftgr_mpi.realization.connectivity import piece_sizes
from ftgr_mpi.realization.overlay import SHAPES


@dataclass(frozen=True, kw_only=True)
class Summary:
    """docs/python.md describes each field. Those about the graph are None if none was built."""

    n: int
    model: str
    capacity: int | None
    knowledge: str
    ranks: int
    rounds: int
    steps: int
    messages: int
    bits: int
    dropped: int
    max_sent: int
    max_received: int
    crashed: list[Id] = field(repr=False)
    excluded: list[Id] = field(repr=False)
    agreement: bool
    violations: list[str]
    realizable: bool
    input_realizable: bool
    reason: str | None
    edge_count: int | None = None
    components: int | None = None
    fewest_components: int | None = None
    why_disconnected: str | None = None
    edges_to_crashed: int | None = None
    shortfall: dict[Id, int] = field(default_factory=dict, repr=False)
    protocol: str = "paper"
    shape: str = SHAPES[0]
    survivor_components: int | None = None
    largest_piece_share: float | None = None
    lost_ranks: list[int] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """The object that `ftgr run --json` prints."""
        renamed = {"edge_count": "edges"}
        figures = {renamed.get(f.name, f.name): getattr(self, f.name) for f in fields(Summary)}
        figures["shortfall"] = [{"node": k, "missing": v} for k, v in self.shortfall.items()]
        return figures


def survivor_figures(edges: Edges, is_crashed: Flags) -> dict[str, Any]:
    """The fields of a Summary about the survivors' pieces. Edges join positions in the flags."""
    sizes = piece_sizes(edges, ~is_crashed)
    share = float(sizes.max() / sizes.sum()) if sizes.size else 0.0
    return {"survivor_components": len(sizes), "largest_piece_share": share}
