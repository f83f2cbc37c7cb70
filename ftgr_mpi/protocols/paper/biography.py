"""What happened to one node, and why it is in or out of D'."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ftgr_mpi.base import phrases
from ftgr_mpi.crashes.faults import Fault
from ftgr_mpi.degrees.ids import Id
from ftgr_mpi.interface.account import Life
from ftgr_mpi.interface.record import Record, fault_of, reached_in_step, tell_reached
from ftgr_mpi.protocols.paper.node import OPENING_STEPS
from ftgr_mpi.protocols.paper.turns import VERBS, Turn

_IDS_LISTED = 1000


class Announcement(NamedTuple):
    by: Id
    says: str
    first_round: int
    last_round: int
    cut_short: bool

    def __str__(self) -> str:
        when = phrases.rounds(self.first_round, self.last_round)
        ending = ", crashing as it spoke" * self.cut_short
        return f"node {self.by} said {VERBS[self.says]} it in {when}{ending}"


def biography(
    record: Record, turns: list[Turn], node: int, fault: Fault | None, kept: bool | None
) -> Life:
    network = record.network
    lines, hellos, heard_by = [], [], []
    for step in range(1, min(OPENING_STEPS, record.round_count // network.rounds_per_step) + 1):
        if fault:
            reached = reached_in_step(network, fault, step)
        else:
            reached = np.delete(np.arange(1, network.n + 1), node - 1)
        names = record.ids.names(reached) if len(reached) <= _IDS_LISTED else None
        hellos.append({"step": step, "reached_count": len(reached), "reached": names})
        heard_by.append(len(reached))
        lines.append((f"Hello {step}", f"reached {tell_reached(record, reached)}"))
    if own := [turn for turn in turns if turn.node == node]:
        lines.append(("Active", phrases.rounds(*_rounds(record, own)[:2])))
    announcements = list(_announcements(record, turns, node))
    lines += [("Announced", str(announcement)) for announcement in announcements]
    settled = record.complete and record.of_node("settled_step", node) * network.rounds_per_step
    if settled:
        lines.append(("Settled", f"by the last node that had it pending, in round {settled}"))
    details = {
        "hellos": hellos,
        "announcements": [announcement._asdict() for announcement in announcements],
        "settled_round": settled or None,
    }
    why = "" if kept is None else _why(kept, heard_by, announcements, network.n)
    return Life(details, lines, why)


def _announcements(record: Record, turns: list[Turn], subject: int) -> Iterator[Announcement]:
    about = (turn for turn in turns if turn.subject == subject)
    for (node, says), group in groupby(about, key=lambda turn: (turn.node, turn.says)):
        yield Announcement(record.ids.name(node), says or "", *_rounds(record, list(group)))


def _rounds(record: Record, turns: list[Turn]) -> tuple[int, int, bool]:
    """The first and last round of one node's turns, and whether its crash ended them."""
    first, last = (record.network.rounds_of(turn.step) for turn in (turns[0], turns[-1]))
    fault = fault_of(record, turns[0].node)
    if fault and fault.round <= last[-1]:
        return first[0], fault.round, True
    return first[0], min(last[-1], record.round_count), False


def _why(kept: bool, heard_by: list[int], announcements: list[Announcement], n: int) -> str:
    first, second = heard_by
    if second == n - 1 and kept:
        return "both of its hellos reached everyone, so every node kept it from the start"
    if first == n - 1 and kept:
        return "its first hello reached everyone, so no node could lean to drop it"
    if not first and not kept:
        return "it crashed before anyone heard its degree"
    matching = [said for said in announcements if (said.says == "faulty") == kept]
    if not matching:
        return f"{'every' if kept else 'no'} survivor heard its degree, and none was told otherwise"
    knew = "knew its degree" if kept else "did not have its degree"
    return (
        f"only some heard it; node {matching[-1].by} {knew}, and the survivors ended on that view"
    )
