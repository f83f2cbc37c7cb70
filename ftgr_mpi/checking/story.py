"""A run, told round by round."""

from collections import defaultdict
from itertools import groupby

from ftgr_mpi.base import phrases
from ftgr_mpi.base.errors import Interrupted
from ftgr_mpi.base.phrases import counted, listed
from ftgr_mpi.checking.trial import Trial
from ftgr_mpi.hosting.blame import blame
from ftgr_mpi.hosting.simulation import RoundLog, StepLog, addressed
from ftgr_mpi.network.messages import Message, kind_name

_MOST_SAYINGS = 4  # in a step; beyond that, only the kinds of message are told
_ENDLESS_LINES = 12  # that are told of a run that never ends


def tell(trial: Trial) -> list[tuple[str, str]]:
    """Lines of (when, what)."""
    lines = []
    for text, group in groupby(trial.steps, key=lambda step: _tell_step(trial, step)):
        steps = list(group)
        lines.append((phrases.rounds(steps[0].rounds[0].number, steps[-1].rounds[-1].number), text))
    if trial.simulation.running and len(lines) > _ENDLESS_LINES:
        lines[_ENDLESS_LINES:] = [("…", f"and so on, to round {trial.rounds}")]
    return [*lines, ("in the end", _tell_ending(trial))]


def _tell_step(trial: Trial, step: StepLog) -> str:
    network = trial.question.network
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
    n = trial.question.network.n
    by_words: dict[str, list[int]] = defaultdict(list)
    by_kind: dict[str, list[int]] = defaultdict(list)
    for node, voices in step.said.items():
        if voices[0].receivers is None:
            words = f'"{_words(trial, voices[0].message, step.number)}"'
        else:
            told = defaultdict(list)
            for receiver, message in sorted(addressed(voices, range(1, n + 1)).items()):
                told[_words(trial, message, step.number)].append(receiver)
            words = listed([f'"{text}" to {listed(whom)}' for text, whom in told.items()], 3)
        by_words[words].append(node)
        by_kind[" or ".join(sorted({kind_name(type(v.message)) for v in voices}))].append(node)
    is_brief = len(by_words) <= _MOST_SAYINGS and sum(map(len, by_words)) <= 80
    sayings = by_words if is_brief or len(by_words) == 1 else by_kind
    return [
        f"every node says {words}"
        if len(nodes) == n > 1
        else f"{_nodes(nodes)} {'says' if len(nodes) == 1 else 'say'} {words}"
        for words, nodes in sayings.items()
    ]


def _words(trial: Trial, message: Message, step: int) -> str:
    node_type = trial.question.protocol.node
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
    if running := trial.simulation.running:
        return f"still running: {listed(sorted(running))}"
    holders, degrees = defaultdict(list), dict(enumerate(trial.question.degrees, 1))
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
