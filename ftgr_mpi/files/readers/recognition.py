"""Naming a file's format, from its content and its extension."""

import re

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.files.readers.column_names import names_degrees, names_ends, names_histogram
from ftgr_mpi.files.readers.formats.adjacency import (
    NETWORKX_COMMENT,
    is_adjacency_list,
    is_by_position,
)
from ftgr_mpi.files.readers.formats.arrays import is_sparse_npz
from ftgr_mpi.files.readers.formats.degree_table import is_table
from ftgr_mpi.files.readers.formats.matrix import is_matrix
from ftgr_mpi.files.readers.formats.matrix_market import BANNER
from ftgr_mpi.files.readers.formats.node_link import find_parts
from ftgr_mpi.files.readers.formats.plain_list import is_flat_list
from ftgr_mpi.files.readers.input import VERBATIM, Input
from ftgr_mpi.files.readers.table import normalize

_AFTER_COMMENTS = r"(?:[ \t]*(?:(?:#|%|//).*)?\n)*+\s*"
_XML = r"(?s)\s*(?:<[?!].*?>\s*)*+<(?:\w+:)?"
_SIGNATURES = {
    # Network Repository's edge lists keep the banner, with the sizes in a comment.
    "konect": rf"\s*% ?(bip|sym|asym)\b|{BANNER}.*coordinate.*\n(%.*\n)*"
    r"(% ?(?P<sizes>(?P<n>\d+) (?P=n) \d+) *\n(?!%|(?P=sizes))|\d+[ \t]\d+ *\n)",
    "mtx": BANNER,
    "gexf": _XML + r"gexf\b",
    "graphml": _XML + r"graphml\b|\s*<[?!]",
    "gml": _AFTER_COMMENTS + r"((Creator|Version)\b.*\s+)*graph\s*\[",
    "pajek": _AFTER_COMMENTS + r"\*(?i:vertices|network)\b",
    "dimacs": r"(?:[ \t]*(?:[c%#].*)?\n)*+[ \t]*p[ \t]+[a-z]{2,5}[ \t]+\d+[ \t]+\d+",
    "graph6": r">>graph6<<",
    "sparse6": r">>sparse6<<|:[?-~]+\s*\Z",
    "multiline-adjlist": _AFTER_COMMENTS + r"(\S+\s0 *\n)*\S+\s\d+ *\n\S+[ \t]\{",
    "adjlist": NETWORKX_COMMENT,
}
_SUFFIXES: dict[str, tuple[str, ...]] = {
    "metis": (".graph", ".metis"),
    "graphml": (".graphml", ".xml"),
    "gexf": (".gexf",),
    "gml": (".gml",),
    "graph6": (".g6", ".graph6"),
    "sparse6": (".s6", ".sparse6"),
    "adjlist": (".adjlist",),
}
_WITH_IGRAPH = "convert it to GraphML with igraph"
_WITH_GEPHI = "open it in Gephi and export it as GraphML"
# What each is, its extensions, how it starts, and a way to convert it.
_NOT_READ: tuple[tuple[str, tuple[str, ...], str, str], ...] = (
    (
        "Graphviz DOT",
        (".dot", ".gv"),
        rf"{_AFTER_COMMENTS}(/\*(?s:.*?)\*/\s*)?(?i:(strict\s+)?(di)?graph)\b[^\n{{,]*\s*\{{(?!['}}])",
        "convert it with Graphviz's gv2gml",
    ),
    ("Trivial Graph Format (TGF)", (".tgf",), r"(\d+( [^\d\n].*)?\n)+#\n\d+ \d+", _WITH_GEPHI),
    (
        "LGL",
        (".lgl",),
        r"(# 0\n|# \S+\n(?!\d))([^\s#,]+( [\d.]+)?\n)+# \S+\n[^\s#]+( [\d.]+)?\n",
        _WITH_IGRAPH,
    ),
    ("UCINET DL", (".dl",), r"\s*(?i:dl[\s,]+n\w?\s*=)", _WITH_IGRAPH),
    (
        "LEDA",
        (".leda", ".gw"),
        _AFTER_COMMENTS + r"LEDA\.GRAPH",
        "convert it with NetworkX's read_leda",
    ),
    ("GUESS GDF", (".gdf",), r"\s*nodedef>", _WITH_GEPHI),
    ("Tulip", (".tlp",), r"\s*\(tlp\b", _WITH_GEPHI),
    ("Netdraw VNA", (".vna",), r"\s*\*(?i:node data|tie data)", _WITH_GEPHI),
    ("Cytoscape SIF", (".sif",), r"(?!)", "export it from Cytoscape as GraphML"),
    (
        "XGMML or GXL",
        (".xgmml", ".gxl"),
        _XML + r"(gxl\b|graph\b[^>]*XGMML)",
        "export it as GraphML",
    ),
    ("digraph6", (".d6",), r">>digraph6<<|&[?-~]+\s*\Z", "convert it with nauty's underlyingg"),
    ("Graphs.jl's format", (".lg", ".lgz"), r"\d+,\d+,[ud],\w+", "remove line 1 and name it .csv"),
    ("a DIMACS formula", (".cnf",), r"(?:c.*\n)*+p w?cnf ", "it holds no graph"),
    ("igraph's summary", (), r"IGRAPH ", "save the graph as GraphML"),
    (
        "a sparse matrix's printout",
        (),
        r"<.* sparse (array|matrix) of | +\(\d+, \d+\)\t",
        "save it with mmwrite",
    ),
    ("a web page", (), r"\s*<(?i:!doctype html|html)", "download the raw file"),
    ("a Git LFS pointer", (), r"version https://git-lfs", "fetch the file with git lfs pull"),
)


