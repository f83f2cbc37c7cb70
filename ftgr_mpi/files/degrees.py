"""Degrees from plain text, a table, JSON or .npy."""

import re
from collections import Counter
from typing import Any

import numpy as np

from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import NUMBER, plain_naturals, quoted, whole_number
from ftgr_mpi.degrees.ids import Place, labels_from_text
from ftgr_mpi.degrees.sequence import Degrees, degree_array, label_values
from ftgr_mpi.files.source import Pairs, Source
from ftgr_mpi.files.table import Table, find_table, normalize

DEGREE_NAMES = ("degree", "degrees", "deg", "nodedegree")
ID_NAMES = ("id", "nodeid", "node", "ids", "nodes", "vertex", "name", "label", "peer", "host")
_INDEX_NAMES = ("", "unnamed0")  # what pandas calls its index
_TOTAL_NAMES = ("total", "totals", "grandtotal", "sum")
_COMMENT = re.compile(r"#.*|^[ \t]*(%|//).*", re.MULTILINE)
_GROUPED = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")  # one, or a thousand?


def parse_degrees(source: Source) -> Degrees:
    if source.is_npy:
        return _from_array(source)
    text = source.text()
    opening = text.lstrip()[:1]
    if opening == "<":
        raise InputError(f"{source.name}: this is XML; for a GraphML file, use --from-graph")
    if opening == "{" or (source.suffix == ".json" and opening) or re.match(r"\s*\[\s*[\[{]", text):
        return _from_json(source, source.json(text))
    if source.suffix in (".graph", ".metis", ".edgelist", ".edges"):
        raise InputError(f"{source.name}: this is named like a graph; use --from-graph")
    table = find_table(
        source, text, lambda names: any(name in DEGREE_NAMES for name in names), in_comments=True
    )
    return _from_table(table) if table else _from_plain(source, text)


def _from_array(source: Source) -> Degrees:
    array = source.array()
    if array.ndim == 0 or array.size != max(array.shape):
        raise InputError(
            f"{source.name}: expected one degree for each node, not the shape {array.shape}. "
            "If these are edges, use --from-graph."
        )
    return _from_values(source, None, array.ravel())


def _from_json(source: Source, document: Any) -> Degrees:
    if isinstance(document, Pairs):
        if (
            len(document) == 1
            and document[0][0] in DEGREE_NAMES
            and isinstance(document[0][1], list)
        ):
            return _from_json(source, document[0][1])
        labels = labels_from_text([label for label, _ in document])
        return _from_values(source, labels, [degree for _, degree in document])
    if not isinstance(document, list):
        raise InputError(f"{source.name}: expected a list of degrees, or an object of ID: degree")
    if document and all(isinstance(item, Pairs) for item in document):
        records = [item.as_dict(f"{source.name}, item {i}") for i, item in enumerate(document, 1)]
        ids = [str("" if record.get("id") is None else record["id"]) for record in records]
        degrees = [record.get("degree") for record in records]
        return _from_values(source, labels_from_text(ids) if any(ids) else None, degrees)
    return _from_values(source, None, document)


def _from_values(source: Source, labels: Array | None, values: Array | list[Any]) -> Degrees:
    def place(index: int) -> str:
        return f"{source.name}, item {index + 1}"

    return label_values(labels, degree_array(values, place), source.name, place, source.notes)


def _from_table(table: Table) -> Degrees:
    source = table.source
    cells = table.column(DEGREE_NAMES) or []
    degrees = _parse_cells(cells, table.place, decimal_comma=table.delimiter != ",")
    ids = table.column(ID_NAMES)
    if ids is None and table.names[0] in _INDEX_NAMES and not "".join(table.columns[0]).isdecimal():
        ids = table.columns[0] if any(table.columns[0]) else None  # an index of names
    if ids is None and any(name not in DEGREE_NAMES + _INDEX_NAMES for name in table.names):
        source.notes.append(f"{source.name} has no id column, so its nodes are 1..{len(degrees)}")
    if ids and normalize(ids[-1]) in _TOTAL_NAMES and 0 < 2 * int(degrees[-1]) == degrees.sum():
        raise InputError(f"{table.place(len(ids) - 1)}: this row is a sum, not a node; remove it")
    labels = None if ids is None else labels_from_text(ids)
    return label_values(labels, degrees, source.name, table.place, source.notes)


