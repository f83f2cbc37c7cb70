"""What the formats share whose nodes are numbered or declared before their edges."""

import numpy as np

from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import quoted
from ftgr_mpi.files.readers.input import Input
from ftgr_mpi.files.readers.spellings import number_distinct
from ftgr_mpi.model.graph import Graph


def node_number(cell: str, n: int, source: Input, line: int) -> int:
    if not (cell.isascii() and cell.isdigit() and len(cell) < 19 and 1 <= int(cell) <= n):
        raise InputError(f"{source.line(line)}: {quoted(cell)} is not a node in 1..{n}")
    return int(cell)


def note_edge_count(source: Input, place: str, stated: int, listed: int) -> None:
    if listed not in (stated, stated / 2, stated * 2):  # some count both directions
        source.notes.append(
            f"{place}: {stated:,} edges are announced, but {listed:,} are listed; check that the "
            "file is whole"
        )


def declared_graph(
    source: Input, keys: list[str], labels: list[str], ends: list[int] | Ints
) -> Graph:
    """`ends` are positions in `keys`. The labels are the IDs if each node has its own."""
    if len(set(labels) - {""}) == len(keys):
        keys = labels
    elif any(labels):
        source.notes.append(
            f"{source.name}: some labels are missing or repeated, so the nodes keep their numbers"
        )
    ids, numbers = number_distinct(source, keys, lambda index: f"{source.name}, node {index + 1}")
    return Graph(ids, numbers[np.array(ends, dtype=np.int64)].reshape(-1, 2))
