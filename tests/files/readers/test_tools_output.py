"""One graph and its degrees, as real tools save and print them."""

import bz2
import gzip
import json
import lzma
import zipfile
from collections import Counter
from pathlib import Path

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from ftgr_mpi import InputError, read_degrees

G = nx.Graph()
G.add_nodes_from(["ash", "birch", "cedar", "elm", "fir", "oak"])
G.add_edges_from([("ash", "birch"), ("ash", "cedar"), ("ash", "elm")], weight=2)
G.add_edges_from([("birch", "cedar"), ("cedar", "fir"), ("elm", "fir")], weight=1.5)
NUMBERED = nx.convert_node_labels_to_integers(G, 1)
IGRAPH = igraph.Graph.from_networkx(G, vertex_attr_hashable="name")
MATRIX = nx.to_numpy_array(G, weight=None, dtype=int)
SPARSE = nx.to_scipy_sparse_array(G)
PAIRS = np.array(NUMBERED.edges)
EDGES = nx.to_pandas_edgelist(G)
FRAME = nx.to_pandas_adjacency(G)

NAMED = dict(G.degree)
FROM_1 = dict(NUMBERED.degree)
FROM_0 = {node - 1: degree for node, degree in FROM_1.items()}
LINKED = {node: degree for node, degree in NAMED.items() if degree}
LINKED_FROM_1 = {node: degree for node, degree in FROM_1.items() if degree}
ASCENDING = dict(enumerate(sorted(NAMED.values()), 1))
ARRAY = np.array(list(NAMED.values()))
SERIES = pd.Series(NAMED)
TABLE = pd.DataFrame({"node": list(NAMED), "degree": ARRAY, "score": 0.5})
COUNTS = TABLE["degree"].value_counts().sort_index()
ORIENTS = ["columns", "records", "index", "split", "table"]

