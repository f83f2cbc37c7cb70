"""Edge lists whose comments count the nodes, and may say that the graph is bipartite."""

import re

import numpy as np

from ftgr_mpi.base import limits
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.files.readers.formats.edge_list import is_bipartite, read_edge_list
from ftgr_mpi.files.readers.formats.numbered import note_edge_count
from ftgr_mpi.files.readers.input import Input
from ftgr_mpi.model.graph import Graph
from ftgr_mpi.model.ids import Ids

_COUNTS = re.compile(
    r"^% ?([0-9]{1,18})[ \t]+([0-9]{1,18})[ \t]+([0-9]{1,18})[ \t]*$", re.MULTILINE
)


def read_konect(source: Input) -> Graph:
    graph = read_edge_list(source)
    ids, edges = graph.ids, len(graph.ends)
    has_sides = is_bipartite(source)
    if not edges or not ids.are_machine_integers or ids.name(1) < 1:
        if has_sides:
            raise InputError(f"{source.name}: each side of a bipartite graph must count from 1")
        return graph
    ends = ids.labels[graph.ends - 1]
    left, right = map(int, ends.max(axis=0))
    counts = _COUNTS.search(source.opening)
    if counts:
        # Network Repository keeps Matrix Market's banner, and with it its order.
        order = (3, 1, 2) if "matrixmarket" in source.opening[:30].lower() else (1, 2, 3)
        stated, *sides = map(int, counts.group(*order))
        note_edge_count(source, source.line_at(source.opening, counts.start()), stated, edges)
        if left <= sides[0] and right <= sides[1]:
            left, right = sides
        elif not has_sides:
            return graph
    elif not has_sides:
        return graph
    n = left + right if has_sides else max(left, right)
    limits.check_nodes(n, source.name)
    if has_sides:
        ends += np.array([0, left])
        source.details.append(f"bipartite with sides 1..{left} and {left + 1}..{n}")
    return Graph(Ids.numbered(n), ends)
