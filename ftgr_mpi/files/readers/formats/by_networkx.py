"""GML, graph6, sparse6 and multiline adjacency lists, which NetworkX parses."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ftgr_mpi.base import limits
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import quoted
from ftgr_mpi.files.readers.formats.numbered import declared_graph
from ftgr_mpi.files.readers.input import Input
from ftgr_mpi.files.readers.literals import as_cell
from ftgr_mpi.model.graph import Graph

_BYTES_PER_ITEM = 500  # for a node or an edge of a NetworkX graph


def read_gml(source: Input) -> Graph:
    text = re.sub(r"(?m)^(\s*)_(?=\w+ )", r"\1x_", source.text())  # keys such as _pos
    text = re.sub(r"(?m) (NaN|nan|-?Inf|-?inf)$", " NAN", text)  # as igraph writes them
    text = re.sub(r'(?m)^[ \t]*Creator (".*?"|\w+$)', "", text)  # Gephi leaves out the quotes
    # Real files repeat edges without saying so, and NetworkX would refuse them.
    text = re.sub(r"(?m)^(\s*graph\s*\[)", r"\1 multigraph 1 ", text, count=1)
    with _parsing(source, "GML") as networkx:
        graph = networkx.parse_gml(text, label=None)
    labels = [as_cell(data.get("label", data.get("name"))) for _, data in graph.nodes(data=True)]
    return _converted(source, graph, labels)


def read_graph6(source: Input) -> Graph:
    """Also sparse6, which starts with a colon."""
    lines = re.sub(r">>(graph|sparse)6<<", "", source.text()).split()
    if len(lines) != 1:
        raise InputError(f"{source.name}: the file holds {len(lines)} graphs; keep one")
    is_sparse, data = lines[0].startswith(":"), lines[0].removeprefix(":").encode()
    with _parsing(source, "sparse6" if is_sparse else "graph6") as networkx:
        if not re.fullmatch(rb"[?-~]+", data):
            raise ValueError("it has a character outside ? to ~")
        n, _ = networkx.readwrite.graph6.data_to_n([byte - 63 for byte in data[:8]])
        limits.check_nodes(n, source.name)
        limits.check_memory((n + len(data)) * _BYTES_PER_ITEM, f"reading {source.name}")
        graph = (
            networkx.from_sparse6_bytes(b":" + data)
            if is_sparse
            else networkx.from_graph6_bytes(data)
        )
    return _converted(source, graph, [])


def read_multiline_adjacency_list(source: Input) -> Graph:
    lines = filter(None, map(str.strip, re.sub(r"[ \t]\{.*", " {}", source.text()).split("\n")))
    with _parsing(source, "multiline adjacency list") as networkx:
        graph = networkx.parse_multiline_adjlist(lines, create_using=networkx.MultiGraph)
    return _converted(source, graph, [])


@contextmanager
def _parsing(source: Input, what: str) -> Iterator[Any]:
    import networkx

    try:
        yield networkx
    except (InputError, MemoryError):
        raise
    except Exception as error:  # NetworkX's parsers raise a wide range
        cause = re.sub(r"\((\d+), (\d+)\)", r"line \1, column \2", str(error))
        cause = cause if cause.isprintable() and len(cause) < 200 else quoted(cause)
        raise InputError(f"{source.name}: not readable as {what}: {cause}") from None


def _converted(source: Input, graph: Any, labels: list[str]) -> Graph:
    position = {node: index for index, node in enumerate(graph)}
    ends = [position[node] for edge in graph.edges() for node in edge]
    return declared_graph(source, list(map(str, graph)), labels, ends)
