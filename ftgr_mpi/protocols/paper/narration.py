"""The paper's columns of a trace, read round by round and step by step."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ftgr_mpi.base import phrases
from ftgr_mpi.base.phrases import counted, listed
from ftgr_mpi.model.faults import Fault
from ftgr_mpi.model.ids import Id
from ftgr_mpi.model.narration import (
    Chart,
    Episode,
    Life,
    Lines,
    Moment,
    Narrator,
    RecordedRun,
    fault_of,
    faults_in,
    reached_in_step,
    tell_reached,
    victims,
)
from ftgr_mpi.protocols.paper.node import OPENING_STEPS, AllOkay, Paper, Role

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


def read_turns(recorded_run: RecordedRun) -> list[Turn]:
    length = recorded_run.network.rounds_per_step
    names = ("active_node", "entry_node", "active_says")
    columns = (recorded_run.column(name)[::length].tolist() for name in names)
    was_exiting = [0, *recorded_run.column("exiting")[length - 1 :: length].tolist()]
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


# A run of the paper's protocol in words.


@dataclass
class PaperEpisode(Episode):
    node: Id | None
    takeover: bool
    keep: list[Id]
    drop: list[Id]


def _tell(episode: PaperEpisode) -> str:
    speaker = f"node {episode.node}{' takes over and' if episode.takeover else ''}"
    if episode.kind == "entries":
        lists = {"keep": episode.keep, "drop": episode.drop}
        parts = [f"{verb} {listed(nodes, limit=4)}" for verb, nodes in lists.items() if nodes]
        return f"{speaker} announces: {'; '.join(parts)}"
    return {
        "hello": "every node says its degree, twice",
        "all-okay": f"{speaker} says all-okay",
        "relay": "those who heard all-okay repeat it, and halt",
        "silence": "silence",
    }[episode.kind]


# What happened to one node, and why it is in or out of D'.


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


def node_history(
    recorded_run: RecordedRun, turns: list[Turn], node: int, fault: Fault | None, kept: bool | None
) -> Life:
    network = recorded_run.network
    lines, hellos, heard_by = [], [], []
    for step in range(
        1, min(OPENING_STEPS, recorded_run.round_count // network.rounds_per_step) + 1
    ):
        if fault:
            reached = reached_in_step(network, fault, step)
        else:
            reached = np.delete(np.arange(1, network.n + 1), node - 1)
        names = recorded_run.ids.names(reached) if len(reached) <= _IDS_LISTED else None
        hellos.append({"step": step, "reached_count": len(reached), "reached": names})
        heard_by.append(len(reached))
        lines.append((f"Hello {step}", f"reached {tell_reached(recorded_run, reached)}"))
    if own := [turn for turn in turns if turn.node == node]:
        lines.append(("Active", phrases.rounds(*_rounds(recorded_run, own)[:2])))
    announcements = list(_announcements(recorded_run, turns, node))
    lines += [("Announced", str(announcement)) for announcement in announcements]
    settled = (
        recorded_run.complete
        and recorded_run.of_node("settled_step", node) * network.rounds_per_step
    )
    if settled:
        lines.append(("Settled", f"by the last node that had it pending, in round {settled}"))
    details = {
        "hellos": hellos,
        "announcements": [announcement._asdict() for announcement in announcements],
        "settled_round": settled or None,
    }
    why = "" if kept is None else _why(kept, heard_by, announcements, network.n)
    return Life(details, lines, why)


def _announcements(
    recorded_run: RecordedRun, turns: list[Turn], subject: int
) -> Iterator[Announcement]:
    about = (turn for turn in turns if turn.subject == subject)
    for (node, says), group in groupby(about, key=lambda turn: (turn.node, turn.says)):
        yield Announcement(
            recorded_run.ids.name(node), says or "", *_rounds(recorded_run, list(group))
        )


def _rounds(recorded_run: RecordedRun, turns: list[Turn]) -> tuple[int, int, bool]:
    """The first and last round of one node's turns, and whether its crash ended them."""
    first, last = (recorded_run.network.rounds_of(turn.step) for turn in (turns[0], turns[-1]))
    fault = fault_of(recorded_run, turns[0].node)
    if fault and fault.round <= last[-1]:
        return first[0], fault.round, True
    return first[0], min(last[-1], recorded_run.round_count), False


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


# Why a node of the paper's protocol acts, for a reader who steps through a run.


PRIMER = (
    "Every node says hello, with its degree, twice. Whoever was heard twice is kept in D'. "
    "A listener leans to keep a node that it heard once, and to drop one that it never heard. "
    "Such an entry is unsettled, since others may lean the other way.",
    "One active node at a time announces its own leaning on each unsettled entry, twice, "
    "lowest node first. Listeners adopt it at the first hearing, and settle it at the second, or "
    "on hearing of a higher node.",
    f"If the active node i falls silent, node j takes over {Paper.patience}(j − i) steps after "
    "it last heard from i. So the next in line is always first.",
    "With nothing left to announce, the active node says all-okay. Those who hear it repeat it, "
    "and halt.",
)


def explanation(moment: Moment) -> str:
    node: Paper = moment.node
    if moment.step < OPENING_STEPS:
        return "Says hello, and notes the degree of each node that it hears."
    if moment.step == OPENING_STEPS:
        if not node.pending:
            return "Heard every node twice, so it has nothing to settle."
        return "Leans to keep the nodes that it heard once, and to drop those that it never heard."
    if moment.said is not None:
        return _why_it_speaks(node, moment)
    if node.role is Role.EXITING:
        return "Heard all-okay, so its leanings are final. It will repeat that for any who did not."
    if moment.heard and node.last_heard:
        sender, subject = node.last_heard.sender, node.last_heard.subject
        entry = node.tell(moment.heard[sender], moment.name)
        state = "so it leans that way" if subject in node.pending else "and has settled that entry"
        wait = f"{node.patience}(j − {sender})" + " + 1" * (node.silence_to_wait(node.number) > 0)
        return (
            f"Heard node {moment.name(sender)} say “{entry}”, {state}. "
            f"Its timer starts again: node number j waits {wait} steps."
        )
    if node.wake <= moment.step + 1:
        return "Heard nothing, and its timer has run out: it takes over in the next step."
    return "Heard nothing, and its timer runs on."


