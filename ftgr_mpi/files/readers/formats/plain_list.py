"""Degrees alone: numbers in the order of the nodes."""

import re
from collections import Counter

import numpy as np

from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import option, quoted
from ftgr_mpi.files.readers.formats.long_list import parse_cells, scan_list
from ftgr_mpi.files.readers.input import Input
from ftgr_mpi.files.readers.literals import shortened
from ftgr_mpi.files.readers.records import is_flat
from ftgr_mpi.model.degrees import Degrees, degree_array, label_values

_COMMENT = re.compile(r"#.*|^[ \t]*(%|//).*", re.MULTILINE)
_PASTED = re.compile(r"(\s*)(?:\w+\s*=\s*)?[\[(]([^\[\](){}']*)(?:[\])][\s;]*)?")
_R_POSITION = re.compile(r"^ *\[([0-9]{1,9})\] ", re.MULTILINE)


def is_flat_list(source: Input) -> bool:
    return _is_printed_list(source) or is_flat(source.literal)


def _is_printed_list(source: Input) -> bool:
    """Whether the text starts as [3, 2, 1] does, or as R prints a vector."""
    opening = "" if source.is_npy else _COMMENT.sub("", source.opening)
    return bool(_PASTED.fullmatch(opening) or re.match(r"\s*\[1\] +[0-9]", opening))


def read_list(source: Input) -> Degrees:
    degrees = scan_list(source)
    if degrees is None:
        is_text = source.suffix != ".json" and _is_printed_list(source)
        if is_text or source.literal is None:
            degrees = _from_text(source)
        elif is_flat(source.literal):
            degrees = degree_array(source.literal, lambda i: f"{source.name}, item {i + 1}")
        else:
            raise InputError(f"{source.name}: expected a flat list of degrees")
    is_csv = source.suffix == ".csv" and not source.format
    if is_csv and re.match(r"0\n[0-9]", source.opening):
        source.notes.append(
            f"{source.line(1)}: 0 was read as a degree; if it is pandas' name for the column, "
            f"use {option('header', True)}"
        )
    return label_values(None, degrees, source.name, source.line)


def _from_text(source: Input) -> Ints:
    text = source.text()
    if any(mark in text for mark in "#%/"):
        text = _COMMENT.sub("", text)
    is_printed = False
    if re.match(r"\s*\[1\] ", text):
        text, is_printed = _without_positions(source, text), True
    elif pasted := _PASTED.fullmatch(text):
        if pasted.end(2) == len(text):
            raise InputError(f"{source.name}: the list is cut short: its bracket is not closed")
        text, is_printed = pasted[1] + pasted[2], True
    if "..." in text:
        raise shortened(source.line_at(text, text.index("...")))
    if any(mark in text for mark in ',;"'):
        text = re.sub(r"^[,; \t]+$", "", text, flags=re.MULTILINE)  # a spreadsheet's empty rows
        if gap := re.search(r"[,;][ \t]*[,;][ \t,;]*[^\s,;]|^[ \t]*[,;]|\"\"", text, re.MULTILINE):
            line = source.line_at(text, gap.start())
            raise InputError(
                f"{line}: a degree is empty, or the table needs a header: id,degree. For a graph "
                f"use {option('from_graph', True)}."
            )
    spaced = text.replace(",", " ").replace(";", " ").replace('"', " ")
    cells = spaced.split()
    if cells and cells[0][0].isalpha():
        raise InputError(
            f"{source.line_at(spaced, spaced.index(cells[0]))}: {quoted(cells[0])} is not a "
            "number, and no column is headed degree. Name the columns with "
            f"{option('columns', 'ID,DEGREE')}, or for a graph use {option('from_graph', True)}."
        )

    def place(index: int) -> str:
        counts = np.cumsum([len(line.split()) for line in spaced.split("\n")])
        return source.line(int(counts.searchsorted(index, side="right")) + 1)

    is_one_a_line = len(spaced) <= len("".join(cells)) + spaced.count("\n")
    if cells and not (is_printed or is_one_a_line or source.format):
        _doubt_columns(source, text, spaced)
    return parse_cells(cells, place)


def _without_positions(source: Input, text: str) -> str:
    """R starts each line with the position of its first value."""
    position = 1
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip():
            if not (mark := _R_POSITION.match(line)) or int(mark[1]) != position:
                raise InputError(
                    f"{source.line(number)}: expected R's vector to go on at [{position}]"
                )
            position += len(line.split()) - 1
    return _R_POSITION.sub("", text)


def _doubt_columns(source: Input, text: str, spaced: str) -> None:
    """Several numbers to a line are a wrapped list, unless they look like something else."""
    widths = [len(line.split()) for line in spaced.split("\n")]
    tally = Counter(filter(None, widths))
    (width, rows), total = tally.most_common(1)[0], tally.total()
    remedies = (
        f"For IDs and degrees, use {option('format', 'table')} or add the header id,degree; for a "
        f"graph, {option('from_graph', True)}; for degrees and their counts, "
        f"{option('format', 'histogram')}; for degrees alone, {option('format', 'list')}."
    )
    is_grid = rows > 1 and (rows == total or (width == 2 and rows > total / 2 + 1))
    if is_grid and (width == 2 or (width > 2 and source.suffix in (".csv", ".tsv"))):
        line = source.line(widths.index(width) + 1)
        raise InputError(f"{line}: {width} columns and no header. {remedies}")
    if tally[1] > total / 2 and (joined := re.search(r"[0-9]{1,20},[0-9]{1,20}", text)):
        line = source.line_at(text, joined.start())
        raise InputError(f"{line}: {joined[0]!r} could be one number or two; put one on each line")
    if total > 1 and max(tally) > 1:
        line = source.line(next(number for number, count in enumerate(widths, 1) if count > 1))
        source.notes.append(f"{line}: each number on a line was read as one degree. {remedies}")
