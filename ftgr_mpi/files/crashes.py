"""Crash files, which we read as JSON or as a table, and write as JSON.

Format 1 is a list of crashes. Format 2 is {"crashes": that list, "draws": {ID: outcomes}}, and is
written only for a run whose nodes' random draws must be repeated too.
"""

import json
import logging
from collections.abc import Iterable, Iterator
from typing import Any

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import whole_number
from ftgr_mpi.files.output import replacing
from ftgr_mpi.files.readers.source import Pairs, PathLike, Source
from ftgr_mpi.files.readers.table import find_table
from ftgr_mpi.model.draws import Draws
from ftgr_mpi.model.faults import Fault
from ftgr_mpi.model.ids import Id, Ids
from ftgr_mpi.model.schedule import (
    Crash,
    Schedule,
    reach_from_text,
    resolve_draws,
    resolve_schedule,
)


def read_crashes(path: PathLike, ids: Ids, seed: int) -> tuple[list[Fault], Draws]:
    """The crashes of a file, and the draws that it scripts. `seed` is for samples without one."""
    source = Source.read(path)
    text = source.text
    if source.suffix == ".json" or text.lstrip().startswith(("[", "{")):
        crashes, draws = _split_document(source.json(text), source.name)
        entries = _json_entries(crashes, source.name)
    else:
        entries, draws = _table_entries(source, text, ids, seed), []
    faults = resolve_schedule(entries, ids, seed, source.name)
    for note in source.notes:
        logging.getLogger("ftgr_mpi").warning("%s", note)
    return faults, resolve_draws(draws, ids, source.name)


def write_crashes(path: PathLike, crashes: Iterable[Crash], force: bool) -> None:
    """Write one crash on each line. If `crashes` is a `Schedule`, its draws are written too."""
    lines = []
    for node, round_number, reaches in crashes:
        reaches = list(map(_plain_id, reaches)) if isinstance(reaches, list) else reaches
        entry = Crash(_plain_id(node), round_number, reaches)._asdict()
        lines.append(json.dumps(entry, ensure_ascii=False))
    text = f"[{_indented(lines)}]"
    if isinstance(crashes, Schedule) and crashes.draws:
        draws = [
            f"{json.dumps(str(node), ensure_ascii=False)}: {json.dumps(list(outcomes))}"
            for node, outcomes in crashes.draws.items()
        ]
        text = f'{{"crashes": {text}, "draws": {{{_indented(draws)}}}}}'
    with replacing(path, force) as temporary:
        temporary.write_text(f"{text}\n", encoding="utf-8")


def _indented(lines: list[str]) -> str:
    """The inside of a JSON list or object, with a member on each line."""
    return "\n  " + ",\n  ".join(lines) + "\n" if lines else ""


def _plain_id(label: Id) -> int | str:
    """Any other ID, such as a NetworkX grid's tuple, is found again by its text."""
    return label if type(label) is int else str(label)


def _split_document(document: Any, name: str) -> tuple[list[Any], list[tuple[str, Any]]]:
    """The crashes of a JSON document in either format, and its pairs of an ID and outcomes."""
    crashes, draws = document, Pairs()
    if isinstance(document, Pairs):
        members = document.as_dict(name)
        if members and members.keys() <= {"crashes", "draws"}:
            crashes, draws = members.get("crashes", []), members.get("draws", Pairs())
    if isinstance(crashes, Pairs) or not isinstance(crashes, list):
        example = '[{"node": 3, "round": 1, "reaches": [4, 5]}]'
        raise InputError(f"{name}: expected a list of crashes, such as {example}")
    if not isinstance(draws, Pairs):
        raise InputError(f'{name}: expected the draws by ID, such as "draws": {{"3": [0, 2]}}')
    return crashes, draws


def _json_entries(crashes: list[Any], name: str) -> Iterator[tuple[str, Any]]:
    """Each crash as a dictionary, after its place in the file."""
    for number, entry in enumerate(crashes, 1):
        place = f"{name}, entry {number}"
        if isinstance(entry, Pairs):
            entry = entry.as_dict(place)
            if isinstance(entry.get("reaches"), Pairs):
                entry["reaches"] = entry["reaches"].as_dict(place)
        yield place, entry


def _table_entries(source: Source, text: str, ids: Ids, seed: int) -> Iterator[tuple[str, Any]]:
    """Each row as a crash, after its place in the file."""
    table = find_table(source, text, lambda names: set(Crash._fields) <= set(names))
    if table is None:
        raise InputError(f"{source.name}: expected JSON, or a table headed node,round,reaches")
    nodes, rounds, reaches = (table.column([name]) or [] for name in Crash._fields)
    seeds = table.column(["seed"]) or [""] * len(nodes)
    for row, node in enumerate(nodes):
        place = table.place(row)
        own_seed = whole_number(seeds[row] or seed, f"{place}: the seed")
        yield place, (node, rounds[row], reach_from_text(reaches[row], ids, own_seed, place))
