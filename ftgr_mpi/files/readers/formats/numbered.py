"""Graph formats that say how many nodes there are, and number them from 1.

These are METIS, DIMACS, KONECT and Pajek. NetworkX has a parser for Pajek alone, which is not used:
it merges nodes that have the same label, and takes the heading of a second section for an edge.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import NUMBER, whole_number
from ftgr_mpi.base.phrases import quoted
from ftgr_mpi.files.readers.formats.declared import declared_graph
from ftgr_mpi.files.readers.formats.edge_list import is_bipartite, read_edge_list
from ftgr_mpi.files.readers.input import Input
from ftgr_mpi.files.readers.rows import NumberedRow
from ftgr_mpi.files.readers.table import COMMENT_MARKS
from ftgr_mpi.model.graph import Graph, are_mirrored
from ftgr_mpi.model.ids import Ids

_DIMACS_ABOUT_NODES = ("n", "v", "d", "x")  # lines of weights, coordinates and parameters
_KONECT_COUNTS = re.compile(r"(?m)^% ?([0-9]{1,18})[ \t]+([0-9]{1,18})[ \t]+([0-9]{1,18})[ \t]*$")

_PAJEK_PAIRS = ("edges", "arcs", "links")  # sections with an edge on each line
_PAJEK_LISTS = ("edgeslist", "arcslist")  # with a node and its neighbours on each line
_PAJEK_ABOUT_NODES = ("partition", "vector", "permutation", "cluster", "hierarchy")
_PAJEK_SKIPPED = (*_PAJEK_ABOUT_NODES, "description", "title")
PAJEK_SECTIONS = ("network", "vertices", "matrix", *_PAJEK_PAIRS, *_PAJEK_LISTS, *_PAJEK_SKIPPED)
_PAJEK_CELL = re.compile(r'"([^"\\]*(?:\\.[^"\\]*)*)"|(\S+)')  # in quotes, or else bare
_BYTES_PER_LABEL = 300


def read_metis(source: Input) -> Graph:
    """METIS: a header, then a line of neighbours for each node. A blank line is a node too.

    The header's flags say whether each line starts with the node's size and weights, and whether a
    weight follows each neighbour. All of those are skipped.
    """
    numbered = enumerate(source.text.split("\n"), 1)
    lines = [(at, line.split()) for at, line in numbered if not line.lstrip().startswith("%")]
    start = next((index for index, (_, cells) in enumerate(lines) if cells), None)
    if start is None:
        raise InputError(f"{source.name}: there are no nodes")
    place, header = source.line(lines[start][0]), lines[start][1]
    # The header is: nodes, edges, three flags as binary digits, and the weights of each node.
    flags = "".join(header[2:3]).zfill(3)
    if not 2 <= len(header) <= 4 or not re.fullmatch("[01]{3}", flags):
        raise InputError(f"{place}: expected a METIS header: nodes, edges, and a format if any")
    n, stated = _counts(header[:2], place)
    source.check_room(nodes=n)
    has_sizes, has_node_weights, has_edge_weights = map(int, flags)
    (node_weights,) = _counts(header[3:], place) or [1]
    skipped = has_sizes + has_node_weights * node_weights

    rows = lines[start + 1 :]
    listed = max((index for index, (_, cells) in enumerate(rows, 1) if cells), default=0)
    if len(rows) < n or listed > n:
        raise InputError(
            f"{place}: the header says {n} nodes, but {max(listed, len(rows) - 1)} lines follow"
        )
    pairs = []
    for node, (line, cells) in enumerate(rows[:n], 1):
        for cell in cells[skipped :: 1 + has_edge_weights]:
            pairs.append((node, _node_number(source, line, cell, n)))
    # Each edge must be listed from both of its ends.
    ends = np.array(pairs, dtype=np.int64).reshape(-1, 2)
    if not (is_mirrored := are_mirrored(ends)).all():
        node, other = ends[is_mirrored.argmin()]
        place = source.line(rows[node - 1][0])
        raise InputError(f"{place}: node {other} does not list {node} back")
    ends = ends[ends[:, 0] <= ends[:, 1]]
    if stated not in (len(ends), len(pairs) // 2):  # the two differ if there are loops
        raise InputError(f"{place}: the header says {stated} edges, but {len(ends)} are listed")
    return Graph(Ids.numbered(n), ends)


def read_dimacs(source: Input) -> Graph:
    """DIMACS: "p edge n m", then for each edge "e u v", or "a u v", or PACE's bare "u v"."""
    n, stated, place = None, 0, source.name
    ends = []
    for number, line in enumerate(source.text.split("\n"), 1):
        cells = line.split()
        if not cells or cells[0][0] in "c%#" or cells[0] in _DIMACS_ABOUT_NODES:
            continue
        if cells[0] == "p" and n is None and len(cells) >= 4:
            place = source.line(number)
            n, stated = _counts(cells[2:4], place)
            source.check_room(nodes=n)
            continue
        pair = cells[1:3] if cells[0] in ("e", "a") else cells
        if n is None or len(pair) != 2:
            expected = "p edge NODES EDGES" if n is None else "e NODE NODE"
            raise InputError(f"{source.line(number)}: expected {expected!r}, not {quoted(line)}")
        ends += [_node_number(source, number, cell, n) for cell in pair]
    _note_edge_count(source, place, stated, len(ends) // 2)
    return _numbered_graph(n or 0, ends)


def read_konect(source: Input) -> Graph:
    """An edge list whose comments may count the nodes, and may say that the graph is bipartite.

    A bipartite file starts with "% bip", and may go on with "% EDGES LEFT RIGHT".
    The counts bring in the isolated nodes. The two sides of a bipartite graph each count from 1,
    so the second is renumbered to follow the first.
    """
    graph = read_edge_list(source, are_ends_first=True)
    has_sides = is_bipartite(source)
    if not len(graph.ends) or not graph.ids.are_machine_integers or graph.ids.name(1) < 1:
        if has_sides:
            raise InputError(f"{source.name}: each side of a bipartite graph must count from 1")
        return graph
    ends = graph.ids.labels[graph.ends - 1]
    left, right = map(int, ends.max(axis=0))  # the size of each side
    is_counted = False
    if counts := _KONECT_COUNTS.search(source.opening):
        # KONECT puts the edges first. Network Repository keeps Matrix Market's banner and order.
        order = (3, 1, 2) if "matrixmarket" in source.opening[:30].lower() else (1, 2, 3)
        stated, *sides = map(int, counts.group(*order))
        _note_edge_count(source, source.line_at(source.opening, counts.start()), stated, len(ends))
        if left <= sides[0] and right <= sides[1]:
            (left, right), is_counted = sides, True
    if not has_sides and not is_counted:
        return graph
    n = left + right if has_sides else max(left, right)
    source.check_room(nodes=n)
    if has_sides:
        ends[:, 1] += left
        source.details.append(f"bipartite with sides 1..{left} and {left + 1}..{n}")
    return Graph(Ids.numbered(n), ends)


# Pajek. A line of *Vertices gives a node's *key* and its label, as in: 1 "Ann". Pajek's own keys
# are 1..n. Other programs count from 0, put labels in the edges, or leave out *Vertices.


class _Section(NamedTuple):
    """A heading such as "*Vertices 34" or "*Arcs :1 likes", and the text below it."""

    line: int
    name: str  # lower case; empty for the text above the first heading
    arguments: list[str]
    text: str  # from the end of the heading's line

    def rows(self) -> Iterator[NumberedRow]:
        for number, line in enumerate(self.text.split("\n"), self.line):
            cells = line.split()
            if not cells or cells[0].startswith(COMMENT_MARKS):
                continue
            if '"' in line:
                matches = _PAJEK_CELL.findall(line)
                cells = [bare or text.replace('\\"', '"') for text, bare in matches]
            yield number, cells


def read_pajek(source: Input) -> Graph:
    """A Pajek network (.net), or a project (.paj) that holds one network."""
    n, first_side = None, 0  # "*Vertices 32 18" is bipartite, with 18 nodes on the first side
    labels: dict[str, str] = {}  # by key
    ends: list[str] = []  # two for each edge, as written
    lines: list[int] = []  # one for each edge
    for above, section in pairwise(_pajek_sections(source)):
        place = source.line(section.line)
        # A partition or a vector counts its values in a *Vertices line, which starts no network.
        is_recount = above.name in _PAJEK_ABOUT_NODES and (n is not None or not any(above.rows()))
        if section.name in _PAJEK_SKIPPED or (section.name == "vertices" and is_recount):
            continue
        if section.name in ("network", "vertices") and (n is not None or ends):
            raise InputError(f"{place}: the file holds several graphs; keep one")
        if section.name == "vertices":
            sizes = section.arguments[:1] + list(filter(str.isdecimal, section.arguments[1:2]))
            n, first_side = [*_counts(sizes, place), 0, 0][:2]  # either may be left out
            labels = _pajek_labels(source, section, n)
            continue
        if section.name == "matrix":
            if "0" in labels:
                raise InputError(f"{place}: a matrix needs nodes counted from 1")
            n = n or next((len(cells) for _, cells in section.rows()), 0)
        for line, start, stop in _pajek_edges(source, section, n or 0, first_side):
            ends += start, stop
            lines.append(line)

    if n is None:
        if not ends:
            raise InputError(f"{source.name}: this Pajek file holds no network")
        source.details.append("no *Vertices, so only the nodes that have edges")
        labels = dict.fromkeys(ends, "")
    elif not labels:
        numbers = [
            _node_number(source, lines[index // 2], end.lstrip("-"), n)
            for index, end in enumerate(ends)
        ]
        return _numbered_graph(n, numbers)
    positions = _pajek_positions(source, labels, ends, lines)
    return declared_graph(source, list(labels), list(labels.values()), positions)


def _pajek_sections(source: Input) -> list[_Section]:
    """Split the file at its headings. The first section is the text above them all."""
    title, *parts = re.split(r"\n[^\S\n]*(\*.*)", "\n" + source.text)
    sections = [_Section(0, "", [], title)]
    for heading, text in zip(parts[::2], parts[1::2], strict=True):
        line = sections[-1].line + sections[-1].text.count("\n") + 1
        name, *arguments = re.findall(r"[^\s*:]+", heading.lower()) or [""]
        if name not in PAJEK_SECTIONS:
            shown = quoted(heading.split()[0])
            raise InputError(f"{source.line(line)}: the Pajek section {shown} is not read")
        sections.append(_Section(line, name, arguments, text))
    if first := next(sections[0].rows(), None):
        source.notes.append(
            f"{source.line(first[0])}: {quoted(' '.join(first[1]))} and all else above the first "
            "section was skipped as a title"
        )
    return sections


def _pajek_labels(source: Input, vertices: _Section, n: int) -> dict[str, str]:
    """Every node's label, or "", by its key. Empty if the nodes are just 1..n."""
    source.check_room(nodes=n)
    labels: dict[str, str] = {}
    for line, cells in vertices.rows():
        if (key := _without_zeros(cells[0])) in labels:
            raise InputError(f"{source.line(line)}: node {key} is repeated")
        labels[key] = cells[1] if len(cells) > 1 else ""
    if n in (0, len(labels)):
        return labels
    # Some nodes are not listed, so the keys must be 1..n. Those nodes are labelled by their keys.
    for line, cells in vertices.rows():
        _node_number(source, line, cells[0], n)
    if not any(labels.values()):
        return {}
    source.check_room(memory=_BYTES_PER_LABEL * n)
    return {key: labels.get(key, key) for key in map(str, range(1, n + 1))}


def _pajek_edges(
    source: Input, section: _Section, n: int, first_side: int
) -> Iterator[tuple[int, str, str]]:
    """The line and the two ends of each edge. Weights and colours are skipped."""
    for row, (line, cells) in enumerate(section.rows(), 1):
        if section.name in _PAJEK_PAIRS and len(cells) > 1:
            if cells[0].endswith(":") and cells[0][:-1].isdecimal() and len(cells) > 2:
                del cells[0]  # the number of a relation, as in "2: 5 7"
            yield line, cells[0], cells[1]
        elif section.name in _PAJEK_LISTS:
            node, *others = (cell.lstrip("-") for cell in cells)
            yield from ((line, node, other) for other in others)
        elif section.name == "matrix":  # if bipartite, it has the second side in its columns
            width = n - first_side
            if len(cells) != width or row > n or not all(map(NUMBER.fullmatch, cells)):
                raise InputError(f"{source.line(line)}: expected a row of {width} numbers")
            columns = enumerate(cells, first_side + 1)
            yield from ((line, str(row), str(other)) for other, cell in columns if float(cell))
        else:
            shown = quoted(" ".join(cells))
            raise InputError(f"{source.line(line)}: Pajek has no such line as {shown} here")


def _pajek_positions(
    source: Input, labels: dict[str, str], ends: list[str], lines: list[int]
) -> list[int]:
    """For each end, the position in `labels` of the node that it names."""
    position = {key: at for at, key in enumerate(labels)}
    with suppress(KeyError):  # nearly always, the ends are the keys as written
        return list(map(position.__getitem__, ends))
    if len(set(labels.values())) == len(labels):  # an edge may give a label, if it is no number
        named = enumerate(labels.values())
        position = {label: at for at, label in named if not label.isdecimal()} | position
    positions = []
    for index, end in enumerate(ends):
        key = end if end in position else _without_zeros(end.lstrip("-"))  # -7 is a negative tie
        if key not in position:
            place = source.line(lines[index // 2])
            raise InputError(f"{place}: {quoted(end)} is not a node of *Vertices")
        positions.append(position[key])
    return positions


def _without_zeros(key: str) -> str:
    """Pajek's 007 is the node 7."""
    return (key.lstrip("0") or "0") if key.isdecimal() else key


# Shared by the formats above.


def _numbered_graph(n: int, ends: list[int]) -> Graph:
    """The graph on 1..n. `ends` has two node numbers for each edge."""
    return Graph(Ids.numbered(n), np.array(ends, dtype=np.int64).reshape(-1, 2))


def _counts(cells: list[str], place: str) -> list[int]:
    return [whole_number(cell, f"{place}: the count") for cell in cells]


def _node_number(source: Input, line: int, cell: str, n: int) -> int:
    """The number in a cell, which is refused unless it is in 1..n."""
    if not (cell.isascii() and cell.isdigit() and len(cell) < 19 and 1 <= int(cell) <= n):
        raise InputError(f"{source.line(line)}: {quoted(cell)} is not a node in 1..{n}")
    return int(cell)


def _note_edge_count(source: Input, place: str, stated: int, listed: int) -> None:
    """A count that differs may mean that a download was cut short."""
    if listed not in (stated, stated / 2, stated * 2):  # some files count both directions
        source.notes.append(
            f"{place}: {stated:,} edges are announced, but {listed:,} are listed; check that the "
            "file is whole"
        )