# The name of the file, its text or a function that writes it, and the right degrees.
GRAPHS = [
    ("g.txt", lambda p: nx.write_edgelist(G, p), LINKED),
    ("g.csv", lambda p: nx.write_edgelist(G, p, delimiter=","), LINKED),
    ("g.tsv", lambda p: nx.write_weighted_edgelist(G, p, delimiter="\t"), LINKED),
    ("g.txt", lambda p: nx.write_adjlist(G, p), NAMED),
    ("g.csv", lambda p: nx.write_adjlist(G, p, delimiter=","), NAMED),
    ("g.txt", "\n".join(nx.generate_adjlist(G)), NAMED),
    ("g.adjlist", lambda p: nx.write_multiline_adjlist(G, p), NAMED),
    ("g.gml", lambda p: nx.write_gml(G, p), NAMED),
    ("g.gml.gz", lambda p: nx.write_gml(nx.MultiDiGraph(NUMBERED), p), FROM_1),
    ("g", lambda p: nx.write_graphml(G, p), NAMED),
    *(
        ("g.xml", lambda p, v=v: nx.write_gexf(G, p, version=v), NAMED)
        for v in ("1.1draft", "1.2draft")
    ),
    ("g.net", lambda p: nx.write_pajek(G, p), NAMED),
    ("g", lambda p: nx.write_graph6(G, p, header=False), FROM_0),
    ("g", lambda p: nx.write_sparse6(G, p, header=False), FROM_0),
    ("g.s6", lambda p: nx.write_sparse6(G, p), FROM_0),
    ("g.json", json.dumps(nx.node_link_data(G, edges="links"), indent=1), NAMED),
    ("g.txt", str(nx.node_link_data(NUMBERED, edges="edges")), FROM_1),
    ("g.json", json.dumps(nx.adjacency_data(G)), NAMED),
    ("g.cyjs", json.dumps(nx.cytoscape_data(G)), NAMED),
    ("g.json", json.dumps(nx.to_dict_of_lists(NUMBERED)), FROM_1),
    ("g.json", json.dumps(nx.to_dict_of_dicts(G)), NAMED),
    ("g.json", json.dumps({"edges": list(G.edges)}), LINKED),
    *(("g.txt", show(G.edges), LINKED) for show in (str, repr)),
    *(("g.txt", show(G.edges(data=True)), LINKED) for show in (str, repr)),
    *(("g.txt", show(G.adj), NAMED) for show in (str, repr)),
    ("g.txt", "\n".join(map(str, G.edges)), LINKED),
    ("g.txt", str(nx.to_dict_of_lists(NUMBERED)), FROM_1),
    ("g.txt", "\n".join(f"{node}: {list(G[node])}" for node in G), NAMED),
    ("g.gml", IGRAPH.write_gml, NAMED),
    ("g.net", IGRAPH.write_pajek, NAMED),
    ("g.net", igraph.Graph(6, PAIRS - 1).write_pajek, FROM_1),
    ("g.ncol", IGRAPH.write_ncol, LINKED),
    ("g.txt", IGRAPH.write_adjacency, FROM_1),
    ("g.max", lambda p: IGRAPH.write_dimacs(p, 0, 1, "weight"), FROM_1),
    ("g.mtx", lambda p: scipy.io.mmwrite(p, SPARSE), FROM_1),
    ("g.mtx", lambda p: scipy.io.mmwrite(p, SPARSE, symmetry="general"), FROM_1),
    ("g.mtx", lambda p: scipy.io.mmwrite(p, MATRIX), FROM_1),
    ("g.npz", lambda p: scipy.sparse.save_npz(p, SPARSE), FROM_1),
    ("g.npz", lambda p: np.savez_compressed(p, PAIRS), LINKED_FROM_1),
    *(("g.npy", lambda p, a=a: np.save(p, a), FROM_1) for a in (MATRIX, MATRIX > 0, MATRIX / 2)),
    *(("g.npy", lambda p, a=a: np.save(p, a), LINKED_FROM_1) for a in (PAIRS * 1.0, PAIRS.T)),
    ("g.txt", lambda p: np.savetxt(p, MATRIX), FROM_1),
    ("g.txt", lambda p: np.savetxt(p, PAIRS), LINKED_FROM_1),
    (
        "g.csv",
        lambda p: np.savetxt(p, PAIRS[:, [0, 0, 1]], "%d", ",", header="t,src,dst"),
        LINKED_FROM_1,
    ),
    *(
        ("g.txt", show(a), FROM_1)
        for show in (str, repr)
        for a in (MATRIX, MATRIX * 1.0, MATRIX > 0)
    ),
    *(("g.txt", show(PAIRS), LINKED_FROM_1) for show in (str, repr)),
    ("g.txt", str(np.array(G.edges)), LINKED),
    ("g.json", json.dumps(MATRIX.tolist()), FROM_1),
    *(("g.csv", EDGES.to_csv(sep=sep), LINKED) for sep in ",;\t| "),
    ("g.csv", EDGES.to_csv(index=False, header=False), LINKED),
    *(("g.csv", pd.DataFrame(G.edges).to_csv(index=index), LINKED) for index in (True, False)),
    ("g.csv", pd.DataFrame(PAIRS).to_csv(), LINKED_FROM_1),
    ("g.txt", str(pd.DataFrame(PAIRS)), LINKED_FROM_1),
    *(("g.txt", EDGES.to_string(index=index), LINKED) for index in (True, False)),
    *(("g.json", EDGES.to_json(orient=orient), LINKED) for orient in [*ORIENTS, "values"]),
    ("g.jsonl", EDGES.to_json(orient="records", lines=True), LINKED),
    *(("g.csv", FRAME.to_csv(sep=sep), NAMED) for sep in ",;\t"),
    ("g.csv", FRAME.to_csv(index=False), NAMED),
    ("g.csv", FRAME.to_csv(header=False), NAMED),
    ("g.csv", FRAME.iloc[::-1].rename_axis("node").to_csv(), NAMED),
    ("g.txt", str(FRAME), NAMED),
    *(("g.json", FRAME.to_json(orient=orient), NAMED) for orient in ("columns", "split")),
    *(("g.csv", pd.DataFrame(MATRIX).to_csv(index=index), FROM_0) for index in (True, False)),
    ("g.csv", nx.to_pandas_adjacency(NUMBERED).to_csv(), FROM_1),
]
DEGREES = [
    *(("d.txt", show(G.degree), NAMED) for show in (str, repr)),
    ("d.txt", str(NUMBERED.degree), FROM_1),
    ("d.txt", f"degrees = {FROM_0}", FROM_0),
    ("d.txt", str(NAMED.items()), NAMED),
    ("d.txt", str(Counter(NAMED)), NAMED),
    ("d.txt", str(dict(zip(np.array(G), ARRAY, strict=True))), NAMED),
    ("d.txt", "\n".join(map(str, G.degree)), NAMED),
    *(("d.txt", "\n".join(f"{v}{gap}{d}" for v, d in G.degree), NAMED) for gap in (" ", ",", ": ")),
    ("d.json", json.dumps(list(G.degree)), NAMED),
    ("d.json", json.dumps({"name": "trees", "degrees": NAMED}), NAMED),
    ("d.json", json.dumps(TABLE.to_dict("list")), NAMED),
    *(
        ("d.txt", show(a), FROM_1)
        for show in (str, repr)
        for a in (ARRAY.astype("i4"), ARRAY * 1.0)
    ),
    ("d.txt", str(list(ARRAY)), FROM_1),
    ("d.txt", str(ARRAY[:, None]), FROM_1),
    ("d.txt", lambda p: np.savetxt(p, ARRAY, header="degree"), FROM_1),
    ("d.txt", lambda p: np.savetxt(p, list(FROM_0.items()), header="node degree"), FROM_0),
    ("d.npz", lambda p: np.savez(p, degrees=ARRAY), FROM_1),
    ("d.npy", lambda p: np.save(p, np.array(list(G.degree), [("id", "U9"), ("deg", "i4")])), NAMED),
    ("d.csv", SERIES.to_csv(), NAMED),
    ("d.csv", SERIES.to_csv(header=False), NAMED),
    ("d.csv", pd.Series(ARRAY).to_csv(), FROM_1),
    ("d.csv", pd.DataFrame(G.degree).to_csv(), NAMED),
    ("d.csv", pd.DataFrame(G.degree).to_csv(index=False), NAMED),
    ("d.txt", str(SERIES), NAMED),
    ("d.txt", str(TABLE["degree"]), FROM_1),
    ("d.txt", str(TABLE[["degree"]]), FROM_1),
    ("d.txt", str(TABLE.set_index("node")), NAMED),
    ("d.txt", str(TABLE.set_index("node")["degree"]), NAMED),
    *(("d.txt", TABLE.to_string(index=index), NAMED) for index in (True, False)),
    *(("d.json", TABLE.to_json(orient=orient), NAMED) for orient in ORIENTS),
    *(("d.json", SERIES.to_json(orient=orient), NAMED) for orient in ("index", "split", "table")),
    ("d.json", TABLE.to_json(orient="records", lines=True), NAMED),
    ("d.csv.zip", TABLE.to_csv, NAMED),
    ("d.csv", COUNTS.to_csv(), ASCENDING),
    ("d.csv", COUNTS.reset_index().to_csv(), ASCENDING),
    ("d.txt", str(COUNTS), ASCENDING),
]


