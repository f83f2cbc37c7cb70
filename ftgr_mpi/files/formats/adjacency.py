"""Adjacency lists: on each row a node, and then its neighbours."""

import numpy as np

from ftgr_mpi.degrees.graph import Graph, without_mirrors
from ftgr_mpi.files.comments import doubt_comments
from ftgr_mpi.files.input import Input
from ftgr_mpi.files.sheet import Sheet
from ftgr_mpi.files.spellings import number_nodes


def is_adjacency_list(sheet: Sheet) -> bool:
    """Whether every node heads one row, and the rows are ragged or list each other back."""
    widths = {len(list(filter(None, row))) for row in sheet.sample}
    is_ragged = len(widths) > 1
    if len(sheet.sample) < 3 or (widths <= {1, 2} and not is_ragged):
        return False
    near: dict[str, set[str]] = {}
    for _, (node, *cells) in sheet.rows():
        others = set(cells) - {""}
        if not node or node in near or node in others or len(others) < len(cells) - cells.count(""):
            return False
        if not is_ragged and not _lists_back(near, node, others):
            return False
        near[node] = others
    return all(
        others <= near.keys() and (is_ragged or _lists_back(near, node, others))
        for node, others in near.items()
    )


def read_adjacency_list(source: Input) -> Graph:
    rows = [(line, row[:1] + list(filter(None, row[1:]))) for line, row in source.sheet.rows()]
    if source.header and rows and not source.sheet.header:
        source.details.append(f"header on line {rows.pop(0)[0]}")
    starts = np.cumsum([0] + [len(row) for _, row in rows])
    ids, numbers = number_nodes(
        source,
        [cell for _, row in rows for cell in row],
        lambda index: source.line(rows[starts.searchsorted(index, side="right") - 1][0]),
    )
    doubt_comments(source, ids, widths={len(row) for _, row in rows})
    heads = np.repeat(numbers[starts[:-1]], np.diff(starts) - 1)
    return Graph(ids, without_mirrors(np.column_stack([heads, np.delete(numbers, starts[:-1])])))


def _lists_back(near: dict[str, set[str]], node: str, others: set[str]) -> bool:
    return all(node in near[other] for other in others if other in near)
