"""The story of one run: what was said, drawn and decided, and who crashed, step by step.

A trace of a large run has only counts, and `model.narration.Narrator` tells those. A story has
every message and the nodes themselves. Both take their sentences from `model.narration`.
"""

import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from itertools import groupby
from types import FrameType
from typing import Any, TypeAlias

from ftgr_mpi.base import phrases
from ftgr_mpi.base.errors import Interrupted
from ftgr_mpi.base.phrases import counted, kind_name, listed
from ftgr_mpi.checking.trial import ERROR, Trial, play
from ftgr_mpi.hosting.simulation import RoundLog, StepLog, addressed
from ftgr_mpi.hosting.snapshot import attributes
from ftgr_mpi.model.blame import blame
from ftgr_mpi.model.draws import NodeRandom, SeededDraws
from ftgr_mpi.model.faults import Fault
from ftgr_mpi.model.messages import Message, MessageBatch
from ftgr_mpi.model.narration import (
    tell_audience,
    tell_crash,
    tell_decisions,
    tell_nodes,
    tell_speech,
)
from ftgr_mpi.model.node import Node
from ftgr_mpi.model.strategies import Scheduled
from ftgr_mpi.model.values import shown

# What keeps a story short enough to read
_MOST_NODES = 4  # whose states are shown
_MOST_LINES = 8  # of messages or draws in a step, beyond which only those nodes get one
_MOST_WORDINGS = 4  # of a step's messages, beyond which its first line names only their kinds
_MOST_DRAWS = 12  # of one node in one line
_LONGEST_VALUE = 160  # characters
_ENDLESS_PASSAGES = 12  # that are told of a run that never ends

_GIVEN_ATTRIBUTES = {*vars(Node(0, 0, 0)), "_decision_of_node"}  # every node has these
_DRAWING_METHODS = {
    method.__code__ for name, method in vars(NodeRandom).items() if not name.startswith("_")
}

Lines: TypeAlias = list[tuple[str, str]]  # each is a label and a text
State: TypeAlias = dict[str, str]  # a node's attributes, as text


def tell(trial: Trial, violated: str | None) -> Lines:
    """The story of a run. `violated` is the failure that it should explain.

    Each step has a *passage*: one line that sums it up, and indented lines with the draws, the
    contents of the messages, and what changed in the few nodes that matter. Steps in a row that
    read alike share a passage.
    """
    watched = _WatchedRun(trial, _nodes_that_matter(trial, violated))
    is_property = violated in trial.false_properties
    false_step = trial.false_properties[violated].step if violated and is_property else None

    def content_of(step: StepLog) -> tuple[str, Lines]:
        details = [
            *watched.draws(step.number, "spoken"),
            *_tell_contents(trial, step, watched.nodes),
            *watched.draws(step.number, "heard"),
            *watched.changes(step.number),
        ]
        if step.number == false_step:
            details += failure(step.number, "before the nodes hear")
        return _tell_step(trial, step, watched.running[step.number]), details

    def failure(step: int, moment: str) -> Lines:
        sentence = f"{as_one_term(str(violated))} is false {moment}"
        return [(f"in step {step}", sentence), *watched.states(step)]

    passages: list[Lines] = []
    if start := watched.draws(0, "started") + watched.changes(0):
        passages.append([("at the start", "the nodes hold"), *start])
    rounds_of = trial.settings.network.rounds_of
    for (summary, details), group in groupby(trial.steps, key=content_of):
        steps = [step.number for step in group]
        when = phrases.rounds(rounds_of(steps[0])[0], rounds_of(steps[-1])[-1])
        passages.append([(when, summary), *details])
    if false_step and false_step > len(trial.steps):
        passages.append(failure(false_step, "once all have halted"))
    if violated == "termination" and len(passages) > _ENDLESS_PASSAGES:
        passages[_ENDLESS_PASSAGES:] = [[("…", f"and so on, to round {trial.rounds}")]]

    ending = [("in the end", _tell_ending(trial)), *watched.draws_before_error()]
    passages.append(ending if false_step else ending + watched.states())
    return [line for passage in passages for line in passage]


