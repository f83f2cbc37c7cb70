"""Writing the overlay, in the format that the file's extension names."""

import re
from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import TextIO

import numpy as np

from ftgr_mpi.base.arrays import Array, Edges, Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import counted, quoted
from ftgr_mpi.files.output import check_writable, replacing
from ftgr_mpi.files.readers.input import VERBATIM, Input
from ftgr_mpi.files.readers.read import read_input
from ftgr_mpi.files.readers.source import PathLike
from ftgr_mpi.files.readers.spellings import FLOATED
from ftgr_mpi.files.readers.unpacking import held
from ftgr_mpi.model.ids import Ids

_EDGE_LISTS = (".edgelist", ".edges", ".txt")
_SUFFIXES = (*_EDGE_LISTS, ".csv", ".graphml", ".npy")
_BLURRED_IN_CSV = re.compile(rf"source|\{{.*|\s.*|.*\s|{FLOATED.pattern}")
_BLURRED_IN_EDGE_LIST = re.compile(rf".*[,;|\"{{}}()\[\]].*|.*[:.]|BZh.*|{FLOATED.pattern}")
_PROBED_EDGES = 1000
_EDGES_AT_ONCE = 1 << 18
_BYTES_AT_ONCE = 1 << 24
_MOST_PADDING = 8  # times the size of the IDs themselves, in an array that is not small


def check_graph_output(path: PathLike, ids: Ids, force: bool, degrees: Ints | None = None) -> None:
    """Refuse before the run what could not be written after it. `degrees` bound the edges."""
    suffix = Path(path).suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(f"{path}: unknown graph format; use one of {', '.join(_SUFFIXES)}")
    if suffix in _EDGE_LISTS and not ids.are_machine_integers:
        unfit = re.compile(r"[\s#]|^(%|//)")  # readers split at the one, and skip the others
        if label := next(filter(unfit.search, ids.texts()), None):
            raise InputError(
                f"{path}: an edge list cannot hold the ID {quoted(label)}; use .csv or .graphml"
            )
    if suffix != ".npy" and _has_id(ids, re.compile(".*\ufeff.*")):
        raise InputError(f"{path}: an ID holds a byte-order mark, which text would lose; remove it")
    if suffix == ".npy" and not ids.are_machine_integers:
        ends = len(ids) if degrees is None else int(np.minimum(degrees, len(ids) - 1).sum())
        _check_padding(path, ids.texts(), ends)
    check_writable(path, force)


def write_graph(
    path: PathLike,
    ids: Ids,
    edges: Edges,
    force: bool,
    attributes: Mapping[str, Array] | None = None,
) -> str | None:
    """Write `edges`, which are positions in `ids`. Returns a note if nodes had to be left out.

    `attributes` have a flag or an integer for each node, and only GraphML holds them.
    """
    degrees = np.zeros(len(ids), dtype=np.int64)
    np.add.at(degrees, edges.ravel(), 1)
    check_graph_output(path, ids, force, degrees)
    suffix = Path(path).suffix.lower()
    with replacing(path, force) as temporary:
        if suffix == ".graphml":
            _write_graphml(temporary, ids, edges, attributes or {})
            return None
        writer = {".csv": _write_csv, ".npy": _write_npy}.get(suffix, _write_edge_list)
        writer(temporary, ids, edges)
    if isolated := len(ids) - int(np.count_nonzero(degrees)):
        return f"{path} leaves out {counted(isolated, 'isolated node')}; .graphml keeps every node"
    return None


def _check_padding(path: PathLike, texts: list[str], ends: int) -> None:
    longest = max(texts, key=len, default="")
    size = 4 * len(longest) * ends
    is_padding = len(longest) * len(texts) > _MOST_PADDING * sum(map(len, texts))
    if is_padding and size > 4 * _BYTES_AT_ONCE:
        raise InputError(
            f"{path} would take {size / 1e6:,.0f} MB, because .npy pads every ID to the "
            f"{len(longest):,} characters of {quoted(longest)}; use .csv or .graphml"
        )


