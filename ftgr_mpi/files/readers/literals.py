"""Nested values: JSON, and what Python, NumPy and R print. Nothing in a file is ever run.

`parse_literal` gives the value as lists, `Pairs` (for objects) and scalars, whatever its syntax.
`rows_of` then turns that value into rows, for each layout that pandas, NetworkX and people use.
"""

import ast
import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import listed, quoted
from ftgr_mpi.files.readers.column_names import DEGREE_NAMES, has_ends, names_of, normalize
from ftgr_mpi.files.readers.rows import ColumnRows, ImpliedFormat, Rows
from ftgr_mpi.files.readers.source import Pairs, Source, are_whole, load_array
from ftgr_mpi.files.readers.table import Header

# Comments, an assignment, and calls such as DegreeView( may come before the first bracket.
_START = re.compile(r"(?:\s*#.*\n)*+\s*(?:\w+\s*(?:=|<-)\s*)?(?=(?:[\w.]+\()|[\[{(])")
_QUOTED = r"""('[^'\n]*'|"[^"\n]*")"""
# Calls that a printout wraps around a value, and which we can ignore.
_WRAPPER = re.compile(r"array|matrix|tensor|Counter|\w*([Dd]ict|View)\w*|(u?int|float)\d+|str_")
_TREE_BYTES = 200  # of Python's syntax tree, for each character
# The keys under which an object may hold its data.
_DEGREES_KEYS = (*DEGREE_NAMES, "degreesequence", "data")
_ROWS_KEYS = ("nodes", "edges", "links", "channels", "edgelist", "edgeindex", "adj", "adjacency")
_NUMBERED_COLUMNS = (["0", "1"], ["0", "1", "2"])  # pandas' titles for columns that have none


class NestedCell(str):
    """The text of a list or an object that stands where one value should."""


def as_cell(value: Any) -> str:
    """A value as a table would hold it. A list may be an ID, such as a grid's (0, 1)."""
    if isinstance(value, str):
        return value
    if isinstance(value, list):
        return NestedCell(dict(value) if isinstance(value, Pairs) else tuple(value))
    return "" if value is None else str(value)


def is_list(value: Any) -> bool:
    """Whether the value is a list, and not an object, which `Pairs` also stores as a list."""
    return isinstance(value, list) and not isinstance(value, Pairs)


def is_flat(value: Any) -> bool:
    """Whether the value is a list of scalars, to judge by its first item."""
    return is_list(value) and not (value and isinstance(value[0], list))


def shortened_error(place: str) -> InputError:
    return InputError(f"{place}: this printout leaves some values out; save them all to a file")


def layout_error(source: Source, why: str) -> InputError:
    """The refusal of a value that is well formed, but is not what we are looking for."""
    return InputError(
        f"{source.name}: this is neither degrees nor a graph, in any layout that is read: {why}. "
        "A graph may be pairs of IDs, or an object with nodes and links."
    )


# From text to a value.


def parse_literal(source: Source) -> Any:
    """The value that the file holds, or None if the text does not look like one.

    JSON is tried first, and then the syntax of printouts. If both fail, the error is that of JSON,
    but only where the text was clearly meant as a nested value.
    """
    is_json = source.suffix == ".json"
    start = _START.match(source.opening)
    if not start and not (is_json and source.opening.strip()):
        return None
    text = source.text
    try:
        return source.json(text)
    except InputError:
        if is_json and re.fullmatch(r"\s*\[[^\[{('\"]*", text):
            raise  # numbers alone were not printed by Python, and a stray comma may be a gap
        body = text[start.end() :].strip().rstrip(";") if start else ""
        if body and (value := _parse_printed(source, body)) is not None:
            return value
        # One opening bracket may be part of an ID. Nested ones show that this is broken JSON.
        if is_json or re.match(r"""[\[{]\s*[\[{("']|\{\s*(\n|\d+:)""", body):
            raise
    return None


