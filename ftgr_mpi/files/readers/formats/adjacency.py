"""Adjacency lists: on each row a node, and then its neighbours."""

import re
from collections import Counter
from typing import Any

import numpy as np

from ftgr_mpi.base.phrases import option, quoted
from ftgr_mpi.files.readers.comments import doubt_comments
from ftgr_mpi.files.readers.input import Input
from ftgr_mpi.files.readers.records import is_list
from ftgr_mpi.files.readers.sheet import Row, Sheet
from ftgr_mpi.files.readers.spellings import number_nodes
from ftgr_mpi.model.graph import Graph, without_mirrors

NETWORKX_COMMENT = r"#.*\n# GMT .*\n#.*\n"
_SAMPLED_NODES = 200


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


def is_by_position(source: Input) -> bool:
    """Whether nested lists hold the neighbours of the nodes 0, 1, ..., as igraph's do."""
    lists = source.literal
    if not is_list(lists) or len(lists) < 3:
        return False
    return all(
        is_list(near) and all(_has_item(lists, other, node) and other != node for other in near)
        for node, near in enumerate(lists[:_SAMPLED_NODES])
    )


def read_adjacency_list(source: Input) -> Graph:
    rows = list(source.sheet.rows())
    if is_by_position(source):
        rows = [(line, [str(line - 1), *row]) for line, row in rows]
    rows = [(line, [*(row[:1] or [""]), *filter(None, row[1:])]) for line, row in rows]
    if source.header and rows and not source.sheet.header:
        source.details.append(f"header on line {rows.pop(0)[0]}")
    starts = np.cumsum([0] + [len(row) for _, row in rows])
    ids, numbers = number_nodes(
        source,
        [cell for _, row in rows for cell in row],
        lambda index: source.line(rows[starts.searchsorted(index, side="right") - 1][0]),
    )
    doubt_comments(source, ids, widths={len(row) for _, row in rows})
    if not source.format:
        _doubt_heads(source, rows)
    heads = np.repeat(numbers[starts[:-1]], np.diff(starts) - 1)
    return Graph(ids, without_mirrors(np.column_stack([heads, np.delete(numbers, starts[:-1])])))


def _doubt_heads(source: Input, rows: list[Row]) -> None:
    if source.unit == "item" and len({len(row) for _, row in rows}) == 1:
        keys, listed = {row[0] for _, row in rows}, {cell for _, row in rows for cell in row[1:]}
        if listed and (keys.isdisjoint(listed) or {"0", "1"} == keys < listed):
            source.notes.append(
                f"{source.name}: each key was read as a node; if the keys name columns, use "
                f"{option('columns', 'A,B')}"
            )
    elif source.unit == "line" and re.match(NETWORKX_COMMENT, source.opening):
        headed = Counter(row[0] for _, row in rows)
        if odd := next(((i, cell) for i, row in rows for cell in row if headed[cell] != 1), None):
            source.notes.append(
                f"{source.line(odd[0])}: {quoted(odd[1])} should head one row, as NetworkX writes "
                "them; if IDs hold spaces or commas, save the graph as GraphML"
            )


def _lists_back(near: dict[str, set[str]], node: str, others: set[str]) -> bool:
    return all(node in near[other] for other in others if other in near)


def _has_item(lists: list[Any], at: Any, item: int) -> bool:
    return type(at) is int and 0 <= at < len(lists) and is_list(lists[at]) and item in lists[at]
