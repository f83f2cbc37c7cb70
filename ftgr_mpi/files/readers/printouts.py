"""Rows from text that is not plainly delimited: what pandas and R print, arrows and colons."""

import re
from itertools import chain

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import NUMBER
from ftgr_mpi.base.phrases import quoted
from ftgr_mpi.files.readers.column_names import names_ends
from ftgr_mpi.files.readers.literals import shortened
from ftgr_mpi.files.readers.sheet import Row, Sheet, TextSheet
from ftgr_mpi.files.readers.source import Source
from ftgr_mpi.files.readers.table import Header, normalize

_SHORTENED = re.compile(
    r"^(\.\.+ +\.\.[. ]*| +\.\.+ *|.*  \.\.\.  .*"  # by pandas
    r"| *\[ reached .*|# \S+ (with )?[\d,]+ more rows?.*)$",  # by R
    re.MULTILINE,
)
_SERIES_END = re.compile(r"^(?:Name: (.*?), )?(?:Length: \d+, )?dtype: \w+\s*\Z", re.MULTILINE)
_ARROW = re.compile(r"\s*([^\s,;]+?)\s*(?:<->|-->?|->|=>|→|\s-\s)\s*([^\s,;]+);?\s*")
_LISTING = re.compile(r"\s*([^\s,;:]+)\s*:(?:\s+(.*))?")
_RULE = re.compile(r"\s*\|?(\s*:?-{2,}:?\s*\|)+(\s*:?-+:?)?\s*")


def printed_sheet(plain: TextSheet, is_graph: bool, has_names: bool) -> Sheet | None:
    """`has_names` settles that lines of numbers are R's names over their values."""
    source = plain.source
    if cut := _SHORTENED.search(source.opening):
        raise shortened(source.line_at(source.opening, cut.start()))
    first = [line for _, line in plain.opening]
    if not first:
        return None
    if _SERIES_END.search(source.opening):
        return _series(source, list(plain.lines()))
    if first[1:] and _RULE.fullmatch(first[1]):
        return _markdown(source, list(plain.lines()))
    if _ARROW.fullmatch(first[0]) and len(plain.sample[0]) != 2:
        return _arrows(source, list(plain.lines()))
    if all(map(_LISTING.fullmatch, first)):
        return _listings(source, list(plain.lines()))
    if not is_graph and _is_named_vector(first, has_names):
        return _named_vector(source, list(plain.lines()))
    return _indexed(plain, first)


def _series(source: Source, lines: list[tuple[int, str]]) -> Sheet:
    footer = _SERIES_END.match(lines.pop()[1])
    rows = [(number, line.strip().rsplit(None, 1)) for number, line in lines]
    index_name = rows.pop(0)[1][0] if rows and len(rows[0][1]) == 1 else ""
    return Sheet(source, rows, Header(0, "", [index_name, (footer and footer[1]) or "0"]))


def _markdown(source: Source, lines: list[tuple[int, str]]) -> Sheet:
    (number, titles), _, *rows = (
        (number, [cell.strip() for cell in re.sub(r"^\s*\||\|\s*$", "", line).split("|")])
        for number, line in lines
    )
    return Sheet(source, rows, Header(number, "|", titles))


def _arrows(source: Source, lines: list[tuple[int, str]]) -> Sheet:
    rows = [(number, _match(_ARROW, "a -> b", source, number, line)) for number, line in lines]
    return Sheet(source, rows)


def _listings(source: Source, lines: list[tuple[int, str]]) -> Sheet:
    """A node, a colon, and its degree or its neighbours."""
    rows: list[Row] = []
    for number, line in lines:
        node, rest = _match(_LISTING, "a: b c", source, number, line)
        items = re.findall(r"[^\s,;]+", rest.strip().removeprefix("[").removesuffix("]"))
        rows.append((number, [node, *(item.strip("'\"") for item in items)]))
    return Sheet(source, rows, suggested_format="adjlist")