def _parse_printed(source: Source, body: str) -> Any:
    """Parse a printed list or mapping, or return None."""
    body = _in_python_syntax(body)
    with suppress(InputError):  # the JSON parser is much the quicker, where it works
        has_no_text = '"' not in body and "'" not in body
        return source.json(body.replace("(", "[").replace(")", "]") if has_no_text else body)
    source.check_room(memory=len(body) * _TREE_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(body, mode="eval").body
        if isinstance(tree, ast.Set) and isinstance(tree.elts[0], ast.Constant):
            return None  # a set of degrees has lost its order and its repeats
        value = _evaluate(tree, source)
    except InputError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None
    return value if isinstance(value, list) else None


def _in_python_syntax(body: str) -> str:
    """Add the commas and brackets that printouts leave out."""
    first, _, rest = body.partition("\n")
    if rest and sum(map(first.count, "[{(")) == sum(map(first.count, "]})")):
        body = "[" + re.sub(r",?\s*\n\s*", ",\n", body).rstrip(",") + "]"  # a value on each line
    has_commas = "," in re.sub(_QUOTED, "", body[:1000]).replace("...,", "")
    if body[0] == "[" and not has_commas:  # as NumPy prints an array
        text_or_gap = _QUOTED + r"|(?<=[\w.\]'])\s+(?=[-\w.\['])"
        body = re.sub(text_or_gap, lambda match: match[1] or ",", body)
    body = re.sub(r"\]\n \[", "],[", body)  # igraph prints no comma between rows
    body = re.sub(r"^defaultdict\(<class '\w+'>, ", "dict(", body)
    if body.startswith("c("):
        body = re.sub(r"(?<=\d)L\b", "", body)  # R's integers, such as 3L
    return body


def _evaluate(node: ast.expr | None, source: Source) -> Any:
    """Like `ast.literal_eval`, but it also knows R's c() and the calls of `_WRAPPER`."""
    match node:
        case ast.Constant(value=value) if value is ...:
            raise shortened_error(source.name)
        case ast.Call(func=ast.Name(id="set"), args=[]):
            return []
        case ast.List(elts=items) | ast.Tuple(elts=items) | ast.Set(elts=items):
            return [_evaluate(item, source) for item in items]
        case ast.Dict(keys=keys, values=values):
            texts = [as_cell(_evaluate(key, source)) for key in keys]
            return Pairs(zip(texts, (_evaluate(item, source) for item in values), strict=True))
        case ast.Call(func=ast.Name(id="c"), args=[], keywords=named):
            return Pairs((str(item.arg), _evaluate(item.value, source)) for item in named)
        case ast.Call(func=ast.Name(id="c"), args=items, keywords=[]):
            return [_evaluate(item, source) for item in items]
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name), args=[wrapped]) if (
            _WRAPPER.fullmatch(name)
        ):
            return _evaluate(wrapped, source)
        case ast.Constant() | ast.UnaryOp():
            return ast.literal_eval(node)
    raise ValueError("not a literal")


def array_as_literal(source: Source) -> Any:
    """A .npy array as JSON would give it, so that its columns can be chosen as a table's are."""
    array = load_array(source, bytes_per_item=200)
    if array.dtype.kind == "f" and are_whole(array).all():
        array = array.astype(np.int64)
    if array.dtype.names:
        return Pairs((name, array[name].ravel().tolist()) for name in array.dtype.names)
    return np.atleast_1d(array).tolist()


def unwrap(source: Source, value: Any) -> Any:
    """The data inside an object such as {"name": "x", "degrees": [...]}, or else the value."""
    if not isinstance(value, Pairs):
        return value
    nested = [(key, inner) for key, inner in value if isinstance(inner, list)]
    if len(nested) != 1:
        return value
    wrapper, inner = nested[0]
    # {"edges": [1, 2]} is not unwrapped, or its numbers would pass for degrees.
    known = _DEGREES_KEYS if inner and is_flat(inner) else _DEGREES_KEYS + _ROWS_KEYS
    if normalize(wrapper) not in known:
        return value
    _note_ignored(source, [key for key, _ in value if key != wrapper])
    return inner


# From a value to rows.


def rows_of(source: Source, value: Any, asked_names: Iterable[str] = ()) -> Rows:
    """The rows that a value stands for. `asked_names` are the columns that the user has named."""
    source.is_nested = True
    if not isinstance(value, list):
        raise InputError(f"{source.name}: expected a list or an object, not {quoted(value)}")
    if isinstance(value, Pairs):
        return _from_object(source, value, set(asked_names))
    if value and all(isinstance(item, Pairs) for item in value):
        return _from_objects(source, value)
    if value and all(map(_is_node_with_neighbours, value)):
        return _from_neighbours(source, value)
    rows = (item if is_list(item) else [item] for item in value)
    # NetworkX prints an edge's attributes after its ends.
    bare = (row[:-1] if row[2:] and isinstance(row[-1], Pairs) else row for row in rows)
    return _from_lists(source, bare)


def _is_node_with_neighbours(item: Any) -> bool:
    return is_flat(item) and len(item) == 2 and isinstance(item[1], list)