def as_one_term(name: str) -> str:
    """A property's name for use in a sentence: in quotes, if it has several words."""
    return f'"{name}"' if " " in name else name


def _nodes_that_matter(trial: Trial, violated: str | None) -> list[int]:
    """The few nodes that show the failure, and then those that crashed."""
    simulation = trial.simulation
    if violated == ERROR:
        failed = simulation.caller.failed_node
        nodes = [failed] if failed else list(simulation.survivors())
    elif violated in trial.false_properties:
        nodes = trial.false_properties[violated].nodes
    elif violated == "capacity":
        log = next(log for step in trial.steps for log in step.rounds if log.dropped)
        receiver = _busiest_receiver(log)
        nodes = [receiver, *(sender for sender, sent in log.sent.items() if receiver in sent)]
    elif simulation.running:
        nodes = [min(simulation.running)]
    else:
        first_holders: dict[object, int] = {}  # of each different decision
        for number, node in simulation.survivors().items():
            first_holders.setdefault(trial.settings.decision_key(node), number)
        nodes = list(first_holders.values())
    crashed = [fault.node for fault in trial.faults]
    return sorted(list(dict.fromkeys([*nodes, *crashed]))[:_MOST_NODES])


def _busiest_receiver(log: RoundLog) -> int:
    return max(log.arrivals, key=log.arrivals.__getitem__)


class _WatchedRun:
    """Plays a run again, and notes what a trial does not keep: states, and the results of draws.

    Attributes:
        nodes: Those whose states are noted.
        running: By step, the nodes that were running when it began.
    """

    def __init__(self, trial: Trial, nodes: list[int]) -> None:
        self.nodes = nodes
        self.running: dict[int, list[int]] = {}
        self._after_speaking: dict[int, dict[int, State]] = {}  # by step and node
        self._after_hearing: dict[int, dict[int, State]] = {}  # likewise; step 0 is the start
        self._results: dict[tuple[int, str], dict[int, list[str]]] = {}  # by step, moment and node
        self._new_results: dict[int, list[str]] = {}  # by node, since the last moment
        settings = trial.settings
        draws = SeededDraws(settings.seed, trial.draws, record=True)
        adversary = Scheduled(settings.network, trial.faults)
        with _profiling(self._note_draw) if trial.draws else nullcontext():
            self._trial = play(settings, adversary, draws, self._observe)

    def changes(self, step: int) -> Lines:
        """A line for each node whose attributes changed in a step, or were set at the start."""
        lines = []
        for node, state in self._after_hearing.get(step, {}).items():
            before = self._after_hearing.get(step - 1, {}).get(node, {})
            changed = {name: text for name, text in state.items() if before.get(name) != text}
            if changed:
                lines.append((f"  node {node}", ("now " if step else "") + _assignments(changed)))
        return lines

    def states(self, step: int | None = None) -> Lines:
        """A line for each node with all its state: once it has spoken in a step, or at the end."""
        states = self._after_speaking.get(step or 0) or self._states(self._trial, in_words=True)
        return [(f"  node {node}", _assignments(state)) for node, state in states.items() if state]

    def draws(self, step: int, moment: str) -> Lines:
        """A line for each node that drew just before a moment of a step."""
        return self._tell_draws(self._results.get((step, moment), {}))

    def draws_before_error(self) -> Lines:
        """The same for the draws that no moment followed, because a node failed."""
        return self._tell_draws(self._new_results)

    def _tell_draws(self, results: dict[int, list[str]]) -> Lines:
        return [
            (f"  node {node}", f"draws {listed(texts, _MOST_DRAWS)}")
            for node, texts in results.items()
            if len(results) <= _MOST_LINES or node in self.nodes
        ]

    def _observe(self, trial: Trial, moment: str) -> None:
        step = len(trial.steps)
        self._results[step, moment], self._new_results = self._new_results, {}
        if moment == "spoken":
            self.running[step] = sorted(trial.simulation.running)
            self._after_speaking[step] = self._states(trial, in_words=True)
        else:
            self._after_hearing[step] = self._states(trial, in_words=False)

    def _states(self, trial: Trial, in_words: bool) -> dict[int, State]:
        """The attributes of the watched survivors, and with `in_words` what `describe` adds."""
        states = {}
        for number, node in trial.simulation.survivors().items():
            if number not in self.nodes:
                continue
            with suppress(Exception):  # a faulty `__repr__` or `describe` must not end the story
                own = [pair for pair in attributes(node) if pair[0] not in _GIVEN_ATTRIBUTES]
                states[number] = {name: _shortened(shown(value)) for name, value in own}
                if in_words:
                    described = type(node).describe(node, str).items()
                    words = {str(key): _shortened(str(text)) for key, text in described if text}
                    states[number] = words | states[number]
        return states

    def _note_draw(self, frame: FrameType, event: str, result: Any) -> None:
        """Python calls this as each function returns. We want the methods of `self.random`.

        Their results, such as the item that `choice` chose, say more than the numbered outcomes
        that a trial keeps. One method may call another, and then only the outer one counts.
        """
        if event != "return" or frame.f_code not in _DRAWING_METHODS or not frame.f_back:
            return
        if frame.f_back.f_globals is not frame.f_globals:
            number = frame.f_locals["self"]._number
            if frame.f_code is NodeRandom.shuffle.__code__:  # it returns nothing
                result = frame.f_locals["x"]
            with suppress(Exception):  # a faulty `__repr__` must not change the run
                self._new_results.setdefault(number, []).append(_shortened(shown(result)))