def save(name, content):
    content(name) if callable(content) else Path(name).write_text(content)
    return name


@pytest.mark.parametrize(("name", "content", "degrees"), GRAPHS, ids=lambda v: repr(v)[:24])
def test_graphs(work, name, content, degrees):
    assert dict(read_degrees(save(name, content), from_graph=True)) == degrees


@pytest.mark.parametrize(("name", "content", "_"), GRAPHS, ids=lambda v: repr(v)[:24])
def test_a_graph_never_passes_for_degrees_in_silence(work, name, content, _):
    try:
        said = " ".join(read_degrees(save(name, content)).notes)
    except InputError as error:
        said = str(error)
    assert "from_graph=True" in said


@pytest.mark.parametrize(("name", "content", "degrees"), DEGREES, ids=lambda v: repr(v)[:24])
def test_degrees(work, name, content, degrees):
    assert dict(read_degrees(save(name, content))) == degrees


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compression_is_seen_whatever_the_name(work, module):
    packed = module.compress(TABLE.to_csv().encode())
    Path("d").write_bytes(packed)
    assert read_degrees("d") == NAMED
    Path("d").write_bytes(packed[:-9])
    with pytest.raises(InputError, match="damaged or cut short"):
        read_degrees("d")


def write_two_files(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.txt", "1 2")
        archive.writestr("b.txt", "1 2")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (IGRAPH.write_dot, "Graphviz DOT.*gv2gml"),
        (IGRAPH.write_lgl, "LGL"),
        (lambda p: igraph.Graph.Ring(5).write_lgl(p, None, None), "LGL"),
        (IGRAPH.write_leda, "LEDA"),
        (IGRAPH.write_pickle, "pickle"),
        (str(IGRAPH), "igraph's summary"),
        (str(SPARSE), "sparse matrix's printout"),
        (str(np.ones((2000, 2), int)), "leaves some values out"),
        (str(pd.DataFrame(np.ones((2000, 2), int))), "leaves some values out"),
        (str(pd.Series(np.ones(2000, int))), "leaves some values out"),
        (str(pd.DataFrame(np.eye(50, dtype=int))), "leaves some values out"),
        (write_two_files, "several files"),
    ],
    ids=lambda value: repr(value)[:24],
)
@pytest.mark.parametrize("from_graph", [False, True])
def test_what_is_not_read_is_named(work, content, message, from_graph):
    with pytest.raises(InputError, match=message):
        read_degrees(save("file", content), from_graph=from_graph)
