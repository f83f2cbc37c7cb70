"""Every dataset of a trace, with its type and description.

This layout is a promise: any change to it needs a new version, and a reader for the old one.
"""

from collections.abc import Mapping
from enum import IntEnum
from hashlib import sha256
from typing import Any, TypeAlias

import h5py

from ftgr_mpi.base.arrays import Array
from ftgr_mpi.model.judging import Fate
from ftgr_mpi.model.protocol import Column, Protocol

Entries: TypeAlias = dict[str, tuple[Any, str]]  # by name: the type, and the description

FORMAT = "ftgr-trace"
VERSION = 2
ABSENT = -1  # a figure about a graph that was not built
TEXT_BYTES = 2048


class RunState(IntEnum):
    RUNNING = 0  # or killed
    COMPLETE = 1
    INTERRUPTED = 2
    FAILED = 3


def _enum(members: Mapping[str, int]) -> Any:
    return h5py.enum_dtype(dict(members), basetype="i1")


_STATUS = _enum({status.name: status.value for status in RunState})
_FATE = _enum({fate.name: fate.value for fate in Fate})
_TEXT = h5py.string_dtype("utf-8", TEXT_BYTES)

# The protocol adds columns of its own.
ROUNDS = {
    "step": ("i8", "The step that the round belongs to"),
    "messages": ("i8", "Point-to-point messages that left a sender"),
    "bits": ("i8", "Their total size"),
    "dropped": ("i8", "Messages dropped by receivers over the cap"),
    "max_sent": ("i8", "Most messages sent by one node"),
    "max_received": ("i8", "Most messages that arrived at one node, before drops"),
    "crashes": ("i8", "Nodes that crash in the round"),
    "halted": ("i8", "Halted nodes at the round's end"),
    "crashed": ("i8", "Crashed nodes at the round's end"),
}

CRASHES = {
    "node": ("i8", "Number of the node, for each crash that happened, by round and node"),
    "round": ("i8", "The round in which it crashed"),
    "fraction": ("f8", "With no runs: the seeded share of nodes reached, 0 for none, 1 for all"),
    "seed": ("i8", "The seed of that share"),
    "run_count": ("i8", "How many of the next rows of runs belong to it; -1 repeats the last list"),
    "runs": ("2i8", "The nodes reached, as rows of (first number, last number + 1)"),
}

LOST = {
    "rank": ("i8", "Each rank that died"),
    "round": ("i8", "The first round that it missed"),
}

# Written when the run ends
FINAL = {
    "nodes/fate": (_FATE, "How each node ended"),
    "nodes/last_round": ("i8", "The round in which each node halted or crashed"),
    "result/nodes": ("i4", "D': the numbers of the kept nodes, ascending"),
    "result/degrees": ("i8", "D': their degrees"),
    "result/edges": ("2i4", "The overlay, as pairs of node numbers, the lower first"),
    "replay": ("u1", "JSON text: each node in each round, for a small run of a user's protocol"),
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
# For people. Their wording may change from release to release.
REMARKS = {
    "reason": (_TEXT, "Why D' is unrealizable, if it is"),
    "why_disconnected": (_TEXT, "Why no connected overlay exists, if none does"),
    "violations": (_TEXT, "The self-checks that failed, one a line"),
}
SEAL = {"seal": ("S64", "SHA-256 of the three sentences and /replay, as they were worded")}

MARKERS = {
    "status": (_STATUS, "RUNNING also if the writer was killed. /result holds only if COMPLETE"),
    "committed_rounds": ("i8", "How many rows of /rounds are whole; ignore any after them"),
}
INPUT_DESCRIPTIONS = {
    "ids": "The ID of each node: row i is node number i + 1",
    "degrees": "The degree that each node asked for",
}

_NEW_IN_2 = ("lost", "result/seal", "replay")  # with all that is under them
PARAMETERS_NEW_IN_2 = ("shape", "protocol", "paced", "congest")


def growing(protocol: Protocol) -> Entries:
    """The datasets that start empty. The type "2i4" is a row of two."""
    own = {f"rounds/{name}": column for name, column in protocol.columns.items()}
    if protocol.node_column:
        own[f"nodes/{protocol.node_column[0]}"] = protocol.node_column[1]
    return SHARED | {name: _entry(column) for name, column in own.items()}


def is_in_version(name: str, version: int) -> bool:
    return version > 1 or not name.startswith(_NEW_IN_2)


def under(group: str, entries: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{group}/{name}": entry for name, entry in entries.items()}


def _entry(column: Column) -> tuple[Any, str]:
    return _enum(column.names) if column.names else "i8", column.description


SINGLE: Entries = MARKERS | under("result", SUMMARY | REMARKS | SEAL)
SHARED: Entries = under("rounds", ROUNDS) | under("crashes", CRASHES) | under("lost", LOST) | FINAL


def printable(text: str) -> str:
    """Users' text, without what HDF5 cannot hold or a terminal would act on."""
    return text if text.isprintable() else "".join(c if c.isprintable() else "\ufffd" for c in text)


def is_intact(wording: Mapping[str, bytes]) -> bool:
    return "seal" not in wording or wording["seal"] == seal_of(wording)


def seal_of(wording: Mapping[str, bytes]) -> bytes:
    parts = (wording[name] for name in (*REMARKS, "replay"))
    return sha256(b"\0".join(parts)).hexdigest().encode()


def require(holds: object, flaw: str) -> None:
    if not holds:
        raise ValueError(flaw)


def within(name: str, values: Array, lowest: int, highest: int, ascending: bool = False) -> Array:
    fits = not values.size or lowest <= values.min() <= values.max() <= highest
    require(fits, f"/{name} holds an impossible value")
    require(not ascending or (values[1:] > values[:-1]).all(), f"/{name} does not ascend")
    return values
