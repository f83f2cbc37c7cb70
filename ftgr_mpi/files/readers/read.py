"""From a file to degrees: name the format, let its reader read, and say what was read."""

from collections.abc import Callable
from typing import NamedTuple

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import counted, option, quoted
from ftgr_mpi.files.readers.formats import by_networkx
from ftgr_mpi.files.readers.formats.adjacency import read_adjacency_list
from ftgr_mpi.files.readers.formats.arrays import read_npy, read_npz
from ftgr_mpi.files.readers.formats.degree_table import read_histogram, read_table
from ftgr_mpi.files.readers.formats.dimacs import read_dimacs
from ftgr_mpi.files.readers.formats.edge_list import read_edge_list
from ftgr_mpi.files.readers.formats.konect import read_konect
from ftgr_mpi.files.readers.formats.matrix import read_matrix
from ftgr_mpi.files.readers.formats.matrix_market import read_matrix_market
from ftgr_mpi.files.readers.formats.metis import read_metis
from ftgr_mpi.files.readers.formats.node_link import read_node_link
from ftgr_mpi.files.readers.formats.pajek import read_pajek
from ftgr_mpi.files.readers.formats.plain_list import read_list
from ftgr_mpi.files.readers.formats.xml_graphs import read_xml_graph
from ftgr_mpi.files.readers.input import Input
from ftgr_mpi.files.readers.recognition import recognize
from ftgr_mpi.files.readers.source import PathLike
from ftgr_mpi.files.readers.unpacking import held
from ftgr_mpi.model.degrees import Degrees, ids_of
from ftgr_mpi.model.graph import Graph, SimpleGraph, simplify


class Format(NamedTuple):
    title: str
    read: Callable[[Input], Degrees | Graph]
    is_graph: bool | None = True  # None if it may be either
    takes: tuple[str, ...] = ()  # the options that it heeds


_TABULAR = ("header", "columns")
FORMATS = {
    "list": Format("a list of degrees", read_list, False),
    "table": Format("a table of degrees", read_table, False, _TABULAR),
    "histogram": Format("a degree histogram", read_histogram, False, _TABULAR),
    "npy": Format("a NumPy array", read_npy, None),
    "edgelist": Format("an edge list", read_edge_list, takes=_TABULAR),
    "adjlist": Format("an adjacency list", read_adjacency_list, takes=("header",)),
    "multiline-adjlist": Format(
        "a multiline adjacency list", by_networkx.read_multiline_adjacency_list
    ),
    "matrix": Format("an adjacency matrix", read_matrix, takes=("header",)),
    "npz": Format("a SciPy sparse matrix", read_npz),
    "mtx": Format("Matrix Market", read_matrix_market),
    "konect": Format("a KONECT edge list", read_konect, takes=_TABULAR),
    "metis": Format("METIS", read_metis),
    "dimacs": Format("DIMACS", read_dimacs),
    "pajek": Format("Pajek", read_pajek),
    "gml": Format("GML", by_networkx.read_gml),
    "graphml": Format("GraphML", read_xml_graph),
    "gexf": Format("GEXF", read_xml_graph),
    "graph6": Format("graph6", by_networkx.read_graph6),
    "sparse6": Format("sparse6", by_networkx.read_graph6),
    "node-link": Format("node-link JSON", read_node_link),
}


def read_input(source: Input) -> Degrees:
    form = _format_of(source)
    read = form.read(source)
    how = ", ".join([form.title, *source.details])
    if isinstance(read, Degrees):
        if source.details or source.format:  # numbers alone leave nothing to tell
            source.notes.append(f"{source.name}: read as {how}: {counted(len(read), 'node')}")
        return Degrees(ids_of(read), read.array, source.notes)
    simple = simplify(read, source.name)
    source.notes.append(
        f"{source.name}: read as {how}: {counted(len(read.ids), 'node')} and "
        f"{counted(len(simple.ends), 'edge')}; set aside {counted(simple.loops, 'loop')} and "
        f"{counted(simple.duplicates, 'duplicate')}"
    )
    return Degrees(read.ids, simple.degrees(), source.notes)


def read_graph(path: PathLike) -> tuple[SimpleGraph, list[str]]:
    """The nodes and edges of a graph file of any format, and notes on how it was read."""
    source = Input.read(path)
    source.is_graph = True
    graph = _format_of(source).read(source)
    assert isinstance(graph, Graph)
    return simplify(graph, source.name), source.notes


def is_plain_edge_list(text: str) -> bool:
    """Whether lines of two IDs would be read as edges, all of them, with no options given."""
    source = Input("", "", held("", text.encode()), is_graph=True)
    try:
        read_input(source)
    except InputError:
        return False
    return source.details[:1] == ["no header"]


def _format_of(source: Input) -> Format:
    from_graph = option("from_graph", True)
    if source.format is None:
        form = FORMATS[recognize(source)]
        if form.is_graph and not source.is_graph:
            raise InputError(f"{source.name}: this is a graph ({form.title}); use {from_graph}")
    elif source.format not in FORMATS:
        raise InputError(f"unknown format {quoted(source.format)}; use one of {', '.join(FORMATS)}")
    elif (form := FORMATS[source.format]).is_graph is False and source.is_graph:
        raise InputError(f"{option('format', source.format)} is no graph; leave out {from_graph}")
    source.is_graph |= bool(form.is_graph)
    for name, is_given in ("header", source.header), ("columns", source.columns):
        if is_given and name not in form.takes:
            raise InputError(f"{source.name}: {option(name)} does not apply to {form.title}")
    return form
