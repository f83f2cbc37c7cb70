"""Edge lists: a row for each edge, in which two columns hold its ends."""

import re
from itertools import combinations

import numpy as np

from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import NUMBER
from ftgr_mpi.base.phrases import option, quoted
from ftgr_mpi.files.readers.column_names import DEGREE_NAMES, INDEX_NAMES, find_ends
from ftgr_mpi.files.readers.comments import doubt_comments
from ftgr_mpi.files.readers.formats.edge_header import (
    are_paired,
    doubt_later_headers,
    header_test,
    with_any_header,
)
from ftgr_mpi.files.readers.input import Input
from ftgr_mpi.files.readers.spellings import number_nodes
from ftgr_mpi.files.readers.table import Table
from ftgr_mpi.model.graph import Graph

_EXPECTED = "two IDs, and any weights on every line alike"
_SAMPLED_ROWS = 1000
WIDEST_EDGE_ROW = 4  # two ends, a weight and a time
_NOT_ENDS = re.compile(r"(edge)?id|index|key|weight|value|time(stamp)?|date|year|type|label|count")
_ESCAPED = re.compile(r"^'(?=[\s']*[=+\-@])")  # see csv_cell


def read_edge_list(source: Input) -> Graph:
    table = edge_table(source)
    first, second = (table.columns[position] for position in end_positions(source, table))
    texts = first + second
    if (
        source.unit == "line"
        and source.opening.startswith("source,target\n")
        and "'" in source.text()
    ):
        texts = [_ESCAPED.sub("", text) for text in texts]
    ids, numbers = number_nodes(source, texts, lambda index: table.place(index % len(first)))
    doubt_comments(source, ids, widths={len(table.columns)})
    doubt_later_headers(source, table, ids, first, second)
    ends = numbers.reshape(2, -1)
    if source.unit == "line" and not is_bipartite(source):
        _doubt_sides(source, *ends)
    return Graph(ids, ends.T)


def is_bipartite(source: Input) -> bool:
    """Whether KONECT's mark says so."""
    return bool(re.match(r"\s*% ?bip\b", source.opening))


def _doubt_sides(source: Input, starts: Ints, ends: Ints) -> None:
    mention = re.search(r"(?im)^[#%].*\bbip(artite)?\b", source.opening)
    if mention and np.isin(starts, ends).any():
        source.notes.append(
            f"{source.line_at(source.opening, mention.start())}: the graph is called bipartite, "
            "but an ID in both columns was read as one node; if each side counts from 1, start "
            "the file with the line % bip"
        )


def edge_table(source: Input) -> Table:
    if table := source.headed_table(header_test(source)):
        return table
    hint = (
        f". For an adjacency list use {option('format', 'adjlist')}, and to skip a first row "
        f"{option('header', True)}."
    )
    table = source.sheet.table(bool(source.header), _EXPECTED, hint)
    if not table.lines:
        raise InputError(f"{source.name}: there are no nodes")
    if len(table.columns) < 2:
        raise InputError(
            f"{table.place(0)}: expected two IDs, not {quoted(table.columns[0][0])}; for a list "
            f"of degrees, leave out {option('from_graph', True)}"
        )
    is_settled = source.header is not None or table.header or source.is_verbatim
    return table if is_settled else with_any_header(source, table)


def end_positions(source: Input, table: Table) -> list[int]:
    if len(source.columns) not in (0, 2):
        raise InputError(f"{option('columns')} takes the two columns that hold an edge's ends")
    positions = source.chosen_positions(table)
    if not positions and (ends := find_ends(table.names)):
        positions = [at for name in ends if (at := table.position([name])) is not None]
    if not positions:
        positions = _likely_positions(source, table)
        _doubt_other_columns(source, table, positions)
    source.use_columns(table, positions)
    return positions


