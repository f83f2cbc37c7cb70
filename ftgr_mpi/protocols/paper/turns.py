"""The paper's columns of a trace, read round by round and step by step."""

from dataclasses import dataclass
from typing import NamedTuple

from ftgr_mpi.degrees.ids import Id
from ftgr_mpi.interface.record import Record
from ftgr_mpi.protocols.paper.node import OPENING_STEPS

SAYS = {"NOTHING": -1, "FAULTY": 1, "SMITE": 2, "ALL_OKAY": 3}  # the places in Paper.messages
LABELS = {code: name.lower().replace("_", "-") if code > 0 else None for name, code in SAYS.items()}
VERBS = {"faulty": "keep", "smite": "drop"}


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


class Turn(NamedTuple):
    """One step. Nodes are numbers."""

    step: int
    kind: str  # "hello", "entries", "all-okay", "relay" or "silence"
    node: int  # the active node, or 0
    subject: int
    says: str | None
    has_relays: bool  # whether any node repeats an all-okay, perhaps beside an active one


def read_turns(record: Record) -> list[Turn]:
    length = record.network.rounds_per_step
    names = ("active_node", "entry_node", "active_says")
    columns = (record.column(name)[::length].tolist() for name in names)
    was_exiting = [0, *record.column("exiting")[length - 1 :: length].tolist()]
    turns = []
    for step, (node, subject, says) in enumerate(zip(*columns, strict=True), 1):
        has_relays = was_exiting[step - 1] > 0
        if step <= OPENING_STEPS:
            kind = "hello"
        elif node:
            kind = "all-okay" if says == SAYS["ALL_OKAY"] else "entries"
        else:
            kind = "relay" if has_relays else "silence"
        turns.append(Turn(step, kind, node, subject, LABELS[says], has_relays))
    return turns
