"""A run of the specification, told round by round."""

from collections import defaultdict
from itertools import groupby

from ftgr_mpi.base import phrases
from ftgr_mpi.base.phrases import counted, listed
from ftgr_mpi.checking.properties import Trial
from ftgr_mpi.checking.simulation import RoundLog, StepLog
from ftgr_mpi.protocols.paper.messages import OPENING_STEPS, Kind, Message


def tell(trial: Trial) -> list[tuple[str, str]]:
    """Lines of (when, what)."""
    cap = trial.simulation.network.capacity
    lines = []
    for text, group in groupby(trial.steps, key=lambda step: _tell_step(step, cap)):
        steps = list(group)
        lines.append((phrases.rounds(steps[0].rounds[0].number, steps[-1].rounds[-1].number), text))
    return [*lines, ("in the end", _tell_ending(trial))]


def _tell_step(step: StepLog, cap: int | None) -> str:
    parts = []
    if step.number <= OPENING_STEPS:
        parts.append("every node says its degree")
    else:
        parts += [f"node {node} says {_words(step.said[node])}" for node in step.active]
        speakers = {node for log in step.rounds for node in log.sent}
        if relays := sorted(speakers.difference(step.active)):
            parts.append(f"all-okay is relayed by {listed(relays)}")
    if len(step.active) > 1:
        parts.append(f"{len(step.active)} nodes are active at once")
    for fault in step.faults:
        reach = f", reaching {listed(step.reached(fault.node))}" if fault.node in step.said else ""
        when = f" in round {fault.round}" if len(step.rounds) > 1 else ""
        parts.append(f"node {fault.node} crashes{when}{reach}")
    if overloaded := [log for log in step.rounds if log.dropped]:
        parts.append(_tell_overload(max(overloaded, key=lambda log: log.dropped), cap))
    return "; ".join(parts) or "silence"


def _words(message: Message) -> str:
    if message.kind is Kind.ALL_OKAY:
        return "all-okay"
    return f'"{message.kind.plain_word} {message.subject}"'


def _tell_overload(log: RoundLog, cap: int | None) -> str:
    node = max(log.arrivals, key=log.arrivals.__getitem__)
    return f"in round {log.number}, {log.arrivals[node]} messages reach node {node} (cap {cap})"


def _tell_ending(trial: Trial) -> str:
    simulation = trial.simulation
    if simulation.running:
        return f"still running: {listed(sorted(simulation.running))}"
    holders = defaultdict(list)
    for node in simulation.survivors():
        holders[tuple(sorted(simulation.nodes.keys() - node.output()))].append(node.number)
    views = [
        f"{'node' if len(nodes) == 1 else 'nodes'} {listed(nodes)} left out {listed(missing)}"
        for missing, nodes in holders.items()
    ]
    return f"{'; '.join(views)} ({counted(trial.messages, 'message')})"
