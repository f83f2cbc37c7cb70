"""Writing the overlay, in the format that the file's extension names."""

import re
from collections.abc import Callable
from html import escape
from pathlib import Path
from typing import TextIO

import numpy as np

from ftgr_mpi.base.arrays import Edges
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import quoted
from ftgr_mpi.degrees.ids import Ids
from ftgr_mpi.files.output import check_writable, replacing
from ftgr_mpi.files.source import PathLike

_EDGES_AT_ONCE = 1 << 18


def check_graph_output(path: PathLike, ids: Ids, force: bool) -> None:
    writer = _WRITERS.get(Path(path).suffix.lower())
    if writer is None:
        raise InputError(f"{path}: unknown graph format; use one of {', '.join(_WRITERS)}")
    if writer is _write_edge_list and not ids.are_machine_integers:
        unfit = re.compile(r"[\s#]|^(%|//)")  # readers split at the one, and skip the others
        if label := next(filter(unfit.search, ids.texts()), None):
            raise InputError(
                f"{path}: an edge list cannot hold the ID {quoted(label)}; use .csv or .graphml"
            )
    check_writable(path, force)


def write_graph(path: PathLike, ids: Ids, edges: Edges, force: bool) -> None:
    """`edges` holds positions in `ids`."""
    check_graph_output(path, ids, force)
    with replacing(path, force) as temporary:
        _WRITERS[Path(path).suffix.lower()](temporary, ids, edges)


def csv_cell(text: str) -> str:
    """Text that a spreadsheet will neither split nor run. A leading ' is how they mark text."""
    if re.match(r"[\s']*[=+\-@]", text) and not re.fullmatch(r"-[0-9]+", text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;"\s]|^[#%/]', text) else text


def _write_edge_list(path: Path, ids: Ids, edges: Edges) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        _write_lines(stream, ids.texts(), edges, "", " ", "\n")


def _write_csv(path: Path, ids: Ids, edges: Edges) -> None:
    texts = ids.texts() if ids.are_machine_integers else list(map(csv_cell, ids.texts()))
    with path.open("w", encoding="utf-8", newline="") as stream:
        stream.write("source,target\n")
        _write_lines(stream, texts, edges, "", ",", "\n")


def _write_graphml(path: Path, ids: Ids, edges: Edges) -> None:
    texts = ids.texts() if ids.are_machine_integers else list(map(escape, ids.texts()))
    with path.open("w", encoding="utf-8", newline="") as stream:
        stream.write(
            '<?xml version="1.0" encoding="UTF-8"?>\n'
            '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
            '<graph edgedefault="undirected">\n'
        )
        stream.writelines(f'<node id="{text}"/>\n' for text in texts)
        _write_lines(stream, texts, edges, '<edge source="', '" target="', '"/>\n')
        stream.write("</graph>\n</graphml>\n")


def _write_npy(path: Path, ids: Ids, edges: Edges) -> None:
    labels = ids.labels if ids.are_machine_integers else np.array(ids.texts())
    with path.open("wb") as stream:
        np.save(stream, labels[edges], allow_pickle=False)


def _write_lines(
    stream: TextIO, texts: list[str], edges: Edges, before: str, between: str, after: str
) -> None:
    labels = np.array(texts, dtype=object)
    for start in range(0, len(edges), _EDGES_AT_ONCE):
        batch = edges[start : start + _EDGES_AT_ONCE]
        parts = [between, between, between, after + before] * len(batch)
        parts[0::4], parts[2::4] = labels[batch[:, 0]].tolist(), labels[batch[:, 1]].tolist()
        parts[-1] = after
        stream.write(before + "".join(parts))


_WRITERS: dict[str, Callable[[Path, Ids, Edges], None]] = {
    ".edgelist": _write_edge_list,
    ".edges": _write_edge_list,
    ".txt": _write_edge_list,
    ".csv": _write_csv,
    ".graphml": _write_graphml,
    ".npy": _write_npy,
}
