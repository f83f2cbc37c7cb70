"""Graph formats that say how many nodes there are, and number them from 1.

These are METIS, DIMACS, KONECT and Pajek. NetworkX has a parser for Pajek alone, which is not used:
it merges nodes that have the same label, and takes the heading of a second section for an edge.
"""

import re

import numpy as np

from ftgr_mpi.base import limits
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import NUMBER, whole_number
from ftgr_mpi.base.phrases import quoted
from ftgr_mpi.files.readers.formats.declared import declared_graph
from ftgr_mpi.files.readers.formats.edge_list import is_bipartite, read_edge_list
from ftgr_mpi.files.readers.input import Input
from ftgr_mpi.files.readers.table import COMMENT_MARKS
from ftgr_mpi.model.graph import Graph
from ftgr_mpi.model.ids import Ids

_DIMACS_ABOUT_NODES = ("n", "v", "d", "x")  # lines of weights, coordinates and parameters
_KONECT_COUNTS = re.compile(r"(?m)^% ?([0-9]{1,18})[ \t]+([0-9]{1,18})[ \t]+([0-9]{1,18})[ \t]*$")

_PAJEK_PAIRS = ("edges", "arcs", "links")  # sections with an edge on each line
_PAJEK_LISTS = ("edgeslist", "arcslist")  # with a node and its neighbours on each line
_PAJEK_VALUES = ("partition", "vector", "permutation")  # with a *Vertices line of their own
_PAJEK_SKIPPED = (*_PAJEK_VALUES, "cluster", "hierarchy", "description", "title")
PAJEK_SECTIONS = ("network", "vertices", "matrix", *_PAJEK_PAIRS, *_PAJEK_LISTS, *_PAJEK_SKIPPED)
_PAJEK_CELL = re.compile(r'"((?:[^"\\]|\\.)*)"|(\S+)')
_BYTES_PER_LABEL = 300


