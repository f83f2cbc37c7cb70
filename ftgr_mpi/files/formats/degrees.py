"""The degrees of an edge list, METIS or GraphML file, taken as a simple undirected graph."""

import re

import numpy as np

from ftgr_mpi.base import limits
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import counted
from ftgr_mpi.degrees.sequence import Degrees
from ftgr_mpi.files.formats.edge_list import parse_edge_array, parse_edge_list
from ftgr_mpi.files.formats.graphml import parse_graphml
from ftgr_mpi.files.formats.metis import parse_metis
from ftgr_mpi.files.source import Source


def parse_network(source: Source) -> Degrees:
    if source.is_npy:
        ids, ends = parse_edge_array(source)
    else:
        text = source.text()
        if source.suffix in (".graphml", ".xml") or re.match(r"\s*<(\?xml|graphml|!)", text):
            ids, ends = parse_graphml(source, text)
        elif source.suffix in (".graph", ".metis"):
            ids, ends = parse_metis(source, text)
        else:
            ids, ends = parse_edge_list(source, text)
    n = len(ids)
    if not n:
        raise InputError(f"{source.name}: there are no nodes")
    limits.check_nodes(n, source.name)
    links = ends[ends[:, 0] != ends[:, 1]]
    pairs = np.sort(links.min(axis=1) * (n + 1) + links.max(axis=1))
    edges = pairs[np.diff(pairs, prepend=0) != 0]
    degrees = np.bincount(np.concatenate(np.divmod(edges, n + 1)), minlength=n + 1)[1:]
    size = f"{counted(n, 'node')} and {counted(len(edges), 'edge')}"
    loops = counted(len(ends) - len(links), "loop")
    duplicates = counted(len(links) - len(edges), "duplicate")
    source.notes.append(f"{source.name}: {size}; set aside {loops} and {duplicates}")
    return Degrees(ids, degrees, source.notes)