def _from_object(source: Source, members: Pairs, asked_names: set[str]) -> Rows:
    """The keys of an object may be IDs, the titles of columns, or pandas' names for its parts."""

    def are_columns(pairs: Pairs) -> bool:
        names = names_of(_keys(pairs))
        return has_ends(names) or not {*DEGREE_NAMES, *asked_names}.isdisjoint(names)

    nested = Pairs(pair for pair in members if isinstance(pair[1], list))
    scalar_keys = [key for key, value in members if not isinstance(value, list)]
    if not nested:  # {"a": 3, "b": 2}
        return _from_columns(source, ["key", "value"], [scalar_keys, _values(members)])
    parts: Any = dict(members)
    if is_list(parts.get("data")):
        if "schema" in parts:  # pandas' orient="table"
            return rows_of(source, parts["data"])
        if set(parts) <= {"data", "columns", "index", "name"}:
            return _from_split(source, parts)
    if are_columns(nested):  # {"source": [...], "target": [...]}
        _note_ignored(source, scalar_keys)
        return _from_named_columns(source, nested)
    if scalar_keys:
        scalar, other = quoted(scalar_keys[0]), quoted(nested[0][0])
        raise layout_error(source, f"{scalar} has one value, but {other} a list or an object")
    if all(isinstance(inner, Pairs) for inner in _values(members)):
        # This is a table by rows, a table by columns, or each node's neighbours. In a full table
        # whose columns have no titles, they are the shorter side. A square one is a matrix.
        outer_keys, inner_keys = list(parts), _keys(members[0][1])
        is_full = all(_keys(inner) == inner_keys for inner in _values(members))
        is_tall = is_full and inner_keys in _NUMBERED_COLUMNS and len(inner_keys) < len(outer_keys)
        if is_tall or all(map(are_columns, _values(members))):
            return _from_objects(source, [Pairs([("", key), *inner]) for key, inner in members])
        if is_full and outer_keys in _NUMBERED_COLUMNS and len(outer_keys) < len(inner_keys):
            return _from_named_columns(source, members)
    return _from_neighbours(source, members)


def _from_split(source: Source, parts: dict[str, Any]) -> Rows:
    """pandas' orient="split", which has the index, the titles and the rows apart."""
    rows = [row if is_list(row) else [row] for row in parts["data"]]
    index = parts["index"] if is_list(parts.get("index")) else range(len(rows))
    titles = parts["columns"] if is_list(parts.get("columns")) else [parts.get("name") or "0"]
    _check_lengths(source, [index, rows])
    labelled = ([label, *row] for label, row in zip(index, rows, strict=True))
    return _from_lists(source, labelled, ["", *titles])


def _from_neighbours(source: Source, pairs: list[Any]) -> Rows:
    """Pairs of a node and its neighbours, which are a list, or an object that gives weights."""
    rows = []
    for node, neighbours in pairs:
        if isinstance(neighbours, Pairs):
            neighbours = [other for other, weight in neighbours if weight != 0]
        elif neighbours and isinstance(neighbours[0], Pairs):
            raise layout_error(source, f"{quoted(node)} has a list of objects, and not of IDs")
        rows.append([node, *neighbours])
    return _from_lists(source, rows, implied_format="adjlist")


def _from_objects(source: Source, objects: list[Pairs]) -> Rows:
    """An object for each row. The columns are the keys that have a value in any of them."""
    rows = [members.as_dict(source.line(number)) for number, members in enumerate(objects, 1)]
    keys = dict.fromkeys(key for row in rows for key in row)
    titles = [key for key in keys if any(row.get(key) is not None for row in rows)]
    return _from_columns(source, titles, [[row.get(key) for row in rows] for key in titles])


def _from_named_columns(source: Source, members: Pairs) -> Rows:
    """A member for each column. If the columns are objects, their keys are the table's index."""
    titles, columns = _keys(members), _values(members)
    if all(isinstance(column, Pairs) for column in columns):
        index = _keys(columns[0])
        if any(_keys(column) != index for column in columns):
            raise InputError(f"{source.name}: {listed(list(map(quoted, titles)))} differ in keys")
        titles, columns = ["", *titles], [index, *map(_values, columns)]
    return _from_columns(source, titles, columns)


def _from_columns(source: Source, titles: list[str], columns: list[Any]) -> Rows:
    """A list of values for each title."""
    _check_lengths(source, columns)
    cells = []
    for column in columns:
        is_plain = set(map(type, column)) <= {str, int}  # then `str` does the same, more quickly
        cells.append(list(map(str if is_plain else as_cell, column)))
    return ColumnRows(source, titles, cells)


def _from_lists(
    source: Source,
    rows: Iterable[Iterable[Any]],
    titles: list[Any] | None = None,
    implied_format: ImpliedFormat = None,
) -> Rows:
    """A list of values for each row. The rows may differ in length."""
    header = Header(0, "", list(map(as_cell, titles))) if titles else None
    numbered = [(number, list(map(as_cell, row))) for number, row in enumerate(rows, 1)]
    return Rows(source, numbered, header, implied_format)


def _keys(members: Pairs) -> list[str]:
    return [key for key, _ in members]


def _values(members: Pairs) -> list[Any]:
    return [value for _, value in members]


def _check_lengths(source: Source, columns: list[Any]) -> None:
    if len(set(map(len, columns))) > 1:
        raise InputError(f"{source.name}: the lists differ in length")


def _note_ignored(source: Source, keys: list[str]) -> None:
    if keys:
        source.notes.append(f"{source.name}: ignored the keys {listed(list(map(quoted, keys)))}")
