"""Nested lists and mappings as rows: every layout that pandas, NetworkX and people use."""

from collections.abc import Iterable
from typing import Any

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import listed, quoted
from ftgr_mpi.files.readers.column_names import DEGREE_NAMES, find_ends
from ftgr_mpi.files.readers.literals import as_cell
from ftgr_mpi.files.readers.sheet import ColumnSheet, Sheet
from ftgr_mpi.files.readers.source import Pairs, Source
from ftgr_mpi.files.readers.table import Header, normalize

_AROUND_DEGREES = (*DEGREE_NAMES, "degreesequence", "data")
_AROUND_ROWS = ("nodes", "edges", "links", "edgelist", "edgeindex", "adj", "adjacency")
_UNNAMED_COLUMNS = (["0", "1"], ["0", "1", "2"])  # by pandas


def is_list(value: Any) -> bool:
    return isinstance(value, list) and not isinstance(value, Pairs)


def is_flat(value: Any) -> bool:
    return is_list(value) and not (value and isinstance(value[0], list))


def unwrap(source: Source, value: Any) -> Any:
    """What an object such as {"name": "x", "degrees": [...]} holds its data in."""
    if isinstance(value, Pairs):
        nested = [(key, inner) for key, inner in value if isinstance(inner, list)]
        name, inner = nested[0] if len(nested) == 1 else ("", [])
        if normalize(name) in _AROUND_DEGREES + (() if inner and is_flat(inner) else _AROUND_ROWS):
            _note_ignored(source, [key for key, _ in value if key != name])
            return inner
    return value


def sheet_of(source: Source, value: Any, keys: Iterable[str] = ()) -> Sheet:
    """`keys` are names that the user has asked for as columns."""
    source.unit = "item"
    if not isinstance(value, list):
        raise InputError(f"{source.name}: expected a list or an object, not {quoted(value)}")
    if isinstance(value, Pairs):
        return _from_object(source, value, set(keys))
    if value and all(isinstance(item, Pairs) for item in value):
        return _from_records(source, value)
    if value and all(is_flat(i) and len(i) == 2 and isinstance(i[1], list) for i in value):
        return _from_neighbours(source, value)
    rows = (item if is_list(item) else [item] for item in value)
    # NetworkX prints an edge's attributes after its ends.
    return _sheet(
        source, (row[:-1] if row[2:] and isinstance(row[-1], Pairs) else row for row in rows)
    )


def _from_object(source: Source, members: Pairs, keys: set[str]) -> Sheet:
    def are_columns(pairs: Pairs) -> bool:
        names = [normalize(key) for key, _ in pairs]
        return bool(find_ends(names) or {*DEGREE_NAMES, *keys} & set(names))

    nested = Pairs(pair for pair in members if isinstance(pair[1], list))
    if not nested:
        return _named(source, ["key", "value"], [[k for k, _ in members], [v for _, v in members]])
    parts: Any = dict(members)
    if "schema" in parts and is_list(parts.get("data")):  # pandas' orient="table"
        return sheet_of(source, parts["data"])
    if is_list(parts.get("data")) and set(parts) <= {"data", "columns", "index", "name"}:  # "split"
        rows = [row if is_list(row) else [row] for row in parts["data"]]
        index = parts.get("index") if is_list(parts.get("index")) else range(len(rows))
        titles = parts["columns"] if is_list(parts.get("columns")) else [parts.get("name") or "0"]
        _check_lengths(source, [index, rows])
        return _sheet(
            source, ([i, *row] for i, row in zip(index, rows, strict=True)), ["", *titles]
        )
    if are_columns(nested):
        _note_ignored(source, [key for key, value in members if not isinstance(value, list)])
        return _from_columns(source, nested)
    if len(nested) < len(members):
        number = next(i for i, (_, value) in enumerate(members, 1) if isinstance(value, list))
        raise InputError(f"{source.line(number)}: expected a degree, not a list or an object")
    if all(isinstance(inner, Pairs) for _, inner in members):
        # Unnamed columns are the shorter side of a full table. A square one is a matrix.
        outer_keys, inner_keys = list(parts), [key for key, _ in members[0][1]]
        is_full = all([key for key, _ in inner] == inner_keys for _, inner in members)
        is_tall = is_full and inner_keys in _UNNAMED_COLUMNS and len(inner_keys) < len(outer_keys)
        if is_tall or all(are_columns(inner) for _, inner in members):
            return _from_records(source, [Pairs([("", key), *inner]) for key, inner in members])
        if is_full and outer_keys in _UNNAMED_COLUMNS and len(outer_keys) < len(inner_keys):
            return _from_columns(source, members)
    return _from_neighbours(source, members)


def _from_neighbours(source: Source, pairs: list[Any]) -> Sheet:
    rows = (
        [node, *(other for other, weight in near if weight != 0)]
        if isinstance(near, Pairs)
        else [node, *near]
        for node, near in pairs
    )
    return _sheet(source, rows, suggested_format="adjlist")


def _from_records(source: Source, records: list[Pairs]) -> Sheet:
    objects = [record.as_dict(source.line(i)) for i, record in enumerate(records, 1)]
    titles = list(dict.fromkeys(key for members in objects for key in members))
    titles = [key for key in titles if any(members.get(key) is not None for members in objects)]
    return _named(source, titles, [[members.get(key) for members in objects] for key in titles])


def _from_columns(source: Source, columns: Pairs) -> Sheet:
    titles, values = [key for key, _ in columns], [column for _, column in columns]
    if all(isinstance(column, Pairs) for column in values):  # each is keyed by the index
        index = [key for key, _ in values[0]]
        if any([key for key, _ in column] != index for column in values):
            raise InputError(f"{source.name}: {listed(list(map(quoted, titles)))} differ in keys")
        titles, values = ["", *titles], [index, *([cell for _, cell in c] for c in values)]
    return _named(source, titles, values)


def _named(source: Source, titles: list[str], columns: list[Any]) -> Sheet:
    _check_lengths(source, columns)
    return ColumnSheet(source, titles, list(map(_cells, columns)))


def _cells(values: list[Any]) -> list[str]:
    return list(map(str if set(map(type, values)) <= {str, int} else as_cell, values))


def _check_lengths(source: Source, columns: list[Any]) -> None:
    if len(set(map(len, columns))) > 1:
        raise InputError(f"{source.name}: the lists differ in length")


def _sheet(
    source: Source,
    rows: Iterable[Iterable[Any]],
    titles: list[Any] | None = None,
    suggested_format: str | None = None,
) -> Sheet:
    header = Header(0, "", list(map(as_cell, titles))) if titles else None
    numbered = [(number, list(map(as_cell, row))) for number, row in enumerate(rows, 1)]
    return Sheet(source, numbered, header, suggested_format)


def _note_ignored(source: Source, keys: list[str]) -> None:
    if keys:
        source.notes.append(f"{source.name}: ignored the keys {listed(list(map(quoted, keys)))}")
