"""What happened to one node, and why it is in or out of D'."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ftgr_mpi.base import phrases
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import quoted
from ftgr_mpi.degrees.ids import Id
from ftgr_mpi.engine.referee import Fate
from ftgr_mpi.protocols.paper.messages import OPENING_STEPS, Kind
from ftgr_mpi.trace.reader import Trace, store_of
from ftgr_mpi.trace.timeline import reached_in_step, tell_reached, turns

_IDS_LISTED = 1000


@dataclass(frozen=True)
class Hello:
    step: int
    reached_count: int
    reached: list[Id] | None  # None if there are too many to list


@dataclass(frozen=True)
class Announcement:
    by: Id
    says: str
    first_round: int
    last_round: int
    cut_short: bool


@dataclass(frozen=True)
class Biography:
    """What an incomplete trace cannot tell is None."""

    node: Id
    degree: int
    fate: str | None
    last_round: int | None
    hellos: list[Hello]
    announcements: list[Announcement]
    settled_round: int | None
    kept: bool | None
    why: str
    lines: list[tuple[str, str]]  # all of it, in words


def biography(trace: Trace, label: str) -> Biography:
    store = store_of(trace)
    ids, network = store.ids, store.settings.network
    if (node := ids.number(label)) is None:
        raise InputError(f"{trace.path}: unknown node {quoted(label)}")
    fault = next((fault for fault in store.faults if fault.node == node), None)
    degree = int(store.read("input/degrees", node - 1))
    fate, last_round = ("crashed", fault.round) if fault else (None, None)
    kept = settled = None
    if trace.complete:
        fate = Fate(int(store.read("nodes/fate", node - 1))).name.lower()
        last_round = int(store.read("nodes/last_round", node - 1)) or None
        kept = bool(node in store.read("result/nodes"))
        settled = int(store.read("nodes/settled_step", node - 1)) * network.rounds_per_step or None

    lines = [("Asked for", f"degree {degree}")]
    lines.append(("Fate", f"{fate} in round {last_round}" if last_round else "still running"))
    hellos = []
    for step in range(1, min(OPENING_STEPS, trace.round_count // network.rounds_per_step) + 1):
        if fault:
            reached = reached_in_step(network, fault, step)
        else:
            reached = np.delete(np.arange(1, network.n + 1), node - 1)
        names = ids.names(reached) if len(reached) <= _IDS_LISTED else None
        hellos.append(Hello(step, len(reached), names))
        lines.append((f"Hello {step}", f"reached {tell_reached(store, reached)}"))

    steps = turns(trace)
    if own := [turn.step for turn in steps if turn.node == node]:
        last = min(network.rounds_of(own[-1])[-1], last_round or trace.round_count)
        lines.append(("Active", phrases.rounds(network.rounds_of(own[0])[0], last)))
    announcements = []
    crash_rounds = {fault.node: fault.round for fault in store.faults}
    about = (turn for turn in steps if turn.subject == node)
    for (announcer, says), group in groupby(about, key=lambda turn: (turn.node, turn.says)):
        numbers = [turn.step for turn in group]
        first, last = network.rounds_of(numbers[0])[0], network.rounds_of(numbers[-1])[-1]
        cut_short = crash_rounds.get(announcer, last + 1) <= last
        last = min(last, crash_rounds.get(announcer, trace.round_count))
        by = ids.name(announcer)
        announcements.append(Announcement(by, Kind(says).label, first, last, cut_short))
        verb = "keep it (faulty)" if says == Kind.FAULTY else "drop it (smite)"
        ending = ", crashing as it spoke" if cut_short else ""
        lines.append(
            ("Announced", f"node {by} said {verb} in {phrases.rounds(first, last)}{ending}")
        )
    if settled:
        lines.append(("Settled", f"by the last node that had it pending, in round {settled}"))
    why = _why(kept, hellos, announcements, network.n)
    lines.append(("Why", why))
    name = ids.name(node)
    return Biography(
        name, degree, fate, last_round, hellos, announcements, settled, kept, why, lines
    )


def _why(kept: bool | None, hellos: list[Hello], announcements: list[Announcement], n: int) -> str:
    if kept is None:
        return "the run is incomplete, so D' is not known"
    first, second = (hello.reached_count for hello in hellos)
    if second == n - 1 and kept:
        return "both of its hellos reached everyone, so every node kept it from the start"
    if first == n - 1 and kept:
        return "its first hello reached everyone, so no node could call it smite"
    if not first and not kept:
        return "it crashed before anyone heard its degree"
    matching = [said for said in announcements if (said.says == Kind.FAULTY.label) == kept]
    if not matching:
        return f"{'every' if kept else 'no'} survivor heard its degree, and none was told otherwise"
    knew = "knew its degree" if kept else "did not have its degree"
    return (
        f"only some heard it; node {matching[-1].by} {knew}, and the survivors ended on that view"
    )
