"""Rows of cells, before it is known what they mean or whether the first is a header.

`Rows` holds rows that have been split already. Its two subclasses give the same results more
cheaply for long input: `ColumnRows` keeps columns whole, and `TextRows` splits lines on demand.
"""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import Literal, TypeAlias

from ftgr_mpi.base.numbers import NUMBER
from ftgr_mpi.base.phrases import quoted
from ftgr_mpi.files.readers import table
from ftgr_mpi.files.readers.column_names import names_of
from ftgr_mpi.files.readers.source import Source
from ftgr_mpi.files.readers.table import (
    COMMENT_MARKS,
    Header,
    HeaderTest,
    Table,
    UnevenRowsError,
    split_line,
)

NumberedRow: TypeAlias = tuple[int, list[str]]  # the row's line or item, from 1, and its cells
NumberedLine: TypeAlias = tuple[int, str]
ImpliedFormat: TypeAlias = Literal["adjlist", "table", "histogram"] | None

_SAMPLED_ROWS = 200
_EVEN_ROWS = "rows of one length"
_ATTRIBUTES = re.compile(r"[ \t,;|]\{(['\"].*)?\}[ \t]*$", re.MULTILINE)  # as NetworkX appends them


class Rows:
    """Rows from a syntax such as JSON or a printed table. Iterating gives `NumberedRow`s.

    `header` is given if the syntax sets the header apart, and it is then not among the rows.
    `implied_format` is given if the syntax says what the rows mean, as `{"a": ["b"]}` does.
    """

    delimiter = ""

    def __init__(
        self,
        source: Source,
        rows: Sequence[NumberedRow],
        header: Header | None = None,
        implied_format: ImpliedFormat = None,
    ) -> None:
        self.source = source
        self.header = header
        self.implied_format = implied_format
        self._rows = rows

    def __iter__(self) -> Iterator[NumberedRow]:
        return iter(self._rows)

    @cached_property
    def sample(self) -> list[list[str]]:
        """The cells of the first rows, from which the format is recognized."""
        return [row for _, row in islice(self, _SAMPLED_ROWS)]

    def find_header(self, is_header: HeaderTest, in_comments: bool = False) -> Header | None:
        """The header, if there is one that passes the test."""
        return self.header if self.header and is_header(names_of(self.header.titles)) else None

    def find_table(self, is_header: HeaderTest, in_comments: bool = False) -> Table | None:
        """The table under the header that `find_header` finds, if it finds one."""
        return self.table(has_header=False) if self.find_header(is_header) else None

    def table(self, has_header: bool, expected: str = _EVEN_ROWS) -> Table:
        """Arrange the rows in columns. With `has_header`, the first row has the titles.

        `expected` describes the rows, for the refusal of one that has another length.
        """
        rows, header = iter(self), self.header
        if has_header and not header and (top := next(rows, None)):
            header = Header(top[0], self.delimiter, top[1])
        first: list[str] = []
        cells: list[str] = []
        lines: list[int] = []
        for line, row in rows:
            if not lines:
                first = row
            lines.append(line)
            if len(row) != len(first):
                raise UnevenRowsError(
                    f"{self.source.line(line)}: expected {expected}, not "
                    f"{quoted(' '.join(row))} after {quoted(' '.join(first))} at "
                    f"{self.source.unit} {lines[0]}"
                )
            cells += row
        width = len(first or (header.titles if header else ()))
        if header:
            header = header._replace(titles=(header.titles + [""] * width)[:width])
        return Table(self.source, header, [cells[at::width] for at in range(width)], lines)


class ColumnRows(Rows):
    """The rows of named columns of one length, as JSON has them."""

    def __init__(self, source: Source, titles: list[str], columns: list[list[str]]) -> None:
        super().__init__(source, (), Header(0, "", titles))
        self._columns = columns

    def __iter__(self) -> Iterator[NumberedRow]:
        return enumerate(map(list, zip(*self._columns, strict=True)), 1)

    def table(self, has_header: bool, expected: str = _EVEN_ROWS) -> Table:
        count = max(map(len, self._columns), default=0)
        return Table(self.source, self.header, self._columns, range(1, count + 1))


