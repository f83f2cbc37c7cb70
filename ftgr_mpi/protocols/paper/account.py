"""A run of the paper's protocol in words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import groupby
from typing import Any

from ftgr_mpi.base.phrases import counted, listed
from ftgr_mpi.crashes.faults import Fault
from ftgr_mpi.degrees.ids import Id
from ftgr_mpi.interface.account import Account, Chart, Episode, Life, Lines
from ftgr_mpi.interface.record import faults_in, victims
from ftgr_mpi.protocols.paper.biography import biography
from ftgr_mpi.protocols.paper.motives import PRIMER, motive
from ftgr_mpi.protocols.paper.turns import LABELS, VERBS, Round, Turn, read_turns


@dataclass
class PaperEpisode(Episode):
    node: Id | None
    takeover: bool
    keep: list[Id]
    drop: list[Id]


class PaperAccount(Account):
    primer = PRIMER
    kind_words = VERBS
    motive = staticmethod(motive)

    @cached_property
    def turns(self) -> list[Turn]:
        return read_turns(self.record)

    def row(self, figures: dict[str, Any]) -> Round:
        for name in ("active_node", "entry_node"):
            figures[name] = self.record.ids.name(figures[name]) if figures[name] else None
        says = figures["active_says"] = LABELS[figures["active_says"]]
        figures["entry_degree"] = figures["entry_degree"] if says == "faulty" else None
        return Round(**figures)

    def row_names(self) -> list[str]:
        return [field.name for field in fields(Round)]

    def timeline(self) -> Iterator[PaperEpisode]:
        ids, active = self.record.ids, self.record.column("active")
        last_active = 1  # node 1 starts; it takes over from nobody
        for (kind, node), group in groupby(self.turns, key=lambda turn: (turn.kind, turn.node)):
            turns = list(group)
            first, last = self.rounds_of(turns[0].step, turns[-1].step)
            faults = faults_in(self.record, first, last)
            entries = {turn.subject: turn.says for turn in turns if turn.subject}
            episode = PaperEpisode(
                first,
                last,
                kind,
                victims(self.record, faults),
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
        return biography(self.record, self.turns, node, fault, kept)

    def speech(self) -> Chart:
        leaders = {"active node": self.record.column("active_node")}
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
        pending = {"unsettled": self.record.column("pending")}
        unit, if_flat = "unsettled entries, all nodes", "no entry was ever in doubt"
        return Chart("How the views converge", unit, pending, if_flat)

    def was_speaking(self, fault: Fault) -> bool | None:
        turn = self.turns[self.network.step_of(fault.round) - 1]
        if turn.kind == "hello" or (turn.node and turn.node in fault.nodes):
            return fault.size == 1 or turn.kind == "hello" or None
        return None if turn.has_relays else False

    def tell_cut(self, fault: Fault) -> str:
        return super().tell_cut(fault) if self.was_speaking(fault) else ""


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