def recognize(source: Input) -> str:
    if source.is_npy:
        has_fields = b"'descr': [" in source.first_bytes[:30]
        return (
            ("edgelist" if source.is_graph else "table") if source.columns or has_fields else "npy"
        )
    if source.first_bytes.startswith(b"PK\x03\x04") and is_sparse_npz(source):
        return "npz"
    opening = source.opening
    if opening.startswith(f"# {VERBATIM}\n"):
        return "edgelist"
    for what, suffixes, start, remedy in _NOT_READ:
        if source.suffix in suffixes or re.match(start, opening):
            raise InputError(f"{source.name}: this is {what}, which is not read; {remedy}")
    for name, start in _SIGNATURES.items():
        if re.match(start, opening):
            return name
    for name, suffixes in _SUFFIXES.items():
        if source.suffix in suffixes:
            return name
    if _is_bare_graph6(opening) and source.is_graph:
        return "graph6"
    return _graph_in_rows(source) if source.is_graph else _degrees_in_rows(source)


def _is_bare_graph6(opening: str) -> bool:
    if not (line := re.match(r"[?-~]{2,}$", opening, re.MULTILINE)):
        return False
    n = ord(line[0][0]) - 63
    return n == 63 or len(line[0]) == 1 + (n * (n - 1) // 2 + 5) // 6


def _graph_in_rows(source: Input) -> str:
    if find_parts(source.literal):
        return "node-link"
    sheet = source.sheet
    if source.columns:
        return "edgelist"
    if sheet.suggested_format == "adjlist" or is_by_position(source):
        return "adjlist"
    if source.header is not False and sheet.find_header(names_ends):
        return "edgelist"
    if is_matrix(source):
        return "matrix"
    is_text = source.literal is None
    return "adjlist" if is_text and not sheet.header and is_adjacency_list(sheet) else "edgelist"


def _degrees_in_rows(source: Input) -> str:
    if source.suffix in (".edgelist", ".edges"):
        return "edgelist"
    if not source.columns and is_flat_list(source):
        return "list"
    if find_parts(source.literal):
        return "node-link"
    sheet = source.sheet
    if source.columns:
        return "table"
    if source.header is not False:
        if header := sheet.find_header(names_degrees, in_comments=True):
            return "histogram" if names_histogram(list(map(normalize, header.titles))) else "table"
        if sheet.find_header(names_ends):
            return "edgelist"
    widths = set(map(len, sheet.sample))
    if sheet.suggested_format == "adjlist" and (widths != {2} or source.literal is not None):
        return "adjlist"
    if sheet.suggested_format == "histogram":
        return "histogram"
    if is_matrix(source):
        return "matrix"
    is_told = source.header or (source.header is False and widths == {2})
    is_nested = source.literal is not None
    return "table" if is_told or is_nested or sheet.suggested_format or is_table(sheet) else "list"
