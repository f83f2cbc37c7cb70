"""Every dataset of a trace, with its type and description.

This layout is a promise. Adding to it is fine; any other change needs a new version and a reader
for the old one.
"""

from enum import IntEnum
from typing import Any

import h5py

from ftgr_mpi.engine.referee import Fate
from ftgr_mpi.protocols.paper.messages import Kind
from ftgr_mpi.run.journal import SILENT

FORMAT = "ftgr-trace"
VERSION = 1
ABSENT = -1  # a figure about a graph that was not built
TEXT_BYTES = 2048


class RunState(IntEnum):
    RUNNING = 0  # or killed
    COMPLETE = 1
    INTERRUPTED = 2
    FAILED = 3


def _enum(members: dict[str, int]) -> Any:
    return h5py.enum_dtype(members, basetype="i1")


_STATUS = _enum({status.name: status.value for status in RunState})
_FATE = _enum({fate.name: fate.value for fate in Fate})
_SAYS = _enum({"NOTHING": SILENT} | {kind.name: kind.value for kind in Kind if kind != Kind.HELLO})
_TEXT = h5py.string_dtype("utf-8", TEXT_BYTES)

ROUNDS = {
    "step": ("i8", "The step that the round belongs to"),
    "messages": ("i8", "Point-to-point messages that left a sender"),
    "bits": ("i8", "Their total size"),
    "dropped": ("i8", "Messages dropped by receivers over the cap"),
    "max_sent": ("i8", "Most messages sent by one node"),
    "max_received": ("i8", "Most messages that arrived at one node, before drops"),
    "active_node": ("i8", "Number of the node that speaks as the active node, or 0"),
    "active_says": (_SAYS, "What the active node says"),
    "entry_node": ("i8", "Number of the node whose entry is announced, or 0"),
    "entry_degree": ("i8", "The degree in a FAULTY entry, else 0"),
    "crashes": ("i8", "Nodes that crash in the round"),
    "listening": ("i8", "Listening nodes at the round's end"),
    "active": ("i8", "Active nodes at the round's end"),
    "exiting": ("i8", "Exiting nodes at the round's end"),
    "halted": ("i8", "Halted nodes at the round's end"),
    "crashed": ("i8", "Crashed nodes at the round's end"),
    "pending": ("i8", "Entries on the faulty-lists of all running nodes at the round's end"),
}

CRASHES = {
    "node": ("i8", "Number of the node, for each crash that happened, by round and node"),
    "round": ("i8", "The round in which it crashed"),
    "fraction": ("f8", "With no runs: the seeded share of nodes reached, 0 for none, 1 for all"),
    "seed": ("i8", "The seed of that share"),
    "run_count": ("i8", "How many of the next rows of runs belong to this crash"),
    "runs": ("2i8", "The nodes reached, as rows of (first number, last number + 1)"),
}

# Written when the run ends
FINAL = {
    "nodes/fate": (_FATE, "How each node ended"),
    "nodes/last_round": ("i8", "The round in which each node halted or crashed"),
    "nodes/settled_step": ("i8", "When the node's entry was last settled; 0 if by nobody"),
    "result/nodes": ("i4", "D': the numbers of the kept nodes, ascending"),
    "result/degrees": ("i8", "D': their degrees"),
    "result/edges": ("2i4", "The overlay, as pairs of node numbers, the lower first"),
}

SUMMARY = {
    "rounds": ("i8", "Rounds in all"),
    "steps": ("i8", "Steps in all"),
    "messages": ("i8", "Messages in all"),
    "bits": ("i8", "Bits in all"),
    "dropped": ("i8", "Messages dropped in all"),
    "max_sent": ("i8", "Most messages sent by one node in one round"),
    "max_received": ("i8", "Most messages that arrived at one node in one round"),
    "agreement": ("?", "Whether all survivors hold the same D'"),
    "realizable": ("?", "Whether D' is realizable, before any repair"),
    "input_realizable": ("?", "Whether the input is realizable"),
    "edge_count": ("i8", "Edges of the overlay; -1 if none was built"),
    "components": ("i8", "Its components, or -1"),
    "fewest_components": ("i8", "The fewest components possible, or -1"),
    "edges_to_crashed": ("i8", "Its edges with a crashed end, or -1"),
}
# For people. Their wording may change, so they are not verified.
REMARKS = {
    "reason": (_TEXT, "Why D' is unrealizable, if it is"),
    "why_disconnected": (_TEXT, "Why no connected overlay exists, if none does"),
    "violations": (_TEXT, "The self-checks that failed, one a line"),
}

MARKERS = {
    "status": (_STATUS, "RUNNING also if the writer was killed. /result holds only if COMPLETE"),
    "committed_rounds": ("i8", "How many rows of /rounds are whole; ignore any after them"),
}
INPUT_DESCRIPTIONS = {
    "ids": "The ID of each node: row i is node number i + 1",
    "degrees": "The degree that each node asked for",
}
