"""Splitting delimited text into cells."""

import csv
import re
from collections.abc import Sequence

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import NUMBER
from ftgr_mpi.base.phrases import quoted
from ftgr_mpi.files.readers.source import Source

COMMENT_MARKS = ("#", "%", "//")
MARKED_ID = r"(?:[#%]+[^\s#%=*,;|-]|//[^\s/,;|])"  # starts as a comment does, and as no rule does
ID_OR_COMMENT = (
    "could be an ID or a comment; put an ID in double quotes, or a space after a comment's mark"
)
_SPACES = " \t\xa0\u3000"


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
            row = split_line(line, delimiter)
        except csv.Error as error:
            raise InputError(f"{source.line(number)}: broken quoting ({error})") from None
        if not any(row):
            continue
        if any(row[width:]):
            raise InputError(f"{source.line(number)}: {len(row)} fields, but {width} above")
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


def split_line(line: str, delimiter: str, strict: bool = True) -> list[str]:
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


def _refuse_row_like_comment(line: str, delimiter: str, width: int, place: str) -> None:
    cells = split_line(line, delimiter, strict=False)
    if len(cells) == width > 1 and re.match(MARKED_ID, line) and any(map(NUMBER.fullmatch, cells)):
        raise InputError(f"{place}: {quoted(cells[0])} {ID_OR_COMMENT}")
