"""METIS: a header, then a line of neighbours for each node. A blank line is a node too."""

import re

import numpy as np

from ftgr_mpi.base import limits
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import whole_number
from ftgr_mpi.files.readers.formats.numbered import node_number
from ftgr_mpi.files.readers.input import Input
from ftgr_mpi.model.graph import Graph
from ftgr_mpi.model.ids import Ids


def read_metis(source: Input) -> Graph:
    numbered = enumerate(source.text().split("\n"), 1)
    lines = [
        (number, line.split()) for number, line in numbered if not line.lstrip().startswith("%")
    ]
    start = next((index for index, (_, cells) in enumerate(lines) if cells), None)
    if start is None:
        raise InputError(f"{source.name}: there are no nodes")
    place, header = source.line(lines[start][0]), lines[start][1]
    if not 2 <= len(header) <= 4 or not re.fullmatch("[01]{0,3}", "".join(header[2:3])):
        raise InputError(f"{place}: expected a METIS header: nodes, edges, and a format if any")
    n, m = (whole_number(cell, f"{place}: the count") for cell in header[:2])
    limits.check_nodes(n, source.name)
    has_sizes, has_node_weights, has_edge_weights = map(int, "".join(header[2:3]).zfill(3))
    node_weights = whole_number(header[3], f"{place}: the count") if len(header) == 4 else 1
    skipped = has_sizes + has_node_weights * node_weights

    rows = lines[start + 1 :]
    listed = max((index for index, (_, cells) in enumerate(rows, 1) if cells), default=0)
    if len(rows) < n or listed > n:
        raise InputError(
            f"{place}: the header says {n} nodes, but {max(listed, len(rows) - 1)} lines follow"
        )
    pairs = []
    for node, (number, cells) in enumerate(rows[:n], 1):
        for cell in cells[skipped :: 1 + has_edge_weights]:
            pairs.append((node, node_number(cell, n, source, number)))
    ends = np.array(pairs, dtype=np.int64).reshape(-1, 2)
    answered = np.isin(ends[:, 0] * (n + 1) + ends[:, 1], ends[:, 1] * (n + 1) + ends[:, 0])
    if not answered.all():
        node, other = ends[answered.argmin()]
        raise InputError(
            f"{source.line(rows[node - 1][0])}: node {other} does not list {node} back"
        )
    ends = ends[ends[:, 0] <= ends[:, 1]]  # each edge is listed from both of its ends
    if m not in (len(ends), len(pairs) // 2):
        raise InputError(f"{place}: the header says {m} edges, but {len(ends)} are listed")
    return Graph(Ids.numbered(n), ends)