def _likely_positions(source: Input, table: Table) -> list[int]:
    if not table.header:
        return [0, 1]
    names = table.names
    if set(names) & set(DEGREE_NAMES) or (names == ["key", "value"] and not table.header.line):
        raise InputError(
            f"{source.name}: this is a table of degrees; leave out {option('from_graph', True)}, "
            f"or if its rows are edges use {option('columns', '1,2')}"
        )
    named = [at for at, name in enumerate(names) if at or name not in INDEX_NAMES]
    if len(named) < 2:
        raise InputError(f"{source.name}: expected two columns of IDs, beside the index")
    likely = [at for at in named if not _NOT_ENDS.fullmatch(names[at])]
    paired = ([a, b] for a, b in combinations(likely[:20], 2) if are_paired(names[a], names[b]))
    first, second = next(paired, likely[:2] if len(likely) > 1 else named[:2])
    are_two_kinds = names[first].endswith("id") and not are_paired(names[first], names[second])
    if are_two_kinds and names[second].endswith("id"):
        source.notes.append(
            f"{source.name}: an ID in both columns was read as one node; if the columns number "
            "different things, such as users and films, give each a prefix of its own"
        )
    return [first, second]


def _doubt_other_columns(source: Input, table: Table, positions: list[int]) -> None:
    """Columns that no header explains are weights only if they look like nothing else."""
    samples = [set(column[:_SAMPLED_ROWS]) - {""} for column in table.columns[:20]]
    others = [at for at in range(len(samples)) if at not in positions]
    if not others or max(positions) >= len(samples):
        return
    first, second = positions
    wordy = [at for at, cells in enumerate(samples) if not all(map(NUMBER.fullmatch, cells))]
    place, remedy = (
        table.place(0),
        f"name the two that hold the ends with {option('columns', 'A,B')}",
    )
    if not table.header and source.sheet.delimiter == " " and set(others) & set(wordy):
        row = quoted(" ".join(column[0] for column in table.columns))
        raise InputError(
            f"{place}: expected {_EXPECTED}, not {row}. Put an ID with a space in double quotes; "
            f"to skip columns use {option('columns', '1,2')}; or use {option('format', 'adjlist')}."
        )
    if (
        not table.header
        and not wordy
        and len(table.lines) == 2
        and len(samples) > WIDEST_EDGE_ROW * 2
    ):
        raise InputError(
            f"{place}: two rows of {len(table.columns):,} numbers seem to hold an edge in each "
            f"column; transpose them, or if each row is an edge use {option('columns', '1,2')}"
        )
    if not samples[first] & samples[second]:
        is_marker = len(wordy) == 1 and len(samples[wordy[0]]) == 1 < len(table.lines)  # e 1 2
        rivals = [at for at in range(len(samples)) if (at in wordy) != is_marker]
        for a, b in combinations(rivals if set(wordy) & set(positions) or not is_marker else [], 2):
            if samples[a] & samples[b]:
                raise InputError(
                    f"{place}: columns {first + 1} and {second + 1} share no ID, but columns "
                    f"{a + 1} and {b + 1} do; {remedy}"
                )
    if doubt := _other_reading(table, samples, others, wordy):
        source.notes.append(
            f"{place}: columns {first + 1} and {second + 1} were read as the ends, but {doubt}; "
            f"to choose others use {option('columns', 'A,B')}, or for another layout "
            f"{option('format', 'NAME')}"
        )


def _other_reading(
    table: Table, samples: list[set[str]], others: list[int], wordy: list[int]
) -> str | None:
    if table.header:
        names = table.names
        is_plain = all(_NOT_ENDS.fullmatch(names[at]) or names[at] in INDEX_NAMES for at in others)
        return None if is_plain else "the header does not say so"
    if unread := [at for at in others if at in wordy]:
        return f"column {unread[0] + 1} is not a weight"
    if "" in table.columns[others[-1]] and any(table.columns[others[-1]]):
        return "the rows differ in length, as those of an adjacency list do"
    if len(table.lines) == len(table.columns):
        return "the rows could be an adjacency matrix"
    if len(table.lines) == 2:
        return "the two rows could hold an edge in each column"
    if len(samples[0]) == min(len(table.lines), _SAMPLED_ROWS) > 2:
        return "column 1 never repeats, so it could number the rows or head an adjacency list"
    first, second, third = samples[:3]
    if len(second & third) > max(1, 2 * len(first & second)) and 2 * len(third) > len(second):
        return "columns 2 and 3 share more IDs"  # as when a time comes first
    if len(table.columns) > WIDEST_EDGE_ROW:
        return f"{len(table.columns) - 2:,} weights are many for an edge"
    return None
