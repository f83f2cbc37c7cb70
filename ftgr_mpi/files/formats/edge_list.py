"""Edge lists: two IDs a line, a table with source and target columns, or an array."""

import re
from collections.abc import Sequence

from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import NUMBER, quoted
from ftgr_mpi.degrees.ids import Ids, Place, labels_from_text, sort_labels
from ftgr_mpi.files.source import Source
from ftgr_mpi.files.table import COMMENT_MARKS, find_table, split_rows, split_tidy

_END_NAMES = (
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("node1", "node2"),
    ("fromnodeid", "tonodeid"),
)


def _listing(labels: Array, place: Place) -> tuple[Ids, Ints]:
    """From the labels of all first ends followed by all second ends."""
    ids, _, numbers = sort_labels(labels, lambda index: place(index % (len(labels) // 2)))
    return ids, numbers.reshape(2, -1).T


def parse_edge_array(source: Source) -> tuple[Ids, Ints]:
    array = source.array()
    if array.ndim != 2 or array.shape[1] != 2 or array.dtype.kind not in "iuU":
        raise InputError(f"{source.name}: expected pairs of IDs, not {array.dtype} {array.shape}")
    labels = labels_from_text(list(map(str, array.T.ravel().tolist())))
    return _listing(labels, lambda row: f"{source.name}, row {row + 1}")


def parse_edge_list(source: Source, text: str) -> tuple[Ids, Ints]:
    if text.lstrip().startswith(("%%MatrixMarket", "{", "[", "*Vertices")):
        raise InputError(f"{source.name}: not an edge list, METIS or GraphML file")
    table = find_table(
        source, text, lambda names: any(set(ends) <= set(names) for ends in _END_NAMES)
    )
    if table:
        names = next(ends for ends in _END_NAMES if set(ends) <= set(table.names))
        first, second = (table.column([name]) or [] for name in names)
        lines = table.lines
    else:
        (first, second, *_), lines = _headless_columns(source, text)
        if _starts_with_words(first, second):
            if (first[0].lower(), second[0].lower()) != ("u", "v"):
                raise InputError(
                    f"{source.line(lines[0])}: {quoted(f'{first[0]} {second[0]}')} could be a "
                    "header or an edge; make the header source,target"
                )
            first, second, lines = first[1:], second[1:], lines[1:]
    return _listing(labels_from_text(first + second), lambda row: source.line(lines[row]))


def _headless_columns(source: Source, text: str) -> tuple[list[list[str]], Sequence[int]]:
    preamble = re.match(r"([ \t]*((#|%|//).*)?\n)*", text + "\n")
    start = preamble.end() if preamble else 0
    first_line, body = text.count("\n", 0, start) + 1, text[start:].rstrip()
    if "{" in body:  # NetworkX appends each edge's attributes
        body = re.sub(r"[ \t]+\{.*\}[ \t]*$", "", body, flags=re.MULTILINE)
    opening = body.partition("\n")[0].strip()
    delimiter = next((mark for mark in "\t;," if mark in opening), " ")
    if delimiter in " \t":
        if tidy := split_tidy(body, delimiter, 2):
            return tidy, range(first_line, first_line + len(tidy[0]))
    # In "a,b c" the comma is part of an ID, unless the file's name says otherwise.
    elif source.suffix == ".csv" or " " not in opening.replace(f"{delimiter} ", ""):
        return split_rows(source, body, delimiter, opening.count(delimiter) + 1, first_line)
    return _spaced_columns(source, body, first_line)


def _starts_with_words(first: list[str], second: list[str]) -> bool:
    """Whether the first row is the only one that is not made of numbers."""
    is_wordy = len(first) > 1 and not any(map(NUMBER.fullmatch, (first[0], second[0])))
    return is_wordy and all(map(NUMBER.fullmatch, first[1:] + second[1:]))


def _spaced_columns(
    source: Source, body: str, first_line: int
) -> tuple[list[list[str]], list[int]]:
    first, second, lines = [], [], []
    width = 0
    for number, line in enumerate(body.split("\n"), first_line):
        line = re.sub(r"\s#\s.*", "", line).strip()
        if not line or line.startswith(COMMENT_MARKS):
            continue
        cells = re.split(r" *\t\s*", line) if "\t" in line else line.split()
        width = width or len(cells)
        # A ragged line is an adjacency list, and a third word is an ID with a space in it.
        if len(cells) != max(2, width) or not all(map(NUMBER.fullmatch, cells[2:])):
            raise InputError(
                f"{source.line(number)}: expected two IDs, and any weights on every line alike, "
                f"not {quoted(line)}"
            )
        first.append(cells[0])
        second.append(cells[1])
        lines.append(number)
    return [first, second], lines