class TextRows(Rows):
    """The rows of delimited text. Empty lines and comments are left out."""

    def __init__(self, source: Source) -> None:
        super().__init__(source, ())
        opening = _data_lines(_without_attributes(source.opening))
        self.first_lines = list(islice(opening, _SAMPLED_ROWS))
        if not self.first_lines:  # comments fill the whole opening
            self.first_lines = list(islice(self.lines(), _SAMPLED_ROWS))
        texts = [line for _, line in self.first_lines]
        self.delimiter = _find_delimiter(texts, source.suffix)
        self._has_trailing_delimiter = all(line.rstrip().endswith(self.delimiter) for line in texts)

    def lines(self) -> Iterator[NumberedLine]:
        return _data_lines(self._text)

    def __iter__(self) -> Iterator[NumberedRow]:
        return ((number, self.split(line)) for number, line in self.lines())

    @cached_property
    def sample(self) -> list[list[str]]:
        return [self.split(line) for _, line in self.first_lines]

    def split(self, line: str) -> list[str]:
        """The cells of a line."""
        if self.delimiter not in " \t":
            if self._has_trailing_delimiter:
                line = line.rstrip().removesuffix(self.delimiter)
            return split_line(line, self.delimiter, strict=False) or line.split(self.delimiter)
        # Files mix tabs with spaces, so each line is judged by itself. It may end with a comment.
        line = re.sub(r"\s#\s.*", "", line).strip() if "#" in line else line.strip()
        if '"' in line and (row := split_line(line, "\t" if "\t" in line else " ", strict=False)):
            return row
        words = line.split()
        # Between tabs, a space is part of a cell, unless the line has only numbers.
        is_tabbed = "\t" in line and not (" " in line and all(map(NUMBER.fullmatch, words)))
        return re.split(r" *\t\s*", line) if is_tabbed else words

    def find_header(self, is_header: HeaderTest, in_comments: bool = False) -> Header | None:
        return table.find_header(self.source.opening, is_header, in_comments)

    def find_table(self, is_header: HeaderTest, in_comments: bool = False) -> Table | None:
        return table.find_table(self.source, self._text, is_header, in_comments)

    def table(self, has_header: bool, expected: str = _EVEN_ROWS) -> Table:
        """As `Rows.table`, but split the whole text at once if the first row sets the width."""
        widths = list(map(len, self.sample))
        if not widths or max(widths) > widths[0] or (has_header and widths[1:2] != widths[:1]):
            return super().table(has_header, expected)
        start = self.first_lines[0][0]
        *_, first_line, body = (self._text + "\n").split("\n", start)
        first = self.split(first_line)
        if has_header:
            header, start = Header(start, self.delimiter, first), start + 1
        else:
            header, body = None, f"{first_line}\n{body}"
        body = body.rstrip("\n")
        if self.delimiter not in " \t":
            split = table.split_columns(self.source, body, self.delimiter, len(first), start)
            return Table(self.source, header, *split)
        is_simple = "#" not in body and (self.delimiter == "\t" or "\t" not in body)
        if is_simple and (columns := table.split_tidy(body, self.delimiter, len(first))):
            return Table(self.source, header, columns, range(start, start + len(columns[0])))
        return super().table(has_header, expected)

    @cached_property
    def _text(self) -> str:
        return _without_attributes(self.source.text)


def _without_attributes(text: str) -> str:
    """Remove a dictionary such as {'weight': 2} from the end of each line."""
    return _ATTRIBUTES.sub("", text) if "{" in text else text


def _data_lines(text: str) -> Iterator[NumberedLine]:
    """The lines that are not empty, a comment, or Excel's "sep=;"."""
    for number, line in enumerate(text.split("\n"), 1):
        bare = line.strip()
        if bare.strip(",;|") and not bare.startswith(COMMENT_MARKS) and bare[:-1] != "sep=":
            yield number, line


def _find_delimiter(lines: list[str], suffix: str) -> str:
    """The delimiter of the first line that has any. A space stands for any white space."""
    undivided = re.compile(r'"[^"]*"|\[,\d+\]|\[\d+,\]')  # quoted text, and R's [,1] and [1,]
    lines = [undivided.sub("_", line).strip().replace(",\t", ",") for line in lines] or [""]
    divided = next((line for line in lines if re.search(r"[\s;,|]", line)), "")
    mark = next((mark for mark in "\t;,|" if mark in divided), " ")
    if mark in "\t " or suffix == ".csv":
        return mark
    # In "a,b c" either the comma or the space is part of an ID. The comma is the delimiter if
    # every line has one, and splitting at spaces would give rows of different lengths.
    widths = [len(re.sub(rf" *[{mark}] *", mark, line).split()) for line in lines if mark in line]
    is_everywhere = len(widths) == len(lines)
    return mark if widths[0] == 1 or (is_everywhere and len(set(widths)) > 1) else " "
