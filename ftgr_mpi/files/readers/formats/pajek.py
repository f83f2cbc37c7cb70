"""Pajek. NetworkX's parser merges nodes of one label, and takes a second section for an edge."""

import re

import numpy as np

from ftgr_mpi.base import limits
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import NUMBER, whole_number
from ftgr_mpi.base.phrases import quoted
from ftgr_mpi.files.readers.cells import COMMENT_MARKS
from ftgr_mpi.files.readers.formats.numbered import declared_graph, node_number
from ftgr_mpi.files.readers.input import Input
from ftgr_mpi.model.graph import Graph
from ftgr_mpi.model.ids import Ids

_SECTIONS = ("*network", "*vertices", "*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")
_ABOUT_NODES = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")
_LABEL = re.compile(r'\s*\S+\s+(?:"((?:[^"\\]|\\.)*)"|(\S+))')


def read_pajek(source: Input) -> Graph:
    n = first_mode = row = 0
    section = ""
    labels: dict[int, str] = {}
    ends: list[int] = []
    for number, line in enumerate(source.text().split("\n"), 1):
        cells = line.split()
        if not cells or cells[0].startswith(COMMENT_MARKS):
            continue
        if cells[0][0] == "*":
            place, mark, row = source.line(number), cells[0].lower(), 0
            if mark == "*vertices" and section in _ABOUT_NODES:
                continue
            if (section := mark) not in _SECTIONS + _ABOUT_NODES:
                raise InputError(f"{place}: the Pajek section {quoted(cells[0])} is not read")
            if section in ("*network", "*vertices") and n:
                raise InputError(f"{place}: the file holds several graphs; keep one")
            if section == "*vertices":
                n, first_mode, *_ = (
                    whole_number(c, f"{place}: the count") for c in [*cells[1:3], 0, 0]
                )
                limits.check_nodes(n, source.name)
        elif section == "*vertices":
            if (node := node_number(cells[0], n, source, number)) in labels:
                raise InputError(f"{source.line(number)}: node {node} is repeated")
            label = _LABEL.match(line)
            labels[node] = (label[2] or label[1].replace('\\"', '"')) if label else ""
        elif section == "*matrix":
            row += 1
            if len(cells) != n - first_mode or row > n or not all(map(NUMBER.fullmatch, cells)):
                raise InputError(
                    f"{source.line(number)}: expected a row of {n - first_mode} numbers"
                )
            for other, cell in enumerate(cells, first_mode + 1):
                ends += [row, other] if float(cell) else []
        elif section in ("*edgeslist", "*arcslist") or (
            section in ("*edges", "*arcs") and cells[1:]
        ):
            listed = cells if section.endswith("list") else cells[:2]
            node, *others = (node_number(cell.lstrip("-"), n, source, number) for cell in listed)
            for other in others:
                ends += [node, other]
        elif section not in _ABOUT_NODES:
            raise InputError(
                f"{source.line(number)}: Pajek has no such line as {quoted(line)} here"
            )
    pairs = np.array(ends, dtype=np.int64).reshape(-1, 2)
    if not any(labels.values()):
        return Graph(Ids.numbered(n), pairs)
    limits.check_memory(300 * n, f"reading {source.name}")
    keys = list(map(str, range(1, n + 1)))
    return declared_graph(source, keys, [labels.get(int(key), key) for key in keys], pairs - 1)
