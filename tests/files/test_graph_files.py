import csv
from pathlib import Path

import igraph
import networkx as nx
import numpy as np
import pytest

from ftgr_mpi import InputError, read_degrees, realize
from ftgr_mpi.files import graphs

PATH = {1: 1, 2: 2, 3: 1}
AWKWARD = {"=1+1": 1, "a b": 2, '<x y="1">&': 2, "Zoë, Ph.D.": 2, "#7": 1, "alone": 0}
GRAPHML = """<?xml version="1.0"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><graph edgedefault="directed">
<node id="1"/><node id="2"/><node id="3"/>{}
<edge source="1" target="2"/><edge source="2" target="3"/></graph></graphml>"""


def read(name, content):
    Path(name).write_text(content)
    return read_degrees(name, from_graph=True)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("g.txt", "# FromNodeId\tToNodeId\n1\t2\n2\t3\n"),
        ("g.txt", "% konect\n1 2 0.5\n\n 2  3 7\n"),
        ("g.txt", "1 2 {}\n2 3 {'weight': 4}\n"),
        ("g.txt", "# from to\n1 2 5\n2 3 5\n"),
        ("g.txt", "1, 2\n2, 3\n"),
        ("g.txt", "u v\n1 2\n2 3\n"),
        ("g.csv", "1;2\n2;3\n"),
        ("g.csv", "My network\n,Weight,Source,Target\n0,5,1,2\n1,5,2,3\n"),
        ("g.graph", "% comment\n3 2\n2\n1 3\n2\n"),
        ("g.graph", "3 2 11 2\n7 7 2 9\n7 7 1 9 3 9\n7 7 2 9\n"),
        ("g.graphml", GRAPHML.format("")),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_forms_of_a_path(work, name, content):
    assert dict(read(name, content)) == PATH


def test_loops_and_duplicates_are_set_aside_and_counted(work):
    degrees = read("g.txt", "1 2\n2 1\n1 2\n2 3\n4 4\n")
    assert dict(degrees) == PATH | {4: 0}
    assert degrees.notes == (
        "g.txt: read as an edge list, no header, columns 1 and 2: 4 nodes and 2 edges; "
        "set aside 1 loop and 2 duplicates",
    )


def test_isolated_nodes_count(work):
    assert dict(read("g.graph", "4 1\n\n3\n2\n\n")) == {1: 0, 2: 1, 3: 1, 4: 0}
    assert dict(read("g.graphml", GRAPHML.format('<node id="4"/>'))) == PATH | {4: 0}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("g.txt", "# empty\n", "no nodes"),
        ("g.txt", "1 2\n3\n", "line 2: expected two IDs"),
        ("g.txt", "1 2\n2 3 4 5\n", "line 2: expected two IDs"),
        ("g.txt", "New York Boston\n", "line 1: expected two IDs"),
        ("g.txt", "left right\n1 2\n2 3\n", "line 1: .* header or an edge"),
        ("g.csv", "source,target\n1,\n", "line 2: the ID is empty"),
        ("g.mtx", "%%MatrixMarket matrix\n3 3 1\n1 2\n", "not a readable Matrix Market"),
        ("g.graph", "4 1\n2\n1\n", "line 1: the header says 4 nodes, but 2"),
        ("g.graph", "2 5\n2\n1\n", "line 1: the header says 5 edges, but 1"),
        ("g.graph", "2 1\n3\n1\n", "line 2: '3' is not a node"),
        ("g.graph", "3 1\n2\n3\n\n", "line 2: node 2 does not list 1 back"),
        ("g.graph", "999999999999 1\n", "over the limit"),
        ("g.graphml", GRAPHML.format("<node"), "line 4: not valid XML"),
        ("g.graphml", GRAPHML.format("<edge source='1'/>"), "line 3: the edge has no target"),
        ("g.graphml", '<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "entity"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_bad_graphs(work, name, content, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(name, content)


def edge_set(pairs):
    return {frozenset(pair) for pair in pairs}


def test_an_edge_list_reads_back(work, monkeypatch):
    monkeypatch.setattr(graphs, "_EDGES_AT_ONCE", 3)
    result = realize({-5: 2, 10: 2, 2**70: 2, 7: 2})
    result.save_graph("g.edgelist")
    assert Path("g.edgelist").read_text() == "".join(f"{u} {v}\n" for u, v in result.edges)
    assert edge_set(nx.read_edgelist("g.edgelist", nodetype=int).edges) == edge_set(result.edges)
    assert igraph.Graph.Read_Ncol("g.edgelist", directed=False).degree() == [2] * 4


def test_graphml_reads_back_with_awkward_ids_and_isolated_nodes(work):
    result = realize(AWKWARD)
    result.save_graph("g.graphml")
    graph = nx.read_graphml("g.graphml")
    assert (dict(graph.degree), edge_set(graph.edges)) == (AWKWARD, edge_set(result.edges))
    assert igraph.Graph.Read_GraphML("g.graphml").degree() == list(result.degrees.values())
    assert read_degrees("g.graphml", from_graph=True) == AWKWARD


def test_csv_holds_no_formula_and_splits_no_id(work):
    realize(AWKWARD).save_graph("g.csv")
    with Path("g.csv").open() as stream:
        header, *rows = csv.reader(stream)
    wanted = {"'=1+1" if node == "=1+1" else node: d for node, d in AWKWARD.items() if d}
    assert header == ["source", "target"]
    assert dict(nx.Graph(list(map(tuple, rows))).degree) == wanted
    assert igraph.Graph.TupleList(rows).ecount() == 4
    assert dict(read_degrees("g.csv", from_graph=True)) | {"alone": 0} == AWKWARD


@pytest.mark.parametrize("degrees", [PATH, {"a b": 1, "c": 1}])
def test_npy_needs_no_pickle(work, degrees):
    result = realize(degrees)
    result.save_graph("g.npy")
    assert np.load("g.npy", allow_pickle=False).tolist() == result.edges.tolist()
    assert read_degrees("g.npy", from_graph=True) == degrees


def test_an_edge_list_refuses_ids_that_it_would_split(work):
    with pytest.raises(InputError, match=r"cannot hold the ID 'a b'; use \.csv"):
        realize({"a b": 1, "c": 1}).save_graph("g.edgelist")


def test_a_failed_write_leaves_the_old_file_and_no_litter(work, monkeypatch):
    def fail_half_way(stream, *_):
        stream.write("1 ")
        raise OSError(28, "full")

    Path("g.edgelist").write_text("old")
    monkeypatch.setattr(graphs, "_write_lines", fail_half_way)
    with pytest.raises(InputError, match=r"g\.edgelist: cannot be written: No space left"):
        realize([1, 1]).save_graph("g.edgelist", force=True)
    assert {path.name: path.read_text() for path in work.iterdir()} == {"g.edgelist": "old"}
