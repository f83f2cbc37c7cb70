"""Delimited tables with a header, as spreadsheets and scripts really save them."""

import csv
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import NUMBER, quoted
from ftgr_mpi.files.source import Source

COMMENT_MARKS = ("#", "%", "//")
_DELIMITERS = ("\t", ";", ",", "|", " ")
_SPACES = " \t\xa0\u3000"
_HEADER_WITHIN = 200  # lines
_LONGEST_HEADER = 20_000  # characters; a longer line is a pasted list


@dataclass
class Table:
    source: Source
    header_line: int
    delimiter: str
    names: list[str]  # normalized
    columns: list[list[str]]
    lines: Sequence[int]  # of each row

    def place(self, row: int) -> str:
        return self.source.line(self.lines[row])

    def column(self, names: Collection[str]) -> list[str] | None:
        """The column with the first of these names that the header has."""
        for name in names:
            if self.names.count(name) > 1:
                raise InputError(f"{self.source.line(self.header_line)}: two {name} columns")
            if name in self.names:
                return self.columns[self.names.index(name)]
        return None


def normalize(name: str) -> str:
    """Header names are compared without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def find_table(
    source: Source, text: str, is_header: Callable[[list[str]], bool], in_comments: bool = False
) -> Table | None:
    """The table under the last header-like line that comes before the data, if there is one.

    With `in_comments`, a comment can be the header, as numpy.savetxt writes it.
    """
    found = None
    for number, line in enumerate(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN], 1):
        if len(line) > _LONGEST_HEADER:
            break
        is_comment = line.lstrip().startswith(COMMENT_MARKS)
        if is_comment and not in_comments:
            continue
        if header := _as_header(
            line.lstrip(" \t#%/") if is_comment else line, is_header, is_comment
        ):
            found = number, *header
            in_comments = is_comment
        elif not is_comment and _looks_like_data(line, after_header=found is not None):
            break
    if found is None:
        return None
    number, delimiter, names = found
    body = "".join(text.split("\n", number)[number:])
    columns, lines = split_rows(source, body, delimiter, len(names), number + 1)
    return Table(source, number, delimiter, names, columns, lines)


def split_rows(
    source: Source, body: str, delimiter: str, width: int, first_line: int
) -> tuple[list[list[str]], Sequence[int]]:
    """The columns of a table's body, and the line of each row."""
    body = body.rstrip("\n")
    if (columns := split_tidy(body, delimiter, width)) is not None:
        return columns, range(first_line, first_line + len(columns[0]))
    cells: list[str] = []
    numbers = []
    lines = enumerate(body.split("\n"), first_line)
    for number, line in lines:
        if line.lstrip().startswith(COMMENT_MARKS):
            _refuse_row_like_comment(line.strip(), delimiter, width, source.line(number))
            continue
        try:
            while _has_open_quote(line, delimiter) and (more := next(lines, None)):
                line += "\n" + more[1]
            row = _split(line, delimiter)
        except csv.Error as error:
            raise InputError(f"{source.line(number)}: broken quoting ({error})") from None
        if not any(row):
            continue
        if any(row[width:]):
            raise InputError(f"{source.line(number)}: {len(row)} fields, but {width} in the header")
        cells += row[:width] + [""] * (width - len(row))
        numbers.append(number)
    return [cells[column::width] for column in range(width)], numbers


def split_tidy(body: str, delimiter: str, width: int) -> list[list[str]] | None:
    """The quick way, for a body of full rows with no comments, padding or quoted delimiters."""
    framed = f"\n{body}\n"
    if any(mark[0] in body and f"\n{mark}" in framed for mark in COMMENT_MARKS):
        return None
    if '"' in body:
        inside = "".join(body.split('"')[1::2])
        opening = framed.count(f'{delimiter}"') + framed.count('\n"')
        closing = framed.count(f'"{delimiter}') + framed.count('"\n')
        if (
            delimiter in inside
            or "\n" in inside
            or not 2 * opening == 2 * closing == body.count('"')
        ):
            return None
        body = body.replace('"', "")
        framed = f"\n{body}\n"
    for space in filter(body.__contains__, _SPACES):
        paddings = f"{space}\n", f"\n{space}", space + delimiter, delimiter + space
        if (space != delimiter or space == " ") and any(padding in framed for padding in paddings):
            return None
    # With all else taken out, a tidy body is the same few delimiters on every line.
    skeleton = body.encode().translate(None, bytes(set(range(256)) - {ord(delimiter), ord("\n")}))
    row = delimiter * (width - 1) + "\n"
    if skeleton + b"\n" != row.encode() * (body.count("\n") + 1) or f"\n{row}" in framed:
        return None
    cells = body.replace("\n", delimiter).split(delimiter)
    return [cells[column::width] for column in range(width)]


def _as_header(
    line: str, is_header: Callable[[list[str]], bool], is_comment: bool
) -> tuple[str, list[str]] | None:
    """The delimiter and the column names, if the line is a header."""
    delimiters = [delimiter for delimiter in _DELIMITERS if delimiter in line]
    for delimiter in delimiters if set(delimiters) - {" "} else [",", *delimiters]:
        names = [normalize(cell) for cell in _split(line, delimiter, strict=False)]
        if not is_header(names):
            continue
        # A comment or a title may mention a column's name; it has more words than a header.
        is_prose = (is_comment or delimiter == " ") and not _all_needed(names, is_header)
        if not is_prose and not (is_comment and len(names) == 1):
            return delimiter, names
    return None


def _split(line: str, delimiter: str, strict: bool = True) -> list[str]:
    if '"' in line:
        if delimiter == " ":
            line = line.replace("\t", " ").strip()
        else:
            line = re.sub(rf'"[ ]+(?={re.escape(delimiter)}|$)', '"', line)
        try:
            cells = next(
                csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True)
            )
        except csv.Error:
            if strict:
                raise
            return []
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    return [cell.strip() for cell in cells]


def _has_open_quote(line: str, delimiter: str) -> bool:
    if '"' not in line or len(line) > csv.field_size_limit():
        return False
    cells = next(csv.reader([line + "\n"], delimiter=delimiter, skipinitialspace=True))
    return line.count('"') % 2 == 1 and cells[-1].endswith("\n")


def _all_needed(names: list[str], is_header: Callable[[list[str]], bool]) -> bool:
    """Whether a line is a header with at most an ID column to spare."""
    spare = [name for i, name in enumerate(names) if is_header(names[:i] + names[i + 1 :])]
    return all(name in ("", "id", "node", "seed", "weight") for name in spare)


def _looks_like_data(line: str, after_header: bool) -> bool:
    """A title may hold a number, and so may a row of words; only a header tells them apart."""
    if after_header:
        return any(NUMBER.fullmatch(cell.strip('" ')) for cell in re.split(r"[,;|\t]", line))
    cells = re.split(r"[,;|\s]+", line.strip(",;| \t[]()"))
    return all(map(NUMBER.fullmatch, cells))


def _refuse_row_like_comment(line: str, delimiter: str, width: int, place: str) -> None:
    cells = _split(line, delimiter, strict=False)
    if len(cells) == width > 1 and re.match(r"[#%]\w", line) and any(map(NUMBER.fullmatch, cells)):
        raise InputError(
            f"{place}: {quoted(cells[0])} could be an ID or a comment; put an ID in double "
            "quotes, or a space after a comment's mark"
        )
