"""A run of the paper's protocol in words."""

from dataclasses import dataclass
from typing import Any

from ftgr_mpi.degrees.ids import Id
from ftgr_mpi.interface.account import Account

SAYS = {"NOTHING": -1, "FAULTY": 1, "SMITE": 2, "ALL_OKAY": 3}  # the places in Paper.messages
_LABELS = {-1: None, 1: "faulty", 2: "smite", 3: "all-okay"}


@dataclass(frozen=True)
class Round:
    """One row of the round table, with nodes named by ID. Counts of nodes are at its end."""

    round: int
    step: int
    messages: int
    bits: int
    dropped: int
    max_sent: int
    max_received: int
    active_node: Id | None
    active_says: str | None  # "faulty", "smite" or "all-okay"
    entry_node: Id | None
    entry_degree: int | None
    crashes: int
    listening: int
    active: int
    exiting: int
    halted: int
    crashed: int
    pending: int


class PaperAccount(Account):
    def row(self, figures: dict[str, Any]) -> Round:
        for name in ("active_node", "entry_node"):
            figures[name] = self.record.ids.name(figures[name]) if figures[name] else None
        says = figures["active_says"] = _LABELS[figures["active_says"]]
        figures["entry_degree"] = figures["entry_degree"] if says == "faulty" else None
        return Round(**figures)
