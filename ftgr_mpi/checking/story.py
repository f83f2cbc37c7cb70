"""A run, told round by round."""

import re
from collections import defaultdict
from contextlib import suppress
from itertools import groupby
from typing import TypeAlias

from ftgr_mpi.base import phrases
from ftgr_mpi.base.errors import Interrupted
from ftgr_mpi.base.phrases import counted, kind_name, listed
from ftgr_mpi.checking.trial import ERROR, Trial, replay
from ftgr_mpi.hosting.simulation import RoundLog, StepLog, addressed
from ftgr_mpi.hosting.snapshot import attributes
from ftgr_mpi.model.blame import blame
from ftgr_mpi.model.messages import Message
from ftgr_mpi.model.node import Node
from ftgr_mpi.model.values import shown

_MOST_SAYINGS = 4  # in a step; beyond that, only the kinds of message are told
_ENDLESS_LINES = 12  # that are told of a run that never ends
_MOST_NODES = 4  # whose states are shown
_MOST_SENDERS = 8  # whose messages are shown in full
_LONGEST_VALUE = 160  # characters
_GIVEN_ATTRIBUTES = {*vars(Node(0, 0, 0)), "_decision_of_node"}  # every node has these

State: TypeAlias = dict[str, str]  # a node's attributes as text


def tell(trial: Trial, violated: str | None) -> list[tuple[str, str]]:
    """The run as lines of (label, text). `violated` is the failure that it should explain.

    Each step has a line that sums it up. Indented lines follow, with what the messages held and
    what changed in the nodes that matter. Steps that read alike are told once.
    """
    states = _StateLog(trial, _nodes_that_matter(trial, violated))
    false_in, _ = trial.culprits.get(violated or "", (0, []))

    def lines_of(step: StepLog) -> tuple[str, list[tuple[str, str]]]:
        details = _tell_contents(trial, step, states.nodes) + states.changes(step.number)
        return _tell_step(trial, step), details

    def failure(step: int) -> list[tuple[str, str]]:
        moment = "once all have halted" if step > len(trial.steps) else "before the nodes hear"
        return [(f"in step {step}", f"{violated} is false {moment}"), *states.whole(step)]

    passages = (
        [[("at the start", "the nodes hold"), *states.changes(0)]] if states.changes(0) else []
    )
    rounds_of = trial.settings.network.rounds_of
    told = [(step.number, lines_of(step), step.number == false_in) for step in trial.steps]
    for ((text, details), is_false), group in groupby(told, key=lambda step: step[1:]):
        steps = [step[0] for step in group]
        when = phrases.rounds(rounds_of(steps[0])[0], rounds_of(steps[-1])[-1])
        passages.append([(when, text), *details, *(failure(false_in) if is_false else [])])
    if false_in > len(trial.steps):
        passages.append(failure(false_in))
    if violated == "termination" and len(passages) > _ENDLESS_LINES:
        passages[_ENDLESS_LINES:] = [[("…", f"and so on, to round {trial.rounds}")]]
    ending = [("in the end", _tell_ending(trial)), *([] if false_in else states.whole())]
    return [line for passage in passages for line in passage] + ending


def _nodes_that_matter(trial: Trial, violated: str | None) -> list[int]:
    """The few nodes that show the failure, and then those that crashed."""
    if violated == ERROR:
        failed = trial.simulation.caller.failed_node
        shown = [failed] if failed else list(trial.decisions)
    elif violated in trial.culprits:
        shown = trial.culprits[violated][1]
    elif trial.simulation.running:
        shown = sorted(trial.simulation.running)[:1]
    else:  # the first holder of each decision
        decisions = reversed(trial.decisions.items())
        shown = sorted({frozenset((d or {}).items()): node for node, d in decisions}.values())
    crashed = [fault.node for fault in trial.faults]
    return sorted(list(dict.fromkeys([*shown, *crashed]))[:_MOST_NODES])


class _StateLog:
    """Plays a run again, and keeps the state of some of its nodes at each moment."""

    def __init__(self, trial: Trial, nodes: list[int]) -> None:
        self.nodes = nodes
        self._spoken: dict[int, dict[int, State]] = {}  # by step and node
        self._heard: dict[int, dict[int, State]] = {}  # likewise; step 0 is the start
        self._ended = replay(trial.settings, trial.faults, self._observe)

    def changes(self, step: int) -> list[tuple[str, str]]:
        """A line for each node whose attributes changed in a step."""
        lines = []
        for node, state in self._heard.get(step, {}).items():
            before = self._heard.get(step - 1, {}).get(node, {})
            if changed := {name: text for name, text in state.items() if before.get(name) != text}:
                lines.append((f"  node {node}", ("now " if step else "") + _assignments(changed)))
        return lines

    def whole(self, step: int | None = None) -> list[tuple[str, str]]:
        """A line for each node with all its state: once it has spoken in a step, or at the end."""
        states = self._spoken.get(step or 0) or self._states(self._ended, describes=True)
        return [(f"  node {node}", _assignments(state)) for node, state in states.items() if state]

    def _observe(self, trial: Trial, moment: str) -> None:
        if moment == "spoken":
            self._spoken[len(trial.steps)] = self._states(trial, describes=True)
        else:
            self._heard[len(trial.steps)] = self._states(trial)

    def _states(self, trial: Trial, describes: bool = False) -> dict[int, State]:
        """The attributes of the nodes that have not crashed, and what `describe` adds to them."""
        states = {}
        for number, node in trial.simulation.survivors().items():
            if number in self.nodes:
                with suppress(
                    Exception
                ):  # a faulty `__repr__` or `describe` must not end the story
                    states[number] = {
                        name: _shortened(shown(value))
                        for name, value in attributes(node)
                        if name not in _GIVEN_ATTRIBUTES
                    }
                    words = type(node).describe(node, str).items() if describes else ()
                    states[number] = {str(k): _shortened(str(v)) for k, v in words if v} | states[
                        number
                    ]
        return states


