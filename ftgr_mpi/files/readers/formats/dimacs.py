"""DIMACS: a line "p edge n m", then "e u v" for each edge, or "a u v", or PACE's bare "u v"."""

import numpy as np

from ftgr_mpi.base import limits
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import whole_number
from ftgr_mpi.base.phrases import quoted
from ftgr_mpi.files.readers.formats.numbered import node_number, note_edge_count
from ftgr_mpi.files.readers.input import Input
from ftgr_mpi.model.graph import Graph
from ftgr_mpi.model.ids import Ids

_ABOUT_NODES = ("n", "v", "d", "x")  # weights, coordinates and parameters


def read_dimacs(source: Input) -> Graph:
    n, stated, problem_line = None, 0, 0
    ends = []
    for number, line in enumerate(source.text().split("\n"), 1):
        cells = line.split()
        if not cells or cells[0][0] in "c%#" or cells[0] in _ABOUT_NODES:
            continue
        if cells[0] == "p" and n is None and len(cells) >= 4:
            problem_line = number
            n, stated = (
                whole_number(cell, f"{source.line(number)}: the count") for cell in cells[2:4]
            )
            limits.check_nodes(n, source.name)
            continue
        pair = cells[1:3] if cells[0] in ("e", "a") else cells
        if n is None or len(pair) != 2:
            expected = "p edge NODES EDGES" if n is None else "e NODE NODE"
            raise InputError(f"{source.line(number)}: expected {expected!r}, not {quoted(line)}")
        ends += [node_number(cell, n, source, number) for cell in pair]
    note_edge_count(source, source.line(problem_line), stated, len(ends) // 2)
    return Graph(Ids.numbered(n or 0), np.array(ends, dtype=np.int64).reshape(-1, 2))
