"""Delimited tables with a header, as spreadsheets and scripts really save them."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import NUMBER
from ftgr_mpi.base.phrases import quoted
from ftgr_mpi.files.readers.cells import COMMENT_MARKS, split_line, split_rows
from ftgr_mpi.files.readers.source import Source

_DELIMITERS = ("\t", ";", ",", "|", " ")
_HEADER_WITHIN = 200  # lines
_LONGEST_HEADER = 20_000  # characters; a longer line is a pasted list


IsHeader: TypeAlias = Callable[[list[str]], bool]  # given normalized names


class Header(NamedTuple):
    line: int  # 0 if the names are keys, and stand on no line
    delimiter: str
    titles: list[str]  # as written


@dataclass
class Table:
    source: Source
    header: Header | None
    columns: list[list[str]]
    lines: Sequence[int]  # of each row

    @property
    def names(self) -> list[str]:
        return list(map(normalize, self.header.titles)) if self.header else []

    def place(self, row: int) -> str:
        return self.source.line(self.lines[row])

    def position(self, names: Collection[str]) -> int | None:
        """Of the column with the first of these names that the header has."""
        own = self.names
        for name in names:
            if self.header and own.count(name) > 1:
                raise InputError(f"{self.source.line(self.header.line or 1)}: two {name} columns")
            if name in own:
                return own.index(name)
        return None

    def column(self, names: Collection[str]) -> list[str] | None:
        position = self.position(names)
        return None if position is None else self.columns[position]


def normalize(name: str) -> str:
    """Header names are compared without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def find_table(
    source: Source, text: str, is_header: IsHeader, in_comments: bool = False
) -> Table | None:
    """The table under the header that `find_header` finds, if there is one."""
    if (header := find_header(text, is_header, in_comments)) is None:
        return None
    *above, _, body = (text + "\n").split("\n", header.line)
    for number, line in enumerate(above, 1):
        if line.strip(",;| \t") and not line.lstrip().startswith((*COMMENT_MARKS, "sep=")):
            source.notes.append(
                f"{source.line(number)}: {quoted(line)} and all else above the header on line "
                f"{header.line} was skipped as a title; move any rows below the header"
            )
            break
    columns, lines = split_rows(source, body, header.delimiter, len(header.titles), header.line + 1)
    return Table(source, header, columns, lines)


def find_header(text: str, is_header: IsHeader, in_comments: bool = False) -> Header | None:
    """The last header-like line that comes before the data, and does not repeat another.

    With `in_comments`, a comment can be the header, as numpy.savetxt writes it.
    """
    found, is_found_in_comment = None, False
    lines = text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN]
    for number, line in enumerate(lines, 1):
        if len(line) > _LONGEST_HEADER:
            break
        is_comment = line.lstrip().startswith(COMMENT_MARKS)
        if is_comment and not in_comments:
            continue
        bare = line.lstrip(" \t#%/") if is_comment else line
        if split := _as_header(bare, is_header, is_comment, lines[number : number + 5]):
            if found and not is_found_in_comment and found.titles == split[1]:
                break
            found = Header(number, *split)
            in_comments = is_found_in_comment = is_comment
            if not is_comment and not any(is_header([normalize(title)]) for title in split[1]):
                break  # a title may hold one of the names sought, but hardly several
        elif not is_comment and _looks_like_data(line, after_header=found is not None):
            break
    return found


def _as_header(
    line: str, is_header: IsHeader, is_comment: bool, below: list[str]
) -> tuple[str, list[str]] | None:
    """The delimiter and the column names, if the line is a header."""
    delimiters = [delimiter for delimiter in _DELIMITERS if delimiter in line]
    if not set(delimiters) - {" "}:  # "node degree" may head one column or two
        is_spaced = _heads(below, " ", line.split(), is_comment=False)
        delimiters.insert(len(delimiters) * is_spaced, ",")
    for delimiter in delimiters:
        titles = split_line(line, delimiter, strict=False)
        names = list(map(normalize, titles))
        if not is_header(names):
            continue
        # A comment or a title may mention a column's name; it has more words than a header.
        is_prose = (is_comment or delimiter == " ") and not _all_needed(names, is_header)
        if is_prose and not _heads(below, delimiter, names, is_comment):
            continue
        if not (is_comment and len(names) == 1):
            return delimiter, titles
    return None


def _all_needed(names: list[str], is_header: IsHeader) -> bool:
    """Whether a line is a header with at most an ID column to spare."""
    spare = [name for i, name in enumerate(names) if is_header(names[:i] + names[i + 1 :])]
    return all(name in ("", "id", "node", "seed", "weight", "count") for name in spare)


def _heads(below: list[str], delimiter: str, names: list[str], is_comment: bool) -> bool:
    """Whether the next lines have a cell under each name."""
    lines = (line for line in below if line.strip() and not line.startswith(COMMENT_MARKS))
    rows = [split_line(line, delimiter, strict=False) for line in lines]
    if {len(row) for row in rows} != {len(names)} or below[0].startswith(COMMENT_MARKS):
        return False
    if is_comment and delimiter == " ":  # any sentence may stand over a wrapped list
        return names[0] in ("id", "node") and len({row[0] for row in rows}) == len(rows) > 2
    return True


def _looks_like_data(line: str, after_header: bool) -> bool:
    """A title may hold a number, and so may a row of words; only a header tells them apart."""
    if after_header:
        return any(NUMBER.fullmatch(cell.strip('" ')) for cell in re.split(r"[,;|\t]", line))
    cells = re.split(r"[,;|\s]+", line.strip(",;| \t[]()"))
    return all(map(NUMBER.fullmatch, cells))