def _from_plain(source: Source, text: str) -> Degrees:
    if any(mark in text for mark in "#%/"):
        text = _COMMENT.sub("", text)
    if pasted := re.fullmatch(r"(\s*)(?:\w+\s*=\s*)?[\[(]([^\[\]()]*)[\])][\s;]*", text):
        text = pasted[1] + pasted[2]
    if any(mark in text for mark in ',;"'):
        text = re.sub(r"^[,; \t]+$", "", text, flags=re.MULTILINE)  # a spreadsheet's empty rows
        if gap := re.search(r"[,;][ \t]*[,;][ \t,;]*[^\s,;]|^[ \t]*[,;]|\"\"", text, re.MULTILINE):
            line = source.line_at(text, gap.start())
            raise InputError(f"{line}: a degree is empty, or the table needs a header: id,degree")
    spaced = text.replace(",", " ").replace(";", " ").replace('"', " ")
    cells = spaced.split()
    if cells and cells[0][0].isalpha():
        line = source.line_at(spaced, spaced.index(cells[0]))
        raise InputError(
            f"{line}: {quoted(cells[0])} is not a number, and no column is headed degree. "
            "For a graph file, use --from-graph."
        )
    is_one_a_line = len(spaced) <= len("".join(cells)) + spaced.count("\n")
    if cells and not pasted and not is_one_a_line:
        _refuse_columns(source, text, spaced)

    def place(index: int) -> str:
        counts = np.cumsum([len(line.split()) for line in spaced.split("\n")])
        return source.line(int(counts.searchsorted(index, side="right")) + 1)

    return label_values(None, _parse_cells(cells, place), source.name, place, source.notes)


def _refuse_columns(source: Source, text: str, spaced: str) -> None:
    """Several numbers to a line are a wrapped list, unless they look like something else."""
    widths = [len(line.split()) for line in spaced.split("\n")]
    tally = Counter(filter(None, widths))
    (width, rows), total = tally.most_common(1)[0], tally.total()
    is_grid = rows > 1 and (rows == total or (width == 2 and rows > total / 2 + 1))
    if is_grid and (width == 2 or (width > 2 and source.suffix in (".csv", ".tsv"))):
        raise InputError(
            f"{source.line(widths.index(width) + 1)}: {width} columns and no header. For IDs and "
            "degrees, add the header id,degree; for an edge list, use --from-graph; for degrees "
            "alone, put one on each line."
        )
    if tally[1] > total / 2 and (joined := re.search(r"[0-9]{1,20},[0-9]{1,20}", text)):
        line = source.line_at(text, joined.start())
        raise InputError(f"{line}: {joined[0]!r} could be one number or two; put one on each line")


def _parse_cells(cells: list[str], place: Place, decimal_comma: bool = False) -> Ints:
    if (plain := plain_naturals(cells)) is not None:
        return plain
    values = dict.fromkeys(cells, 0)  # degrees repeat, so parse each spelling once
    has_fixed_decimals = all(re.search(r"[.,]000$", cell) for cell in values)
    for cell in values:
        try:
            if not has_fixed_decimals and _GROUPED.fullmatch(cell):
                raise InputError(
                    f"the degree {quoted(cell)} is ambiguous; write it in digits alone"
                )
            dotted = cell.replace(",", ".")
            is_decimal = decimal_comma and NUMBER.fullmatch(dotted)
            values[cell] = whole_number(dotted if is_decimal else cell, "the degree")
        except InputError as error:
            raise InputError(f"{place(cells.index(cell))}: {error}") from None
    return np.fromiter(map(values.__getitem__, cells), dtype=np.int64, count=len(cells))
