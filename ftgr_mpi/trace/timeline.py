"""A run as a short list of episodes: like steps are folded together."""

from bisect import bisect_left
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.base.phrases import between, counted, listed
from ftgr_mpi.base.span import Span
from ftgr_mpi.crashes.faults import Fault
from ftgr_mpi.degrees.ids import Id
from ftgr_mpi.network.models import Network
from ftgr_mpi.protocols.paper.messages import OPENING_STEPS, Kind
from ftgr_mpi.trace.reader import Trace, store_of
from ftgr_mpi.trace.store import Store


class Turn(NamedTuple):
    """One step. Nodes are numbers."""

    step: int
    kind: str  # "hello", "entries", "all-okay", "relay" or "silence"
    node: int  # the active node, or 0
    subject: int
    says: int


@dataclass
class Episode:
    first_round: int
    last_round: int
    kind: str
    node: Id | None
    takeover: bool
    keep: list[Id] = field(default_factory=list)  # announced as faulty
    drop: list[Id] = field(default_factory=list)  # announced as smite
    crashed: list[Id] = field(default_factory=list)
    text: str = ""


def turns(trace: Trace) -> list[Turn]:
    store = store_of(trace)
    length = store.settings.network.rounds_per_step
    node, subject, says = (
        trace.column(name)[::length].tolist()
        for name in ("active_node", "entry_node", "active_says")
    )
    was_exiting = [0, *trace.column("exiting")[length - 1 :: length].tolist()]
    result = []
    for index in range(len(node)):
        if index < OPENING_STEPS:
            kind = "hello"
        elif node[index]:
            kind = "all-okay" if says[index] == Kind.ALL_OKAY else "entries"
        else:
            kind = "relay" if was_exiting[index] else "silence"
        result.append(Turn(index + 1, kind, node[index], subject[index], says[index]))
    return result


def episodes(trace: Trace) -> list[Episode]:
    store = store_of(trace)
    network, ids = store.settings.network, store.ids
    crash_rounds = [fault.round for fault in store.faults]
    timeline = []
    last_active = 1  # node 1 starts; it takes over from nobody
    for (kind, node), group in groupby(turns(trace), key=lambda turn: (turn.kind, turn.node)):
        steps = list(group)
        first = network.rounds_of(steps[0].step)[0]
        last = min(network.rounds_of(steps[-1].step)[-1], trace.round_count)
        faults = store.faults[
            bisect_left(crash_rounds, first) : bisect_left(crash_rounds, last + 1)
        ]
        entries = {turn.subject: turn.says for turn in steps if turn.subject}
        episode = Episode(
            first,
            last,
            kind,
            node=ids.name(node) if node else None,
            takeover=node not in (0, last_active),
            keep=ids.names([subject for subject, says in entries.items() if says == Kind.FAULTY]),
            drop=ids.names([subject for subject, says in entries.items() if says == Kind.SMITE]),
            crashed=ids.names([fault.node for fault in faults]),
        )
        episode.text = _tell(episode) + _tell_crashes(store, faults, node, kind)
        timeline.append(episode)
        last_active = node or last_active
    return timeline


def abridge(timeline: list[Episode], rows: int | None) -> list[tuple[str, str]]:
    """Lines of (rounds, what happened). The middle of a long timeline becomes one line."""
    lines = [
        (between(episode.first_round, episode.last_round), episode.text) for episode in timeline
    ]
    if rows is None or len(lines) <= rows:
        return lines
    head, tail = rows // 2, (rows - 1) // 2
    middle = timeline[head:-tail]
    tallies = [
        counted(sum(episode.takeover for episode in middle), "takeover"),
        counted(sum(len(episode.keep + episode.drop) for episode in middle), "announcement"),
        counted(sum(len(episode.crashed) for episode in middle), "crash", "crashes"),
    ]
    folded = between(middle[0].first_round, middle[-1].last_round), f"… {', '.join(tallies)} …"
    return [*lines[:head], folded, *lines[-tail:]]


def reached_in_step(network: Network, fault: Fault, step: int) -> Ints:
    """Whom a crashed node's broadcast of a step went out to, if it made one."""
    rounds = network.rounds_of(step)
    whole_rounds = np.arange(max(0, min(fault.round, rounds.stop) - rounds.start))
    sender = np.array([fault.node])
    flags = np.zeros(network.n + 1, dtype=np.bool_)
    for start, stop in zip(*network.audience(sender, whole_rounds), strict=True):
        flags[start:stop] = True
    if fault.round in rounds:
        start, stop = network.audience(sender, np.array([fault.round - rounds.start]))
        group = Span(int(start[0]), int(stop[0]))
        flags[group.start : group.stop] = group.flags(fault.reach.within(group, fault.node))
    flags[fault.node] = False
    return flags.nonzero()[0]


def tell_reached(store: Store, nodes: Ints) -> str:
    if len(nodes) == store.settings.n - 1:
        return "everyone"
    if len(nodes) > 8:
        return f"{len(nodes):,} of {store.settings.n - 1:,} nodes"
    return listed(store.ids.names(nodes))


def _tell(episode: Episode) -> str:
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


def _tell_crashes(store: Store, faults: list[Fault], active: int, kind: str) -> str:
    network = store.settings.network
    if len(faults) > 3:
        nodes = store.ids.names([fault.node for fault in faults])
        return f". {counted(len(faults), 'node')} crash: {listed(nodes, limit=4)}"
    text = ""
    for fault in faults:
        text += f". Node {store.ids.name(fault.node)} crashes in round {fault.round}"
        if kind == "hello" or fault.node == active:
            reached = reached_in_step(network, fault, network.step_of(fault.round))
            text += f", reaching {tell_reached(store, reached)}"
    return text