def _why_it_speaks(node: Paper, moment: Moment) -> str:
    if not node.took_over:
        return "Repeats the all-okay that it heard, and halts."
    if isinstance(moment.said, AllOkay):
        act = "It has nothing unsettled, so it says all-okay and halts."
    elif node.said_once:
        act = "It announces how it leans on its lowest unsettled entry."
    else:
        act = "It says the entry a second time, which settles it."
    if moment.step != max(node.wake, OPENING_STEPS + 1):
        return f"Is active. {act}"
    if node.number == 1:
        return f"Is first in line, so it becomes active. {act}"
    since, sender = node.last_heard[:2] if node.last_heard else (OPENING_STEPS, 1)
    last = f"it heard node {moment.name(sender)}" if node.last_heard else "the hellos ended"
    return (
        f"Takes over: {last} in step {since}, and it is "
        f"{counted(node.number - sender, 'place')} behind node {moment.name(sender)}, which "
        f"makes a wait of {counted(moment.step - since, 'step')}. {act}"
    )


class PaperNarrator(Narrator):
    primer = PRIMER
    kind_words = VERBS
    explanation = staticmethod(explanation)

    @cached_property
    def turns(self) -> list[Turn]:
        return read_turns(self.recorded_run)

    def row(self, figures: dict[str, Any]) -> Round:
        for name in ("active_node", "entry_node"):
            figures[name] = self.recorded_run.ids.name(figures[name]) if figures[name] else None
        says = figures["active_says"] = LABELS[figures["active_says"]]
        figures["entry_degree"] = figures["entry_degree"] if says == "faulty" else None
        return Round(**figures)

    def row_names(self) -> list[str]:
        return [field.name for field in fields(Round)]

    def timeline(self) -> Iterator[PaperEpisode]:
        ids, active = self.recorded_run.ids, self.recorded_run.column("active")
        last_active = 1  # node 1 starts; it takes over from nobody
        for (kind, node), group in groupby(self.turns, key=lambda turn: (turn.kind, turn.node)):
            turns = list(group)
            first, last = self.rounds_of(turns[0].step, turns[-1].step)
            faults = faults_in(self.recorded_run, first, last)
            entries = {turn.subject: turn.says for turn in turns if turn.subject}
            episode = PaperEpisode(
                first,
                last,
                kind,
                victims(self.recorded_run, faults),
                text="",
                node=ids.name(node) if node else None,
                takeover=node not in (0, last_active),
                keep=ids.names([subject for subject, says in entries.items() if says == "faulty"]),
                drop=ids.names([subject for subject, says in entries.items() if says == "smite"]),
            )
            episode.text = _tell(episode)
            if node and any(turn.has_relays for turn in turns):
                episode.text += ", while others repeat an earlier all-okay"
            if active[first - 1 : last].max() > 1:
                episode.text += ", and it is not the only active node"
            episode.text += self.tell_crashes(faults)
            yield episode
            last_active = node or last_active

    def fold(self, episodes: Sequence[PaperEpisode]) -> list[str]:
        return [
            counted(sum(episode.takeover for episode in episodes), "takeover"),
            counted(sum(len(episode.keep + episode.drop) for episode in episodes), "announcement"),
        ]

    def tell_round(self, row: Round) -> tuple[Lines, Lines]:
        says = {
            "faulty": f"keep {row.entry_node}, with degree {row.entry_degree}",
            "smite": f"drop {row.entry_node}",
        }.get(row.active_says or "", row.active_says)
        roles = ("listening", "active", "exiting", "halted", "crashed")
        return [("Active", f"node {row.active_node} says {says}" if says else "nobody")], [
            ("Then", ", ".join(f"{getattr(row, role):,} {role}" for role in roles)),
            ("Pending", f"{counted(row.pending, 'entry', 'entries')} unsettled, over all nodes"),
        ]

    def life(self, node: int, fault: Fault | None, kept: bool | None) -> Life:
        return node_history(self.recorded_run, self.turns, node, fault, kept)

    def speech(self) -> Chart:
        leaders = {"active node": self.recorded_run.column("active_node")}
        return Chart("Who is active", "node number", leaders, "no node has been active")

    def marks(self) -> dict[str, list[tuple[int, int]]]:
        return {
            f"announced: {verb}": [
                (self.network.rounds_of(turn.step).start, turn.subject)
                for turn in self.turns
                if turn.says == says
            ]
            for says, verb in VERBS.items()
        }

    def progress(self) -> Chart:
        pending = {"unsettled": self.recorded_run.column("pending")}
        unit, if_flat = "unsettled entries, all nodes", "no entry was ever in doubt"
        return Chart("How the views converge", unit, pending, if_flat)

    def was_speaking(self, fault: Fault) -> bool | None:
        turn = self.turns[self.network.step_of(fault.round) - 1]
        if turn.kind == "hello" or (turn.node and turn.node in fault.nodes):
            return fault.size == 1 or turn.kind == "hello" or None
        return None if turn.has_relays else False

    def tell_cut(self, fault: Fault) -> str:
        return super().tell_cut(fault) if self.was_speaking(fault) else ""
