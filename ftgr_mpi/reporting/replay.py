"""A small run again on the specification, for the detail that a trace does not keep."""

from dataclasses import dataclass
from typing import Any

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import listed
from ftgr_mpi.checking.simulation import Simulation, StepLog
from ftgr_mpi.crashes.strategies import scheduled
from ftgr_mpi.degrees.ids import Ids
from ftgr_mpi.protocols.paper.messages import OPENING_STEPS, Kind, Message
from ftgr_mpi.protocols.paper.node import Node
from ftgr_mpi.protocols.paper.readings import CORRECT, READINGS
from ftgr_mpi.trace.reader import Trace, store_of

MAX_NODES = 32


@dataclass(frozen=True)
class Replay:
    steps: list[StepLog]
    frames: list[dict[str, Any]]  # one a step, for the page's script


def replay_small(trace: Trace) -> Replay | None:
    store = store_of(trace)
    settings, network = store.settings, store.settings.network
    if settings.n > MAX_NODES or not trace.complete:
        return None
    node_type = READINGS.get(settings.reading or "", CORRECT).node_type
    simulation = Simulation(network, trace.input.array.tolist(), node_type)
    replay = Replay([], [])
    for step in simulation.play(scheduled(network, store.faults)):
        crashed = {fault.node for fault in simulation.faults}
        rows = [_row(node, step, crashed, store.ids) for node in simulation.nodes.values()]
        replay.steps.append(step)
        replay.frames.append(
            {"rounds": [step.rounds[0].number, step.rounds[-1].number], "nodes": rows}
        )
    messages = [log.messages for step in replay.steps for log in step.rounds]
    if messages != trace.column("messages").tolist():
        raise InputError(f"{trace.path}: its rounds do not match a replay; see ftgr verify")
    return replay


def _row(node: Node, step: StepLog, crashed: set[int], ids: Ids) -> dict[str, Any]:
    said = _words(step.said[node.number], ids) if node.number in step.said else ""
    if said and node.number in crashed:
        said += f", reaching {listed(ids.names(step.reached(node.number)), limit=6)}"
    is_crashed = node.number in crashed
    has_list = step.number >= OPENING_STEPS and not is_crashed
    return {
        "role": "crashed" if is_crashed else node.role.name.lower(),
        "said": said,
        "statuses": "".join(status.name[0] for status in node.status.values()) * has_list,
    }


def _words(message: Message, ids: Ids) -> str:
    if message.kind in (Kind.HELLO, Kind.ALL_OKAY):
        return message.kind.label
    return f"{message.kind.plain_word} {ids.name(message.subject)}"