@contextmanager
def _profiling(profiler: Callable[[FrameType, str, Any], None]) -> Iterator[None]:
    previous = sys.getprofile()
    sys.setprofile(profiler)
    try:
        yield
    finally:
        sys.setprofile(previous if callable(previous) else None)


def _assignments(state: State) -> str:
    return ", ".join(f"{name}={text}" for name, text in state.items())


def _shortened(text: str) -> str:
    """One line of bounded length, without the addresses that differ from run to run."""
    text = re.sub(r" at 0x[0-9a-f]+", "", " ".join(text.split()))
    return text if len(text) <= _LONGEST_VALUE else text[: _LONGEST_VALUE - 1] + "…"


# The line that sums up a step


def _tell_step(trial: Trial, step: StepLog, running: list[int]) -> str:
    """Who said what, who crashed, and whether a cap was exceeded."""
    parts = _tell_speakers(trial, step)
    senders = {node for log in step.rounds for node in log.sent}
    if relaying := sorted(senders - step.said.keys()):  # only a variant that acts inside a step
        parts.append(f"{tell_nodes(relaying)} also sent")
    if len(step.leaders) > 1:
        parts.append(f"{len(step.leaders)} nodes lead at once")
    listeners = sorted({*running} - {fault.node for fault in step.faults})
    parts += [_tell_crash(step, fault, listeners) for fault in step.faults]
    if any(log.dropped for log in step.rounds):
        worst = max(step.rounds, key=lambda log: log.dropped)
        node = _busiest_receiver(worst)
        parts.append(
            f"in round {worst.number}, {worst.arrivals[node]} messages reach node {node} "
            f"(cap {trial.settings.network.capacity})"
        )
    return "; ".join(parts) or "silence"


def _tell_crash(step: StepLog, fault: Fault, listeners: list[int]) -> str:
    is_speaking = fault.node in step.said
    audience = tell_audience(step.reached(fault.node), listeners) if is_speaking else None
    return tell_crash(fault.node, fault.round if len(step.rounds) > 1 else None, audience)