def _match(
    form: re.Pattern[str], example: str, source: Source, number: int, line: str
) -> list[str]:
    if not (match := form.fullmatch(line)):
        raise InputError(f"{source.line(number)}: expected {example!r}, not {quoted(line)}")
    return list(match.groups(""))


def _is_named_vector(lines: list[str], has_names: bool) -> bool:
    """R prints a line of names and a line of values in turn, aligned on the right."""
    has_title = len(lines) % 2 == 1 and lines[0].strip().isidentifier()  # as table() has
    names, values = lines[has_title::2], lines[has_title + 1 :: 2]
    if not values or len(names) != len(values) or len(values[0].split()) < 2:
        return False
    for above, below in zip(names, values, strict=True):
        edges = ([cell.end() for cell in re.finditer(r"\S+", line)] for line in (above, below))
        if next(edges) != next(edges) or not "".join(below.split()).isdecimal():
            return False
    if "".join(names[0].split()).isdecimal():
        return (has_title and names[0].endswith(" ")) or (has_names and len(names[0].split()) > 2)
    is_header = "degree" in names[0].lower() or names_ends(list(map(normalize, names[0].split())))
    return not has_title and not is_header


def _named_vector(source: Source, lines: list[tuple[int, str]]) -> Sheet:
    has_title = len(lines) % 2
    rows: list[Row] = []
    for (_, names), (number, values) in zip(
        lines[has_title::2], lines[has_title + 1 :: 2], strict=True
    ):
        if len(names.split()) != len(values.split()):
            raise InputError(f"{source.line(number)}: expected a value under each name")
        rows += [(number, list(pair)) for pair in zip(names.split(), values.split(), strict=True)]
    return Sheet(source, rows, suggested_format="histogram" if has_title else "table")


def _indexed(plain: TextSheet, first: list[str]) -> Sheet | None:
    """pandas and R start each row with its name, and give that column no title."""
    if len(first) < 2:
        return None
    titles, *rows = plain.sample
    # Under the header may be pandas' name of the index, or a tibble's types.
    is_second_header = len(rows[0]) == 1 or all(re.fullmatch(r"<\w+>", cell) for cell in rows[0])
    if {len(row) for row in rows[is_second_header:]} != {len(titles) + 1}:
        return None
    is_wordy = not any(map(NUMBER.fullmatch, titles))
    is_spaced = plain.delimiter in " \t"
    is_aligned = (
        len(first[0].rstrip()) == len(first[-1].rstrip()) or rows[-1][0].strip("[,]").isdecimal()
    )
    is_indented = is_spaced and (first[0][0] == "\t" or (first[0][0] == " " and is_aligned))
    heads = [row[0] for row in rows]
    is_distinct = len(set(heads)) == len(heads)
    is_index = is_distinct or "".join(heads[is_second_header:]).isdecimal()
    is_clear = (
        (is_indented and is_index and (is_wordy or titles == list(map(str, range(len(titles))))))
        or first[0][0] == first[1][0] == '"'
        or ((is_wordy or is_indented) and titles[1:] and heads == titles[: len(rows)])  # a matrix
    )
    if not is_clear:
        if not (is_spaced and is_wordy and is_distinct and heads[:2] == ["1", "2"] and titles[1:]):
            return None
        plain.source.notes.append(
            f"{plain.source.line(plain.opening[0][0])}: the header is one name short, so column 1 "
            "was read as R's row names; if it is data, give every column a name"
        )
    (number, titles), *body = plain.rows()
    index_name = body.pop(0)[1][0] if is_second_header else ""
    for _, row in chain([(number, titles)], body):  # R's [,1] and [1,]
        row[:] = (
            re.sub(r"^\[,?(\d+),?\]$", r"\1", cell) if cell[:1] == "[" else cell for cell in row
        )
    index_name = "" if index_name.startswith("<") else index_name
    return Sheet(plain.source, body, Header(number, plain.delimiter, [index_name, *titles]))