def _assignments(state: State) -> str:
    return ", ".join(f"{name}={text}" for name, text in state.items())


def _shortened(text: str) -> str:
    """One line of bounded length, without the addresses that differ from run to run."""
    text = re.sub(r" at 0x[0-9a-f]+", "", " ".join(text.split()))
    return text if len(text) <= _LONGEST_VALUE else text[: _LONGEST_VALUE - 1] + "…"


def _tell_contents(trial: Trial, step: StepLog, nodes: list[int]) -> list[tuple[str, str]]:
    """What each message held. In a large clique, only the messages of `nodes` are shown."""
    everyone = range(1, trial.settings.network.n + 1)
    senders = defaultdict(list)
    for sender, batches in step.said.items():
        if len(step.said) <= _MOST_SENDERS or sender in nodes:
            receivers = defaultdict(list)
            for receiver, message in sorted(addressed(batches, everyone).items()):
                receivers[_shortened(repr(message))].append(receiver)
            parts = [f"{text} to {listed(whom)}" for text, whom in receivers.items()]
            is_broadcast = batches[0].receivers is None
            senders[_shortened(repr(batches[0].message)) if is_broadcast else listed(parts)].append(
                sender
            )
    return [(f"  from {listed(group)}", text) for text, group in senders.items()]


def _tell_step(trial: Trial, step: StepLog) -> str:
    network = trial.settings.network
    parts = _tell_speakers(trial, step)
    if early := sorted({node for log in step.rounds for node in log.sent} - step.said.keys()):
        parts.append(f"{_nodes(early)} also sent")
    if len(step.leaders) > 1:
        parts.append(f"{len(step.leaders)} nodes lead at once")
    for fault in step.faults:
        reach = ""
        if fault.node in step.said:
            reached = step.reached(fault.node)
            reach = f", reaching {_nodes(reached) if reached else 'nobody'}"
        when = f" in round {fault.round}" if len(step.rounds) > 1 else ""
        parts.append(f"node {fault.node} crashes{when}{reach}")
    if overloaded := [log for log in step.rounds if log.dropped]:
        parts.append(_tell_overload(max(overloaded, key=lambda log: log.dropped), network.capacity))
    return "; ".join(parts) or "silence"


def _tell_speakers(trial: Trial, step: StepLog) -> list[str]:
    n = trial.settings.network.n
    by_words: dict[str, list[int]] = defaultdict(list)
    by_kind: dict[str, list[int]] = defaultdict(list)
    for node, batches in step.said.items():
        if batches[0].receivers is None:
            words = f'"{_words(trial, batches[0].message, step.number)}"'
        else:
            told = defaultdict(list)
            for receiver, message in sorted(addressed(batches, range(1, n + 1)).items()):
                told[_words(trial, message, step.number)].append(receiver)
            words = listed([f'"{text}" to {listed(whom)}' for text, whom in told.items()], 3)
        by_words[words].append(node)
        by_kind[" or ".join(sorted({kind_name(type(v.message)) for v in batches}))].append(node)
    is_brief = len(by_words) <= _MOST_SAYINGS and sum(map(len, by_words)) <= 80
    sayings = by_words if is_brief or len(by_words) == 1 else by_kind
    return [
        f"every node says {words}"
        if len(nodes) == n > 1
        else f"{_nodes(nodes)} {'says' if len(nodes) == 1 else 'say'} {words}"
        for words, nodes in sayings.items()
    ]


def _words(trial: Trial, message: Message, step: int) -> str:
    node_type = trial.settings.protocol.node
    try:
        return " ".join(str(node_type.tell(message, str)).split())
    except (Interrupted, MemoryError):
        raise
    except Exception as error:
        raise blame(error, node_type, "tell", f"telling a message of step {step}") from error


def _tell_overload(log: RoundLog, cap: int | None) -> str:
    node = max(log.arrivals, key=log.arrivals.__getitem__)
    return f"in round {log.number}, {log.arrivals[node]} messages reach node {node} (cap {cap})"


def _tell_ending(trial: Trial) -> str:
    if trial.error:
        return str(trial.error)
    if running := trial.simulation.running:
        return f"still running: {listed(sorted(running))}"
    holders, degrees = defaultdict(list), dict(enumerate(trial.settings.degrees, 1))
    for node, decision in trial.decisions.items():
        assert decision is not None
        view = f"left out {listed(sorted(degrees.keys() - decision.keys()))}"
        if wrong := sorted(decision.items() - degrees.items()):
            view += f" and took {listed([f'{d} for the degree of {j}' for j, d in wrong], 3)}"
        holders[view, frozenset(decision.items())].append(node)
    views = [f"{_nodes(nodes)} {view}" for (view, _), nodes in holders.items()]
    return f"{'; '.join(views)} ({counted(trial.messages, 'message')})"


def _nodes(nodes: list[int]) -> str:
    return f"{'node' if len(nodes) == 1 else 'nodes'} {listed(nodes)}"