def without_formula(text: str) -> str:
    """The text, after an apostrophe if a spreadsheet would take it for a formula and run it.

    A negative number is no formula. Text that only has apostrophes before a formula gains one more,
    so that different texts stay different.

    >>> [without_formula(text) for text in ("=1+1", "-7", "ann")]
    ["'=1+1", '-7', 'ann']
    """
    is_formula = re.match(r"[\s']*[=+\-@]", text) and not re.fullmatch(r"-[0-9]+", text)
    return f"'{text}" if is_formula else text


def csv_cell(text: str) -> str:
    """One cell of a CSV file, which a spreadsheet will neither run nor split."""
    text = without_formula(text)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;"\s]|^[#%/]', text) else text


def _has_id(ids: Ids, form: re.Pattern[str]) -> bool:
    return not ids.are_machine_integers and any(map(form.fullmatch, ids.texts()))


def _could_be_misread(ids: Ids, edges: Edges) -> bool:
    """Whether a bare edge list could pass for another format, or a row of it for a header."""
    if ids.are_machine_integers or not len(edges):
        return False
    if _has_id(ids, _BLURRED_IN_EDGE_LIST):
        return True
    probe = ids.names(edges[:_PROBED_EDGES].ravel() + 1)
    rows = list(zip(map(str, probe[0::2]), map(str, probe[1::2]), strict=True))
    source = Input("", "", held("", "".join(f"{u} {v}\n" for u, v in rows).encode()), is_graph=True)
    try:
        read_input(source)
    except InputError:
        return True
    return source.details[:1] != ["no header"]


def _write_edge_list(path: Path, ids: Ids, edges: Edges) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        if _could_be_misread(ids, edges):
            stream.write(f"# {VERBATIM}\n")
        _write_lines(stream, ids.texts(), edges, "", " ", "\n")


def _write_csv(path: Path, ids: Ids, edges: Edges) -> None:
    texts = ids.texts() if ids.are_machine_integers else list(map(csv_cell, ids.texts()))
    if _has_id(ids, _BLURRED_IN_CSV):  # quoting every ID tells our reader to change none
        texts = [text if text[0] == '"' else f'"{text}"' for text in texts]
    with path.open("w", encoding="utf-8", newline="") as stream:
        stream.write("source,target\n")
        _write_lines(stream, texts, edges, "", ",", "\n")


def _write_graphml(path: Path, ids: Ids, edges: Edges, attributes: Mapping[str, Array]) -> None:
    texts = ids.texts() if ids.are_machine_integers else list(map(escape, ids.texts()))
    with path.open("w", encoding="utf-8", newline="") as stream:
        stream.write('<?xml version="1.0" encoding="UTF-8"?>\n')
        if _has_id(ids, FLOATED):
            stream.write(f"<!-- {VERBATIM} -->\n")
        stream.write('<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n')
        data, columns = "", []
        for name, values in attributes.items():
            kind = "boolean" if values.dtype == bool else "long"
            stream.write(f'<key id="{name}" for="node" attr.name="{name}" attr.type="{kind}"/>\n')
            data += f'<data key="{name}">{{}}</data>'
            columns.append(map(str.lower, map(str, values.tolist())))
        stream.write('<graph edgedefault="undirected">\n')
        node = f'<node id="{{}}">{data}</node>\n' if data else '<node id="{}"/>\n'
        stream.writelines(map(node.format, texts, *columns))
        _write_lines(stream, texts, edges, '<edge source="', '" target="', '"/>\n')
        stream.write("</graph>\n</graphml>\n")


def _write_npy(path: Path, ids: Ids, edges: Edges) -> None:
    labels = ids.labels if ids.are_machine_integers else np.array(ids.texts(), dtype=object)
    kind = np.dtype(
        np.int64 if ids.are_machine_integers else f"U{max(map(len, labels), default=1)}"
    )
    at_once = max(1, _BYTES_AT_ONCE // kind.itemsize)
    with path.open("wb") as stream:
        header = {"descr": kind.str, "fortran_order": False, "shape": edges.shape}
        np.lib.format.write_array_header_1_0(stream, header)
        for start in range(0, len(edges), at_once):
            stream.write(labels[edges[start : start + at_once]].astype(kind).tobytes())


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
