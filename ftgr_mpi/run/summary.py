"""The figures of a finished run."""

from dataclasses import dataclass, field, fields
from typing import Any

from ftgr_mpi.degrees.ids import Id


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

    def to_dict(self) -> dict[str, Any]:
        """The object that `ftgr run --json` prints."""
        renamed = {"edge_count": "edges"}
        figures = {renamed.get(f.name, f.name): getattr(self, f.name) for f in fields(Summary)}
        figures["shortfall"] = [{"node": k, "missing": v} for k, v in self.shortfall.items()]
        return figures
