"""A recorded run as a protocol may read it, and questions about its crashes. Nodes are numbers."""

import typing
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from operator import attrgetter
from types import SimpleNamespace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.base.node_sets import Span
from ftgr_mpi.base.phrases import counted, listed
from ftgr_mpi.model.faults import Fault, count_crashes, singly
from ftgr_mpi.model.ids import Id, Ids
from ftgr_mpi.model.messages import Message
from ftgr_mpi.model.network import Network


class RecordedRun(typing.Protocol):
    network: Network
    round_count: int
    complete: bool

    @property
    def ids(self) -> Ids: ...

    @property
    def faults(self) -> list[Fault]:
        """By round and node."""

    @property
    def columns(self) -> dict[str, str]:
        """The description of each column of the round table."""

    @property
    def own_columns(self) -> dict[str, str]:
        """Those that the protocol added."""

    def column(self, name: str, first: int = 1, last: int | None = None) -> Ints: ...

    def of_node(self, name: str, node: int) -> int:
        """A node's value in the protocol's milestone column, once the run is complete."""


def faults_in(recorded_run: RecordedRun, first: int, last: int) -> list[Fault]:
    start, stop = (
        bisect_left(recorded_run.faults, r, key=attrgetter("round")) for r in (first, last + 1)
    )
    return recorded_run.faults[start:stop]


def fault_of(recorded_run: RecordedRun, node: int) -> Fault | None:
    alone = range(node, node + 1)
    return next((fault.on(alone) for fault in recorded_run.faults if node in fault.nodes), None)


def victims(recorded_run: RecordedRun, faults: Iterable[Fault]) -> list[Id]:
    return recorded_run.ids.names([node for fault in faults for node in fault.nodes])


def reached_in_step(network: Network, fault: Fault, step: int) -> Ints:
    """Whom a crashed node's broadcast of a step went out to, if it made one."""
    rounds = network.rounds_of(step)
    offsets = network.offset(fault.node, np.arange(1, network.n + 1))
    flags = np.append(False, offsets < fault.round - rounds.start)
    if fault.round in rounds:
        start, stop = network.audience(
            np.array([fault.node]), np.array([fault.round - rounds.start])
        )
        group = Span(int(start[0]), int(stop[0]))
        flags[group.start : group.stop] = group.flags(fault.reach.within(group, fault.node))
    flags[fault.node] = False
    return flags.nonzero()[0]


def tell_reached(recorded_run: RecordedRun, nodes: Ints) -> str:
    others = recorded_run.network.n - 1
    if len(nodes) == others:
        return "everyone"
    if len(nodes) > 8:
        return f"{len(nodes):,} of {others:,} nodes"
    return "node " * (len(nodes) == 1) + listed(
        recorded_run.ids.names(nodes)
    )  # or 15 reads as a count


# A recorded run in words, for `inspect` and the report.
#
# This account needs only the trace, so it serves a user's protocol. A built-in one subclasses it.


Lines = list[tuple[str, str]]  # each with its label


@dataclass
class Episode:
    """Like steps, folded together. Its fields are the keys of `inspect --json`."""

    first_round: int
    last_round: int
    kind: str
    crashed: list[Id]
    text: str


class Life(NamedTuple):
    """What a protocol can tell about one node."""

    details: dict[str, Any]  # for `inspect --json`
    lines: Lines
    why: str  # it is in D', or not; used only if all survivors halted with that D'


class Chart(NamedTuple):
    title: str
    unit: str
    series: dict[str, Ints]  # each has a value for every round
    if_flat: str = ""  # what to say if all are zero


class Moment(NamedTuple):
    """One node in a replay, as a step ends."""

    node: Any
    step: int
    said: Message | None  # its broadcast
    heard: dict[int, Message]  # by sender
    name: Callable[[int], str]  # gives the ID of a node number