def read_metis(source: Input) -> Graph:
    """METIS: a header, then a line of neighbours for each node. A blank line is a node too.

    The header's flags say whether each line starts with the node's size and weights, and whether a
    weight follows each neighbour. All of those are skipped.
    """
    numbered = enumerate(source.text().split("\n"), 1)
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
    limits.check_nodes(n, source.name)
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
    is_mirrored = np.isin(ends[:, 0] * (n + 1) + ends[:, 1], ends[:, 1] * (n + 1) + ends[:, 0])
    if not is_mirrored.all():
        node, other = ends[is_mirrored.argmin()]
        raise InputError(
            f"{source.line(rows[node - 1][0])}: node {other} does not list {node} back"
        )
    ends = ends[ends[:, 0] <= ends[:, 1]]
    if stated not in (len(ends), len(pairs) // 2):  # the two differ if there are loops
        raise InputError(f"{place}: the header says {stated} edges, but {len(ends)} are listed")
    return Graph(Ids.numbered(n), ends)


def read_dimacs(source: Input) -> Graph:
    """DIMACS: "p edge n m", then for each edge "e u v", or "a u v", or PACE's bare "u v"."""
    n, stated, place = None, 0, source.name
    ends = []
    for number, line in enumerate(source.text().split("\n"), 1):
        cells = line.split()
        if not cells or cells[0][0] in "c%#" or cells[0] in _DIMACS_ABOUT_NODES:
            continue
        if cells[0] == "p" and n is None and len(cells) >= 4:
            place = source.line(number)
            n, stated = _counts(cells[2:4], place)
            limits.check_nodes(n, source.name)
            continue
        pair = cells[1:3] if cells[0] in ("e", "a") else cells
        if n is None or len(pair) != 2:
            expected = "p edge NODES EDGES" if n is None else "e NODE NODE"
            raise InputError(f"{source.line(number)}: expected {expected!r}, not {quoted(line)}")
        ends += [_node_number(source, number, cell, n) for cell in pair]
    _note_edge_count(source, place, stated, len(ends) // 2)
    return Graph(Ids.numbered(n or 0), np.array(ends, dtype=np.int64).reshape(-1, 2))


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
    limits.check_nodes(n, source.name)
    if has_sides:
        ends[:, 1] += left
        source.details.append(f"bipartite with sides 1..{left} and {left + 1}..{n}")
    return Graph(Ids.numbered(n), ends)


def read_pajek(source: Input) -> Graph:
    """A Pajek network (.net), or a project (.paj) that holds one network."""
    network = _PajekNetwork(source)
    for number, line in enumerate(source.text().split("\n"), 1):
        line = line.strip()
        if line.startswith("*"):
            network.start_section(number, line)
        elif line and not line.startswith(COMMENT_MARKS):
            network.add_line(number, line)
    return network.graph()


class _PajekNetwork:
    """Collects the nodes and edges from a Pajek file's sections, each of which starts with *Name.

    Pajek itself calls the nodes 1..n. Other programs count from 0, refer to nodes by label, or
    leave out *Vertices, so the ends are kept as text until the whole file has been read.
    """

    def __init__(self, source: Input) -> None:
        self._source = source
        self._n: int | None = None  # as *Vertices announces it
        self._first_mode = 0  # in a bipartite network, the number of nodes on the first side
        self._vertices: dict[str, tuple[int, str]] = {}  # by key: the line, and the label or ""
        self._ends: list[tuple[int, str]] = []  # two for each edge: the line, and the key
        self._section = ""
        self._rows = 0  # lines read so far in the section

    def start_section(self, number: int, line: str) -> None:
        """Take a heading such as "*Vertices 34" or "*Arcs :1 likes"."""
        place = self._source.line(number)
        name, *arguments = re.findall(r"[^\s*:]+", line.lower()) or [""]
        if name == "vertices" and self._section in _PAJEK_VALUES and not self._rows:
            self._rows = 1  # this counts the values of that section, and starts no network
            return
        if name not in PAJEK_SECTIONS:
            raise InputError(f"{place}: the Pajek section {quoted(line.split()[0])} is not read")
        if name in ("network", "vertices") and (self._n is not None or self._ends):
            raise InputError(f"{place}: the file holds several graphs; keep one")
        self._section, self._rows = name, 0
        if name == "vertices":
            sizes = arguments[:1] + [cell for cell in arguments[1:2] if cell.isdecimal()]
            self._n, self._first_mode, *_ = [*_counts(sizes, place), 0, 0]
            limits.check_nodes(self._n, self._source.name)

    def add_line(self, number: int, line: str) -> None:
        """Take a line of the current section. Weights, positions and colours are skipped."""
        self._rows += 1
        if self._section in _PAJEK_SKIPPED:
            return
        cells = line.split()
        if '"' in line:
            matches = _PAJEK_CELL.findall(line)
            cells = [bare or text.replace('\\"', '"') for text, bare in matches]
        if self._section == "vertices":
            if cells[0] in self._vertices:
                raise InputError(f"{self._source.line(number)}: node {cells[0]} is repeated")
            self._vertices[cells[0]] = (number, "".join(cells[1:2]))
        elif self._section == "matrix":
            self._add_matrix_row(number, cells)
        elif self._section in _PAJEK_LISTS:
            node, *others = (cell.lstrip("-") for cell in cells)  # a minus marks a negative tie
            for other in others:
                self._ends += [(number, node), (number, other)]
        elif self._section in _PAJEK_PAIRS and len(cells) > 1:
            has_relation = len(cells) > 2 and re.fullmatch(r"\d+:", cells[0])  # as in "2: 5 7"
            self._ends += [(number, cell) for cell in (cells[1:3] if has_relation else cells[:2])]
        elif self._section:
            place = self._source.line(number)
            raise InputError(f"{place}: Pajek has no such line as {quoted(line)} here")
        elif self._rows == 1:
            self._source.notes.append(
                f"{self._source.line(number)}: {quoted(line)} and all else above the first "
                "section was skipped as a title"
            )

    def _add_matrix_row(self, number: int, cells: list[str]) -> None:
        """In a bipartite network, the rows are the first side, and the columns the second."""
        n = self._n or len(cells)
        width = n - self._first_mode
        if len(cells) != width or self._rows > n or not all(map(NUMBER.fullmatch, cells)):
            raise InputError(f"{self._source.line(number)}: expected a row of {width} numbers")
        if "0" in self._vertices:
            raise InputError(f"{self._source.line(number)}: a matrix needs nodes counted from 1")
        if self._n is None:
            self._n = n
        for other, cell in enumerate(cells, self._first_mode + 1):
            if float(cell):
                self._ends += [(number, str(self._rows)), (number, str(other))]

    def graph(self) -> Graph:
        """Find the node that each end names. The labels are the IDs if each node has its own."""
        source, n = self._source, self._n
        labels = {key: label for key, (_, label) in self._vertices.items()}
        if n is None:
            if not self._ends:
                raise InputError(f"{source.name}: this Pajek file holds no network")
            source.details.append("no *Vertices, so only the nodes that have edges")
            labels = dict.fromkeys((key for _, key in self._ends), "")
        elif n and len(labels) != n:  # unless every node is listed, their keys are 1..n
            listed = {
                _node_number(source, line, key, n): label
                for key, (line, label) in self._vertices.items()
            }
            if not any(listed.values()):
                numbers = [_node_number(source, line, key, n) for line, key in self._ends]
                return Graph(Ids.numbered(n), np.array(numbers, dtype=np.int64).reshape(-1, 2))
            limits.check_memory(_BYTES_PER_LABEL * n, f"reading {source.name}")
            labels = {str(node): listed.get(node, str(node)) for node in range(1, n + 1)}

        keys = [_without_zeros(key) for key in labels] if n else list(labels)
        position = {key: index for index, key in enumerate(keys)}
        if len(set(labels.values())) == len(keys):  # an edge may give a label, if it is no number
            names = enumerate(labels.values())
            position = {name: at for at, name in names if not name.isdecimal()} | position
        ends = []
        for line, key in self._ends:
            if (index := position.get(key if key in position else _without_zeros(key))) is None:
                raise InputError(f"{source.line(line)}: {quoted(key)} is not a node of *Vertices")
            ends.append(index)
        return declared_graph(source, keys, list(labels.values()), ends)


def _without_zeros(key: str) -> str:
    """Pajek's 007 is the node 7."""
    return (key.lstrip("0") or "0") if key.isdecimal() else key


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
