"""What a sweep records of each run. A row holds all that is needed to print and draw it."""

import csv
from collections import defaultdict
from collections.abc import Iterable, Mapping
from operator import itemgetter
from typing import Any, TypeAlias

from ftgr_mpi.base.limits import MAX_INTEGER
from ftgr_mpi.files.output import replacing
from ftgr_mpi.files.readers.source import PathLike
from ftgr_mpi.model.judging import allowed
from ftgr_mpi.model.node import Node
from ftgr_mpi.protocols.registry import BUILT_IN, built_in
from ftgr_mpi.sweeping.plan import FORMAT_1_PROTOCOL, Point

Row: TypeAlias = dict[str, Any]

NO_BOUND = -1
FORMAT_1_COLUMNS = {
    "n": (int, "Nodes"),
    "faults": (int, "Crashes that the adversary was allowed"),
    "model": (str, "cc or ncc"),
    "adversary": (str, "The adversary's name"),
    "family": (str, "The kind of degree sequence"),
    "degree": (int, "Its intended mean"),
    "seed": (int, "Seed of the adversary and the sequence"),
    "capacity": (int, "The NCC's cap; 0 in the Congested Clique"),
    "crashed": (int, "Crashes that happened"),
    "excluded": (int, "Nodes left out of D'"),
    "rounds": (int, "Rounds"),
    "steps": (int, "Steps"),
    "messages": (int, "Point-to-point messages"),
    "bits": (int, "Their total size"),
    "realizable": (bool, "Whether D' is realizable"),
    "passed": (bool, "Whether the run passed its own checks and exceeded no declared bound"),
}
COLUMNS = FORMAT_1_COLUMNS | {
    "protocol": (str, "The protocol's name"),
    "code": (str, "A digest of a user's protocol; empty for a built-in one"),
    "most_steps": (int, "The protocol's bound on steps at this n and crashed; -1 if it has none"),
    "most_steps_formula": (str, "That bound as it is printed"),
    "most_messages": (int, "Its bound on messages, likewise"),
    "most_messages_formula": (str, "That bound as it is printed"),
    "violation": (str, "The gravest reason why the run did not pass"),
}


def point_of(row: Row) -> Point:
    return Point._make(row[name] for name in Point._fields)


def grouped(rows: Iterable[Row], *columns: str) -> dict[Any, list[Row]]:
    """By the value of one column, or the tuple of several, in ascending order."""
    groups, key = defaultdict(list), itemgetter(*columns)
    for row in rows:
        groups[key(row)].append(row)
    return dict(sorted(groups.items()))


def bound_columns(node_type: type[Node], n: int, crashed: int) -> Row:
    columns: Row = {}
    bounds = {"most_steps": node_type.most_steps, "most_messages": node_type.most_messages}
    for name, bound in bounds.items():
        columns[name] = min(max(allowed(bound, n, crashed), 0), MAX_INTEGER) if bound else NO_BOUND
        columns[f"{name}_formula"] = storable(bound.formula) if bound else ""
    return columns


def as_row(stored: Mapping[str, Any]) -> Row:
    """The row for an entry of a table or a journal, in either format."""
    if "protocol" not in stored:
        node_type = built_in(FORMAT_1_PROTOCOL).node if FORMAT_1_PROTOCOL in BUILT_IN else Node
        bounds = bound_columns(node_type, stored["n"], stored["crashed"])
        stored = {**stored, **bounds, "protocol": FORMAT_1_PROTOCOL, "code": "", "violation": ""}
    return {name: kind(stored[name]) for name, (kind, _) in COLUMNS.items()}


def storable(text: object) -> str:
    """Escapes what HDF5 or a terminal would not take as text, such as stray bytes in a path."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def write_csv(path: PathLike, rows: Iterable[Row], force: bool) -> None:
    with (
        replacing(path, force) as temporary,
        temporary.open("w", newline="", encoding="utf-8") as stream,
    ):
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(COLUMNS)
        writer.writerows([_cell(row[name]) for name in COLUMNS] for row in rows)


def _cell(value: object) -> object:
    """An apostrophe keeps a spreadsheet from computing a user's text."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