class Narrator:
    primer: ClassVar[Sequence[str]] = ()  # the rules, in a few sentences
    kind_words: ClassVar[dict[str, str]] = {}  # where a kind of message goes by another word

    def __init__(self, recorded_run: RecordedRun) -> None:
        self.recorded_run = recorded_run
        self.network = recorded_run.network

    def row(self, figures: dict[str, Any]) -> Any:
        """A round as `Trace` gives it, from its number and its columns."""
        return SimpleNamespace(**figures)

    def row_names(self) -> list[str]:
        return ["round", *self.recorded_run.columns]

    def timeline(self) -> Iterator[Episode]:
        length = self.network.rounds_per_step
        speakers = {kind: column[::length] for kind, column in self.speakers.items()}
        halted = np.append(0, self.recorded_run.column("halted"))
        ended = halted + np.append(0, self.recorded_run.column("crashed"))
        borders = np.append(ended[:-1:length], ended[-1])
        # A step in which a node crashes or halts is told by itself.
        events = (np.diff(borders) != 0) * np.arange(1, len(borders))
        looks = np.array([events, *(column > 0 for column in speakers.values())]).T.tolist()
        for _, group in groupby(enumerate(looks, 1), key=lambda step: step[1]):
            steps = [step for step, _ in group]
            first, last = self.rounds_of(steps[0], steps[-1])
            said = {kind: column[steps[0] - 1 : steps[-1]] for kind, column in speakers.items()}
            said = {kind: column for kind, column in said.items() if column.any()}
            text = "; ".join(self.tell_speakers(*each) for each in said.items()) or "silence"
            text += f", for {len(steps):,} steps" * (len(steps) > 1)
            faults = faults_in(self.recorded_run, first, last)
            text += self.tell_crashes(faults)
            if halting := int(halted[last] - halted[first - 1]):
                text += f". {counted(halting, 'node halts', 'nodes halt')}"
            kind = "+".join(said) or "silence"
            yield Episode(first, last, kind, victims(self.recorded_run, faults), text)

    def fold(self, episodes: Sequence[Any]) -> list[str]:
        """What to count, besides crashes, in the part of a timeline that is left out."""
        return [counted(len(episodes), "more line")]

    def tell_round(self, row: Any) -> tuple[Lines, Lines]:
        """What was said in a round, and how the nodes stood after it."""
        counts = {kind: vars(row)[name] for name, kind in self._kinds.items()}
        said = [self.tell_speakers(kind, np.array([n])) for kind, n in counts.items() if n]
        running = self.network.n - row.halted - row.crashed
        state = [("Then", f"{running:,} running, {row.halted:,} halted, {row.crashed:,} crashed")]
        state += [(name, f"{vars(row)[name]:,} ({text})") for name, text in self._tallies.items()]
        return [("This step", "; ".join(said) or "silence")], state

    def life(self, node: int, fault: Fault | None, kept: bool | None) -> Life:
        if not fault:
            verdict = "so D' must hold it" if kept else "and the protocol is wrong to leave it out"
            return Life({}, [], f"it did not crash, {verdict}")
        lines = [("Cut off", f"in step {self.network.step_of(fault.round)}{self.tell_cut(fault)}")]
        choice = "kept it" if kept else "left it out"
        return Life({}, lines, f"it crashed, so D' may hold it or not; the survivors {choice}")

    def speech(self) -> Chart:
        """Who speaks, for a run that is too large to draw node by node."""
        return Chart("Who speaks", "nodes", self.speakers, "nobody ever speaks")

    def marks(self) -> dict[str, list[tuple[int, int]]]:
        """For the same: (round, node) wherever something is said about a node, by label."""
        return {}

    def progress(self) -> Chart:
        if tallies := {name: self.recorded_run.column(name) for name in self._tallies}:
            title = f"The tally {next(iter(tallies))!r}" if len(tallies) == 1 else "The tallies"
            return Chart(title, "sum over the running nodes", tallies)
        ended = {name: self.recorded_run.column(name) for name in ("halted", "crashed")}
        running = self.network.n - ended["halted"] - ended["crashed"]
        return Chart("How the nodes end", "nodes", {"running": running, **ended})

    def was_speaking(self, fault: Fault) -> bool | None:
        """Whether these nodes broadcast in the step of their crash; None if it is not known."""
        return None if any(column[fault.round - 1] for column in self.speakers.values()) else False

    @staticmethod
    def explanation(moment: Moment) -> str:
        """Why a node did what it did. Nodes for which this is the same are listed together."""
        return ""

    # The parts that subclasses build on

    @cached_property
    def speakers(self) -> dict[str, Ints]:
        return {kind: self.recorded_run.column(name) for name, kind in self._kinds.items()}

    def rounds_of(self, first_step: int, last_step: int) -> tuple[int, int]:
        last = min(self.network.rounds_of(last_step)[-1], self.recorded_run.round_count)
        return self.network.rounds_of(first_step).start, last

    def tell_speakers(self, kind: str, counts: Ints) -> str:
        """`counts` has the number of speakers in each step."""
        return f"{self.tell_count(counts)} {'says' if counts.max() == 1 else 'say'} {kind}"

    def tell_count(self, counts: Ints) -> str:
        fewest, most = int(counts.min()), int(counts.max())
        return counted(most, "node") if fewest == most else f"{fewest:,} to {most:,} nodes"

    def tell_crashes(self, faults: list[Fault]) -> str:
        if (count := count_crashes(faults)) > 3:
            return f". {count:,} nodes crash: {listed(victims(self.recorded_run, faults), limit=4)}"
        return "".join(
            f". Node {self.recorded_run.ids.name(f.node)} crashes in round {f.round}"
            f"{self.tell_cut(f)}"
            for f in singly(faults)
        )

    def tell_cut(self, fault: Fault) -> str:
        if (was_speaking := self.was_speaking(fault)) is False:
            return ""
        reached = reached_in_step(self.network, fault, self.network.step_of(fault.round))
        verb = "reaching" if was_speaking else "able to reach"
        return f", {verb} {tell_reached(self.recorded_run, reached)}"

    @cached_property
    def _kinds(self) -> dict[str, str]:
        names = (name for name in self.recorded_run.columns if name.startswith("say_"))
        return {name: name.removeprefix("say_").replace("_", "-") for name in names}

    @cached_property
    def _tallies(self) -> dict[str, str]:
        own = self.recorded_run.own_columns.items()
        return {name: text for name, text in own if name not in self._kinds}