def _tell_speakers(trial: Trial, step: StepLog) -> list[str]:
    """A phrase for each group of nodes that say the same, or the same kind of thing.

    The default `tell` only lists the fields, as `_tell_contents` does. So we quote messages only
    if the protocol has words of its own for them.
    """
    n, node_type = trial.settings.network.n, trial.settings.protocol.node
    in_words = partial(_in_words, node_type, step.number)
    by_wording: dict[str, list[int]] = defaultdict(list)
    by_kind: dict[str, list[int]] = defaultdict(list)
    for node, batches in step.said.items():
        if node_type.tell is not Node.tell:
            by_wording[_tell_batches(batches, n, in_words, most=3)].append(node)
        kinds = sorted({kind_name(type(batch.message)) for batch in batches})
        by_kind[" or ".join(kinds)].append(node)
    is_brief = len(by_wording) <= _MOST_WORDINGS and sum(map(len, by_wording)) <= 80
    groups = by_wording if by_wording and (is_brief or len(by_wording) == 1) else by_kind
    return [
        tell_speech("every node", 1, words)
        if len(nodes) == n > 1
        else tell_speech(tell_nodes(nodes), len(nodes), words)
        for words, nodes in groups.items()
    ]


def _in_words(node_type: type[Node], step: int, message: Message) -> str:
    """A message as the protocol's `tell` puts it, in quotes."""
    try:
        words = " ".join(str(node_type.tell(message, str)).split())
    except (Interrupted, MemoryError):
        raise
    except Exception as error:
        raise blame(error, node_type, "tell", f"telling a message of step {step}") from error
    return f'"{words}"'


def _tell_batches(
    batches: list[MessageBatch], n: int, as_text: Callable[[Message], str], most: int = 8
) -> str:
    """One node's broadcast, or up to `most` of its different messages with their receivers."""
    if batches[0].receivers is None:
        return as_text(batches[0].message)
    receivers = defaultdict(list)
    for receiver, message in sorted(addressed(batches, range(1, n + 1)).items()):
        receivers[as_text(message)].append(receiver)
    return listed([f"{text} to {tell_nodes(nodes)}" for text, nodes in receivers.items()], most)


# The other lines


def _tell_contents(trial: Trial, step: StepLog, watched: list[int]) -> Lines:
    """What each message held. Senders of the same messages share a line."""
    senders = defaultdict(list)
    for sender, batches in step.said.items():
        text = _tell_batches(batches, trial.settings.network.n, lambda m: _shortened(repr(m)))
        senders[text].append(sender)
    return [
        (f"  from {tell_nodes(nodes)}", text)
        for text, nodes in senders.items()
        if len(senders) <= _MOST_LINES or not {*watched}.isdisjoint(nodes)
    ]


def _tell_ending(trial: Trial) -> str:
    """The error, or who still runs, or else what the survivors decided."""
    if trial.error:
        return str(trial.error)
    if running := trial.simulation.running:
        return f"still running: {tell_nodes(sorted(running))}"
    cost = counted(trial.messages, "message")
    if trial.settings.protocol.has_own_problem:
        return f"{tell_decisions(trial.decisions)} ({cost})"

    degrees = dict(enumerate(trial.settings.degrees, 1))
    holders = defaultdict(list)  # of each different D'
    for node, decision in trial.decisions.items():
        holders[frozenset(decision.items())].append(node)
    parts = []
    for pairs, nodes in holders.items():
        left_out = sorted(degrees.keys() - dict(pairs).keys())
        part = f"{tell_nodes(nodes)} left out {tell_nodes(left_out)}"
        if wrong := sorted(pairs - degrees.items()):
            mistakes = [f"{degree} for the degree of node {node}" for node, degree in wrong]
            part += f" and took {listed(mistakes, 3)}"
        parts.append(part)
    return f"{'; '.join(parts)} ({cost})"
