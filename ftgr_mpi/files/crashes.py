"""Crash files: JSON and CSV in, JSON out."""

import json
import logging
from collections.abc import Iterable, Iterator
from typing import Any

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import whole_number
from ftgr_mpi.files.output import replacing
from ftgr_mpi.files.readers.source import Pairs, PathLike, Source
from ftgr_mpi.files.readers.table import find_table
from ftgr_mpi.model.faults import Fault
from ftgr_mpi.model.ids import Id, Ids
from ftgr_mpi.model.schedule import Crash, reach_from_text, resolve_schedule


def read_crashes(path: PathLike, ids: Ids, seed: int) -> list[Fault]:
    source = Source.read(path)
    text = source.text()
    is_json = source.suffix == ".json" or text.lstrip().startswith(("[", "{"))
    entries = _json_entries(source, text) if is_json else _table_entries(source, text, ids, seed)
    faults = resolve_schedule(entries, ids, seed, source.name)
    for note in source.notes:
        logging.getLogger("ftgr_mpi").warning("%s", note)
    return faults


def write_crashes(path: PathLike, crashes: Iterable[Crash], force: bool) -> None:
    lines = []
    for node, round_number, reaches in crashes:
        reaches = list(map(_plain_id, reaches)) if isinstance(reaches, list) else reaches
        entry = Crash(_plain_id(node), round_number, reaches)._asdict()
        lines.append(json.dumps(entry, ensure_ascii=False))
    with replacing(path, force) as temporary:
        body = ",\n".join(f"  {line}" for line in lines)
        temporary.write_text(f"[\n{body}\n]\n" if lines else "[]\n", encoding="utf-8")


def _plain_id(label: Id) -> int | str:
    """Any other ID, such as a NetworkX grid's tuple, is found again by its text."""
    return label if type(label) is int else str(label)


def _json_entries(source: Source, text: str) -> Iterator[tuple[str, Any]]:
    document = source.json(text)
    if isinstance(document, Pairs) or not isinstance(document, list):
        example = '[{"node": 3, "round": 1, "reaches": [4, 5]}]'
        raise InputError(f"{source.name}: expected a list of crashes, such as {example}")
    for number, entry in enumerate(document, 1):
        place = f"{source.name}, entry {number}"
        if isinstance(entry, Pairs):
            entry = entry.as_dict(place)
            if isinstance(entry.get("reaches"), Pairs):
                entry["reaches"] = entry["reaches"].as_dict(place)
        yield place, entry


def _table_entries(source: Source, text: str, ids: Ids, seed: int) -> Iterator[tuple[str, Any]]:
    table = find_table(source, text, lambda names: set(Crash._fields) <= set(names))
    if table is None:
        raise InputError(f"{source.name}: expected JSON, or a table headed node,round,reaches")
    nodes, rounds, reaches = (table.column([name]) or [] for name in Crash._fields)
    seeds = table.column(["seed"]) or [""] * len(nodes)
    for row, node in enumerate(nodes):
        place = table.place(row)
        own_seed = whole_number(seeds[row] or seed, f"{place}: the seed")
        yield place, (node, rounds[row], reach_from_text(reaches[row], ids, own_seed, place))
