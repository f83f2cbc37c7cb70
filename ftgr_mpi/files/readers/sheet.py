"""Rows of cells, before it is known what they mean or whether the first is a header."""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import TypeAlias

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import NUMBER
from ftgr_mpi.base.phrases import quoted
from ftgr_mpi.files.readers import cells
from ftgr_mpi.files.readers.cells import COMMENT_MARKS, split_line
from ftgr_mpi.files.readers.source import Source
from ftgr_mpi.files.readers.table import Header, IsHeader, Table, find_header, find_table, normalize

Row: TypeAlias = tuple[int, list[str]]  # its line, and its cells

_SAMPLED_ROWS = 200
_ATTRIBUTES = re.compile(r"[ \t,;|]\{(['\"].*)?\}[ \t]*$", re.MULTILINE)  # as NetworkX appends them


class Sheet:
    """Rows that another syntax has split already, such as JSON or a printed table."""

    def __init__(
        self,
        source: Source,
        rows: Sequence[Row],
        header: Header | None = None,
        suggested_format: str | None = None,
    ) -> None:
        self.source = source
        self.header = header  # if the syntax sets it apart from the rows
        self.suggested_format = suggested_format
        self.delimiter = ""
        self._rows = rows

    def rows(self) -> Iterator[Row]:
        return iter(self._rows)

    @cached_property
    def sample(self) -> list[list[str]]:
        """The cells of the first rows."""
        return [row for _, row in islice(self.rows(), _SAMPLED_ROWS)]

    def find_header(self, is_header: IsHeader, in_comments: bool = False) -> Header | None:
        is_found = self.header and is_header(list(map(normalize, self.header.titles)))
        return self.header if is_found else None

    def find_table(self, is_header: IsHeader, in_comments: bool = False) -> Table | None:
        return self.table(False) if self.find_header(is_header) else None

    def table(
        self, has_header: bool, expected: str = "rows of one length", hint: str = ""
    ) -> Table:
        """`expected` and `hint` go into the refusal of a row of another length."""
        rows, header = self.rows(), self.header
        if has_header and not header and (top := next(rows, None)):
            header = Header(top[0], self.delimiter, top[1])
        first: list[str] = []
        every: list[str] = []
        lines: list[int] = []
        for line, row in rows:
            first = first if lines else row
            lines.append(line)
            if len(row) != len(first):
                raise InputError(
                    f"{self.source.line(line)}: expected {expected}, not {quoted(' '.join(row))} "
                    f"after {quoted(' '.join(first))} at {self.source.unit} {lines[0]}{hint}"
                )
            every += row
        width = len(first or (header.titles if header else ()))
        if header:
            header = header._replace(titles=(header.titles + [""] * width)[:width])
        return Table(self.source, header, [every[at::width] for at in range(width)], lines)


class ColumnSheet(Sheet):
    """Named columns, as JSON has them."""

    def __init__(self, source: Source, titles: list[str], columns: list[list[str]]) -> None:
        super().__init__(source, (), Header(0, "", titles))
        self._columns = columns

    def rows(self) -> Iterator[Row]:
        return enumerate(map(list, zip(*self._columns, strict=True)), 1)

    def table(self, has_header: bool, expected: str = "", hint: str = "") -> Table:
        count = max(map(len, self._columns), default=0)
        return Table(self.source, self.header, self._columns, range(1, count + 1))


class TextSheet(Sheet):
    """Lines of delimited text, which are split only as far as they are asked for."""

    def __init__(self, source: Source) -> None:
        super().__init__(source, ())
        opening = islice(_data_lines(_without_attributes(source.opening)), _SAMPLED_ROWS)
        self.opening = list(opening) or list(islice(self.lines(), _SAMPLED_ROWS))
        self.delimiter = _delimiter([line for _, line in self.opening], source.suffix)
        self._has_trailing_mark = all(
            line.rstrip().endswith(self.delimiter) for _, line in self.opening
        )

    def lines(self) -> Iterator[tuple[int, str]]:
        return _data_lines(self._text)

    def rows(self) -> Iterator[Row]:
        return ((number, self.split(line)) for number, line in self.lines())

    @cached_property
    def sample(self) -> list[list[str]]:
        return [self.split(line) for _, line in self.opening]

    def split(self, line: str) -> list[str]:
        if self.delimiter not in " \t":
            line = line.rstrip().removesuffix(self.delimiter) if self._has_trailing_mark else line
            return split_line(line, self.delimiter, strict=False) or line.split(self.delimiter)
        line = re.sub(r"\s#\s.*", "", line).strip() if "#" in line else line.strip()
        if '"' in line and (row := split_line(line, "\t" if "\t" in line else " ", strict=False)):
            return row
        words = line.split()
        is_tabbed = "\t" in line and not (" " in line and all(map(NUMBER.fullmatch, words)))
        return re.split(r" *\t\s*", line) if is_tabbed else words

    def find_header(self, is_header: IsHeader, in_comments: bool = False) -> Header | None:
        return find_header(self.source.opening, is_header, in_comments)

    def find_table(self, is_header: IsHeader, in_comments: bool = False) -> Table | None:
        return find_table(self.source, self._text, is_header, in_comments)

    def table(
        self, has_header: bool, expected: str = "rows of one length", hint: str = ""
    ) -> Table:
        widths = list(map(len, self.sample))
        if not widths or max(widths) > widths[0] or (has_header and widths[1:2] != widths[:1]):
            return super().table(has_header, expected, hint)
        number = self.opening[0][0]
        *_, line, rest = (self._text + "\n").split("\n", number)
        first = self.split(line)
        header = Header(number, self.delimiter, first) if has_header else None
        number, body = number + has_header, (rest if has_header else f"{line}\n{rest}").rstrip("\n")
        if self.delimiter not in " \t":
            split = cells.split_rows(self.source, body, self.delimiter, len(first), number)
            return Table(self.source, header, *split)
        is_simple = "#" not in body and (self.delimiter == "\t" or "\t" not in body)
        if is_simple and (tidy := cells.split_tidy(body, self.delimiter, len(first))):
            return Table(self.source, header, tidy, range(number, number + len(tidy[0])))
        return super().table(has_header, expected, hint)

    @cached_property
    def _text(self) -> str:
        return _without_attributes(self.source.text())


def _without_attributes(text: str) -> str:
    return _ATTRIBUTES.sub("", text) if "{" in text else text


def _data_lines(text: str) -> Iterator[tuple[int, str]]:
    """The numbered lines that are neither empty nor comments."""
    for number, line in enumerate(text.split("\n"), 1):
        bare = line.strip()
        if bare.strip(",;|") and not bare.startswith(COMMENT_MARKS) and bare[:-1] != "sep=":
            yield number, line


def _delimiter(lines: list[str], suffix: str) -> str:
    undivided = re.compile(r'"[^"]*"|\[,\d+\]|\[\d+,\]')  # quoted text, and R's [,1] and [1,]
    lines = [undivided.sub("_", line).strip().replace(",\t", ",") for line in lines] or [""]
    divided = next((line for line in lines if re.search(r"[\s;,|]", line)), "")
    mark = next((mark for mark in "\t;,|" if mark in divided), " ")
    if mark in "\t " or suffix == ".csv":
        return mark
    # In "a,b c" the comma is part of an ID, unless other lines show that spaces divide nothing.
    spaces = [len(re.sub(rf" *[{mark}] *", mark, line).split()) for line in lines if mark in line]
    is_everywhere = len(spaces) == len(lines)
    return mark if spaces[0] == 1 or (is_everywhere and len(set(spaces)) > 1) else " "
