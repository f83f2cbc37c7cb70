"""Whether the first row of an edge list is a header, when its names are not ones that we know."""

import re
from dataclasses import replace
from itertools import pairwise

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import NUMBER, plain_naturals
from ftgr_mpi.base.phrases import option, quoted
from ftgr_mpi.files.readers.column_names import names_degrees, names_ends
from ftgr_mpi.files.readers.input import Input, no_header
from ftgr_mpi.files.readers.sheet import TextSheet
from ftgr_mpi.files.readers.table import Header, IsHeader, Table, normalize
from ftgr_mpi.model.ids import Ids

_SAMPLED_ROWS = 1000
_END_STEMS = ("source", "src", "from", "target", "dest", "dst", "to")
_PAIRED_ENDINGS = {("1", "2"), ("a", "b"), ("u", "v"), ("i", "j"), ("x", "y")}
_HEADER_WORDS = {
    *("id", "node", "vertex", "name", "user", "source", "target", "src", "dst", "from", "to"),
    *("start", "end", "head", "tail", "parent", "child", "follower", "followee", "followed"),
    *("citing", "cited", "ego", "alter", "friend", "neighbor", "neighbour", "caller", "callee"),
    *("friends", "neighbors", "neighbours"),
}


def header_test(source: Input) -> IsHeader:
    """Known names make a header, except node1 and node2 where such are the IDs."""
    opening = "" if source.is_npy else source.opening
    are_ids = not source.header and len(re.findall(r"(?i)node[-_ ]?[0-9]", opening)) > 2
    return lambda names: names_ends([n for n in names if not (are_ids and n == "node1")])


def with_any_header(source: Input, table: Table) -> Table:
    first = [column[0] for column in table.columns]
    if header := _header_in_comment(source, table):
        return replace(table, header=header)
    if len(table.lines) == 1:
        return table
    shown = f"{table.place(0)}: {quoted(' '.join(first))}"
    if first[0] == "" or _is_header(table, first):
        if first[0]:
            source.notes.append(
                f"{shown} was read as a header; if it is an edge, use {no_header()}"
            )
        rest = [column[1:] for column in table.columns]
        return Table(source, Header(table.lines[0], "", first), rest, table.lines[1:])
    if _are_words_over_numbers(table, first):
        raise InputError(
            f"{shown} could be a header or an edge; say which with {option('header', True)} or "
            f"{no_header()}"
        )
    if doubt := _other_reading(source, table, first):
        source.notes.append(
            f"{shown} was read as an edge; if {doubt}, use {option('header', True)}"
        )
    return table


def doubt_later_headers(
    source: Input, table: Table, ids: Ids, first: list[str], second: list[str]
) -> None:
    """Files that were joined may spell their headers in different ways."""
    if not ids.are_texts or source.is_verbatim:
        return
    names: set[str] = set()
    for stem in (case(stem) for stem in _END_STEMS for case in (str, str.title, str.upper)):
        start, stop = ids.labels.searchsorted([stem, stem + "~"])  # the IDs are in order
        names.update(ids.labels[start:stop])
    for row, ends in enumerate(zip(first, second, strict=True) if len(names) > 1 else ()):
        if names.issuperset(ends) and names_ends(list(map(normalize, ends))):
            source.notes.append(
                f"{table.place(row)}: {quoted(' '.join(ends))} was read as an edge; if it is a "
                "header, remove it"
            )
            return


def are_paired(first: str, second: str) -> bool:
    """Whether two names are as V1 and V2, or tree_a and tree_b, or user1_id and user2_id."""
    differences = [pair for pair in zip(first, second, strict=False) if pair[0] != pair[1]]
    return len(first) == len(second) and len(differences) == 1 and differences[0] in _PAIRED_ENDINGS


def _header_in_comment(source: Input, table: Table) -> Header | None:
    """The line above the first row, if it names the ends, as numpy.savetxt and SNAP write it."""
    number = table.lines[0] - 1
    if not isinstance(source.sheet, TextSheet) or not 0 < number <= source.opening.count("\n"):
        return None
    titles = source.sheet.split(source.opening.split("\n")[number - 1].lstrip("#%/ \t"))
    neighbours = pairwise(map(normalize, titles))  # so not "edges from a to b"
    is_header = len(titles) == len(table.columns) and any(map(names_ends, map(list, neighbours)))
    return Header(number, source.sheet.delimiter, titles) if is_header else None


def _is_header(table: Table, first: list[str]) -> bool:
    below = [column[1:_SAMPLED_ROWS] for column in table.columns]
    if first == [str(number) for number in range(len(first))]:  # pandas' names for unnamed columns
        return not any(map(NUMBER.fullmatch, below[0] + below[1]))
    if any(map(NUMBER.fullmatch, first)):
        return False
    if any(map(_is_word_over_numbers, first[2:], below[2:])):
        return True
    if _recurs(table, first):
        return False
    names = list(map(normalize, first))
    if names[:2] == ["u", "v"] or names_degrees(names):
        return True
    if _are_words_over_numbers(table, first):
        return len(table.lines) > 3 or are_paired(*names[:2]) or _are_header_words(first)
    shapes = {_shape(cell) for cell in below[0] + below[1]}
    if _shape(first[0]) in shapes or _shape(first[1]) in shapes:
        return False
    is_paired = are_paired(*names[:2]) and (len(names[0]) > 1 or names[0] == "i")
    return is_paired or _are_header_words(first)


def _are_header_words(first: list[str]) -> bool:
    words = (re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", cell) for cell in first[:2])
    return all(_HEADER_WORDS.intersection(map(str.lower, cell)) for cell in words)


def _shape(cell: str) -> str:
    """What IDs such as user_17 and user_23, or rack_a and rack_c, have in common."""
    return re.sub(r"[0-9]+", "0", cell)[:-1].lower()


def _recurs(table: Table, first: list[str]) -> bool:
    """Whether an end of the first row is also that of a different row."""
    starts, ends = table.columns[:2]
    if first[0] in ends or first[1] in starts:
        return True
    return any((a == first[0]) != (b == first[1]) for a, b in zip(starts, ends, strict=True))


def _is_word_over_numbers(word: str, below: list[str]) -> bool:
    is_word = bool(re.search(r"[^\W\d_]", word)) and word.lower() not in (
        "na",
        "nan",
        "inf",
        "none",
    )
    return is_word and any(below) and all(map(NUMBER.fullmatch, filter(None, below)))


def _are_words_over_numbers(table: Table, first: list[str]) -> bool:
    return not any(map(NUMBER.fullmatch, first[:2])) and all(
        _is_word_over_numbers(column[0], column[1:_SAMPLED_ROWS]) for column in table.columns[:2]
    )


def _other_reading(source: Input, table: Table, first: list[str]) -> str | None:
    if names_ends(list(map(normalize, first))):
        return "it is a header"
    if (counts := plain_naturals(first[:3])) is not None:
        rows = len(table.lines) - 1
        if rows in (counts[1], counts[-1], 2 * counts[1]) and rows > 1:
            ends = plain_naturals(table.columns[0][1:] + table.columns[1][1:])
            if ends is not None and ends.max() <= max(counts[:-1]):
                return "it counts the nodes and the edges"
        is_csv = source.sheet.delimiter == "," or source.suffix == ".tsv"
        is_like_pandas = is_csv and counts.tolist() == list(range(len(counts)))
        return "it is pandas' names for the columns" if is_like_pandas else None
    return (
        None if any(map(NUMBER.fullmatch, first[:2])) or _recurs(table, first) else "it is a header"
    )
