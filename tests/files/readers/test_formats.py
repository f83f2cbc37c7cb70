"""Files as collections, R and people write them: the right degrees, a note, or a refusal."""

# ruff: noqa: E501 - one file on each line

import json
from pathlib import Path
from re import search

import pytest

from ftgr_mpi import InputError, read_degrees

INPUTS = Path(__file__).parents[2] / "data" / "inputs"
EXPECTED = json.loads((INPUTS / "expected.json").read_text())
PATH = {1: 1, 2: 2, 3: 1}
ABC = {"a": 1, "b": 2, "c": 1}
LONE = {4: 0}


def read(name, content, **options):
    """A name that starts with g is that of a graph."""
    Path(name).write_text(content)
    return read_degrees(name, **{"from_graph": name[0] == "g"} | options)


def short(value):
    return repr(value)[:30]


@pytest.mark.parametrize("name", EXPECTED)
def test_samples(monkeypatch, name):
    monkeypatch.chdir(INPUTS)
    case = EXPECTED[name]
    try:
        got = read_degrees(name, from_graph=case["from_graph"])
    except InputError as error:
        assert case["must"] != "read"
        assert search(f"(?i){case['message']}", str(error).removeprefix(name))
        return
    if case["degrees"] not in ({str(node): d for node, d in got.items()}, sorted(got.values())):
        assert case["must"] == "read-or-say"
        assert search(f"(?i){case['message']}", " ".join(got.notes).replace(name, ""))


@pytest.mark.parametrize(
    ("name", "content", "degrees"),
    [
        # R
        ("d.txt", " [1] 1 2\n [3] 1\n", PATH),
        ("d.txt", "a b \n1 2 \nc \n1 \n", ABC),
        ("d.txt", "c(a = 1, b = 2, c = 1)\n", ABC),
        ("d.txt", "c(1L, 2L, 1L)\n", PATH),
        ("d.txt", "deg\n1 2 \n2 1 \n", {1: 1, 2: 1, 3: 2}),
        ("d.txt", '"x"\n"a" 1\n"b" 2\n"c" 1\n', ABC),
        ("d.txt", '"id" "degree"\n"1" "a" 1\n"2" "b" 2\n"3" "c" 1\n', ABC),
        ("d.txt", "id degree\n1 a 1\n2 b 2\n3 c 1\n", ABC),
        ("d.txt", "# A tibble: 3 × 2\n  id    degree\n  <chr>  <dbl>\n1 a 1\n2 b 2\n3 c 1\n", ABC),
        ("d.csv", '"x"\n1\n2\n1\n', PATH),
        ("d.csv", '"";"degree.g."\n"1";1\n"2";2\n"3";1\n', PATH),
        ("d.csv", '"","Var1","Freq"\n"1","1",2\n"2","2",1\n', {1: 1, 2: 1, 3: 2}),
        ("g.txt", '     [,1] [,2]\n[1,] "a"  "b" \n[2,] "b"  "c" \n', ABC),
        ("g.txt", "     [,1] [,2]\n[1,]    1    2\n[2,]    2    3\n", PATH),
        ("g.txt", "     [,1] [,2] [,3]\n[1,] 0 1 0\n[2,] 1 0 1\n[3,] 0 1 0\n", PATH),
        ("g.txt", '"V1" "V2"\n"1" "a" "b"\n"2" "b" "c"\n', ABC),
        ("g.txt", '"a" "b" "c"\n"a" 0 1 0\n"b" 1 0 1\n"c" 0 1 0\n', ABC),
        ("g.txt", "a b c\na 0 1 0\nb 1 0 1\nc 0 1 0\n", ABC),
        ("g.csv", '"","V1","V2","V3"\n"1",0,1,0\n"2",1,0,1\n"3",0,1,0\n', PATH),
        ("g.csv", '"V1","V2","V3"\n0,1,0\n1,0,1\n0,1,0\n', PATH),
        ("g.csv", '"","X1","X2","X3"\n"1",0,1,0\n"2",1,0,1\n"3",0,1,0\n', PATH),
        # Tables
        ("d.md", "| id | degree |\n|:--|--:|\n| a | 1 |\n| b | 2 |\n| c | 1 |\n", ABC),
        ("d.txt", "# degree count\n1 2\n2 1\n", {1: 1, 2: 1, 3: 2}),
        ("d.txt", "k\tN_k\n1\t2\n2\t1\n3\t0\n", {1: 1, 2: 1, 3: 2}),
        ("d.csv", "Degree,Nodes\n1,2\n2,1\n", {1: 1, 2: 1, 3: 2}),
        ("d.csv", "count,degree\n2,1\n1,2\n", {1: 1, 2: 1, 3: 2}),
        ("d.csv", "nodes,degree\n2,2\n1,1\n3,1\n", PATH),
        ("d.csv", "id,degree,count\na,1,9\nb,2,9\nc,1,9\n", ABC),
        ("g.csv", "w,to_id,from_id\n5,a,b\n5,b,c\n", ABC),
        ("g.csv", "id,user_a,user_b\n1,a,b\n2,b,c\n", ABC),
        ("g.csv", "Person A,Person B\na,b\nb,c\n", ABC),
        ("g.txt", "Person A,Person B\na,b\nb,c\n", ABC),
        ("g.csv", "follower,followee\n1,2\n2,3\n", PATH),
        ("g.csv", "Quelle;Ziel\n1;2\n2;3\n2;1\n", PATH),
        ("g.csv", "u,v\na,b\nb,c\n", ABC),
        ("g.csv", "u,v\nv,w\n", {"u": 1, "v": 2, "w": 1}),
        ("g.txt", "user_1 user_2\nuser_3 user_4\n", {f"user_{i}": 1 for i in (1, 2, 3, 4)}),
        ("g.txt", "node0 node1\nnode1 node2\n", {"node0": 1, "node1": 2, "node2": 1}),
        ("g.csv", "node1,node2\n1,2\n2,3\n", PATH),
        ("g.csv", "source,target\nx,to\nfrom,to\n", {"from": 1, "to": 2, "x": 1}),
        ("g.csv", "0,1,0,\n1,0,1,\n0,1,0,\n", PATH),
        ("g.txt", "a 1 \nb {} \nb 1 \nc {} \nc 0 \n", ABC),
        ("d.txt", "# node degree core\n3 1 1\n2 2 1\n1 1 1\n", PATH),
        ("d.txt", "# node degree list\n1, 2, 1\n", PATH),
        ("g.txt", "{1: {2}, 2: {1, 3}, 4: set()}", PATH | LONE),
        ("g.txt", "defaultdict(<class 'list'>, {2: [1, 3]})", PATH),
        ("g.txt", "2 5 0 0\n5 3 1 0\n0 1 0 0\n0 0 0 1\n", PATH | LONE),
        ("g.edges", "%%MatrixMarket matrix coordinate pattern symmetric\n1 2\n2 3\n", PATH),
        ("g.txt", "start end\nstart a\n", {"a": 1, "end": 1, "start": 2}),
        ("g.txt", "[a] b\nb (c)\n", {"[a]": 1, "b": 2, "(c)": 1}),
        ("g.txt", '"a a" b\nb c\n', {"a a": 1, "b": 2, "c": 1}),
        ("g.txt", "a -- b;\nb -- c;\n", ABC),
        ("g.txt", "1|2|-1\n2|3|0\n", PATH),
        ("g.txt", "1 2 5\n2 3 5\n2 1 5\n", PATH),
        ("g.txt", "1: 2\n2: 1, 3\n3: 2\n4:\n", PATH | LONE),
        ("g.csv", "1,2,\n2,1,3\n3,2,\n4,,\n", PATH | LONE),
        ("g.txt", "0 2 0 3\n2 0 4 0\n0 4 0 0\n3 0 0 0\n", {1: 2, 2: 2, 3: 1, 4: 1}),
        ("g.txt", "0 1 2 3\n1 0 1 0\n2 1 0 1\n3 0 1 0\n", PATH),
        ("g.tsv", "\t1\t2\t3\n1\t0\t5\t0\n2\t5\t0\t1\n3\t0\t1\t0\n", PATH),
        ("g.csv", ";a;b;c\na;0;1,0;0,0\nb;1,0;0;0,5\nc;0;0,5;0\n", ABC),
        ("g.txt", "[[0, 1, 0]\n [1, 0, 1]\n [0, 1, 0]]\n", PATH),
        ("g.adjlist", "4\n2,1,3\n", PATH | LONE),
        ("g.txt", "1\t2 5 9\n2 3\t5\t9\n", PATH),
        ("g.txt", "node1 node2 weight\nnode1 node2 5\n", {"node1": 1, "node2": 1}),
        ("g.txt", "[[1], [0, 2], [1], []]", {0: 1, 1: 2, 2: 1, 3: 0}),
        ("g.txt", "[[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]]", dict.fromkeys(range(4), 3)),
        ("g.txt", "[[1, 2], [2, 0], [1, 2]]", {0: 1, 1: 1, 2: 2}),
        ("g.txt", "7 5 0 0 0\n0 0 5 0 0\n0 5 0 0 0\n0 0 0 5 0\n0 0 0 0 5\n".replace("0", "0.0"), PATH | LONE | {5: 0}),
        ("g.json", '{"0": {"from": 1, "to": 2, "w": 1}, "1": {"from": 2, "to": 3, "w": 1}}', PATH),
        ("g.txt", "source target t\n1 2 7\n# later\n2 3 8\n", PATH),
        ("g.txt", "[('b', ['a', 'c']), ('a', ['b'])]", ABC),
        ("g.txt", "{(0, 1): [(0, 2)]}", {"(0, 1)": 1, "(0, 2)": 1}),
        ("g.json", '{"0": {"0": 1, "1": 2, "2": 3}, "1": {"0": 2, "1": 3, "2": 2}}', PATH),
        ("g.json", '{"7": {"0": 1, "1": 2}, "8": {"0": 2, "1": 3}, "9": {"0": 2, "1": 1}}', PATH),
        ("g.json", '{"0": {"0": 0, "1": 1}, "1": {"0": 1, "1": 0}}', {0: 1, 1: 1}),
        ("g.json", '{"adj": {"b": ["a", "c"]}}', ABC),
        ("g.txt", "[[0, 1], [0, 2], [1, 2]]", {0: 2, 1: 2, 2: 2}),
        # Collections
        ("g", "% bip\n% 2 1 1\n1 1\n1 2\n", {1: 2, 2: 1, 3: 1}),
        ("g.graph", "3 2 100\n9 2\n9 1 3\n9 2\n", PATH),
        ("g.col", "c x\n \n p edges 4 2\ne 1 2\ne 2 3\n", PATH | LONE),
        ("g.net", "# x\n*Vertices 4\n*Edges\n1 2\n2 3\n", PATH | LONE),
        ("g.gml", 'graph\n[\n  Creator Gephi\n  node [ id "4" ]\n]', LONE),
        ("g.gml", 'Creator "x" graph [ node [ id 4 ]' + " edge [ source 4 target 4 ]" * 2 + "]", LONE),
        ("g.json", '{"Nodes": [4, 5], "links": [], "Edges": [[4, 5]]}', {4: 1, 5: 1}),
        ("g", "% sym unweighted\n% 2 4 4\n1 2\n2 3\n", PATH | LONE),
        ("g", "% bip posweighted\n1 1 5 99\n1 2 5 99\n", {1: 2, 2: 1, 3: 1}),
        ("g.mtx", "%%MatrixMarket matrix coordinate integer general\n4 4 2\n1 2 .5\n2 3 7 ", PATH | LONE),
        ("g.mtx", "%%MatrixMarket matrix coordinate pattern symmetric \n% x\n\n3 3 2\n2 1 4\n3 2 4\n", PATH),
        ("g.mtx", "%%MatrixMarket matrix coordinate pattern general\n% 1 2 3\n3 3 2\n2 1\n3 2\n", PATH),
        ("g.gr", "c roads\np sp 4 4\na 1 2 7\na 2 1 7\na 2 3 1\na 3 2 1\n", PATH | LONE),
        ("g.gr", "p tw 4 2\n1 2\n2 3\n", PATH | LONE),
        ("g.net", '*Network x\n*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n*Arcs\n1 2\n*Edges\n2 3 1 c Red\n', ABC),
        ("g.net", "% x\n*Vertices 4\n*Arcslist\n2 1 3\n*Edgeslist\n", PATH | LONE),
        ("g.net", "*Vertices 3\n*Matrix\n0 1 0\n0 0 1\n0 0 0\n", PATH),
        ("g.paj", "*Vertices 3 1\n*Matrix\n1 1\n*Partition p\n*Vertices 3\n1\n2\n2\n", {1: 2, 2: 1, 3: 1}),
        ("g.gml", 'Creator "x"\ngraph\n[\nnode [ id 1 ] node [ id 2 ]\n' + "edge [ source 1 target 2 ]\n" * 2 + "]", {1: 1, 2: 1}),
        ("g.gexf", '<gexf xmlns="http://gexf.net/1.3"><graph><nodes><node id="4"/></nodes></graph></gexf>', LONE),
        ("g.json", '{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 1, "target": 0}]}', {"a": 1, "b": 1}),
        ("g.json", '{"nodes": [{"id": 4}, {"id": 5}], "edges": [{"from": 4, "to": 5}]}', {4: 1, 5: 1}),
        ("g.json", '{"graph": {"nodes": {"a": {}, "b": {}}, "edges": [["a", "b"]]}}', {"a": 1, "b": 1}),
    ],
    ids=short,
)  # fmt: skip
def test_read(work, name, content, degrees):
    assert dict(read(name, content)) == degrees


@pytest.mark.parametrize(
    ("name", "content", "note"),
    [
        ("g.csv", "cat,dog\na,b\nb,c\n", "line 1: 'cat dog' was read as an edge; .* header=True"),
        ("g.csv", "x1,x2\na,b\nb,c\n", "line 1: 'x1 x2' was read as a header; .* header=False"),
        ("g.csv", "0,1\n5,6\n6,7\n", "line 1: .* pandas"),
        ("g.csv", "a,b\nsource,target\nb,c\n", "line 1: 'a,b' .* skipped as a title"),
        ("g.csv", "1,2\n2,3\nsource,target\n3,4\n", "line 3: 'source' was read as a node"),
        ("g.csv", "a,b,friend\nb,c,foe\n", "line 1: .* column 3 is not a weight"),
        ("g.csv", "0,5,6\n1,6,7\n2,7,8\n3,5,8\n", "line 1: .* could number the rows"),
        ("g.csv", "1,2,3\n2,3\n", "rows differ in length"),
        ("g.csv", "Ann,b\nb,ann\n", "two spellings"),
        ("g.csv", "#DIV/0!,2\n2,3\n", "line 1: .* skipped as comments"),
        ("g.txt", "(1\t2)\n(2\t3)\nx\ty\n", "half of a printed pair"),
        ("g.txt", "a\tb c\nb\ta\nc\ta\n", "line 1: the ID 'b c' looks like several"),
        ("g.txt", "# Nodes: 5 Edges: 1\n1 2\n", "line 1: 5 nodes are announced, but 2"),
        ("g.csv", "userId,filmId\n1,1\n1,2\n", "number different things"),
        ("d.txt", "a 1\n#b 2\nc 1\n", "line 2: .* skipped as comments"),
        ("d.json", "[[1, 2], [2, 3]]", "from_graph=True"),
        ("d.csv", ",0,1\n0,1,2\n1,2,3\n", "from_graph=True"),
        ("g.tsv", "0\t1\n5\t6\n6\t7\n", "line 1: .* pandas"),
        ("g.txt", "0 1 2\n1 2 3\n", "line 1: .* an edge in each column"),
        ("g.txt", "3 4 5 6 7\n" * 7, "line 1: .* 3 weights are many"),
        ("g.txt", "3 4 5 6 7\n" * 5, "line 1: .* could be an adjacency matrix"),
        ("g.txt", "6, 7 # new\n8, 9 # old\n", "line 1: the ID '6,' .* delimiter"),
        ("g.txt", "{0: [0, 1, 2], 1: [1, 2, 3]}", "each key was read as a node"),
        ("g.txt", "0 2 0 3\n2 0 4 0\n0 4 0 0\n3 0 0 0\n", "line 1: .* header=True"),
        ("g.txt", "0 1 2 3\n1 0 1 0\n2 1 0 1\n3 0 1 0\n", "line 1: .* header=False"),
        ("g.txt", "20 1 2\n20 2 3\n40 3 1\n60 1 4\n", "line 1: .* columns 2 and 3 share more IDs"),
        ("g.txt", "% a\n% A bipartite graph\n1 1\n1 2\n", "line 2: .* both columns"),
        ("g.txt", "1:2,3\n2:1,3\n3:1,2\n", "the ID '1:2' looks like several"),
        ("g.txt", "0 [1]\n1 [0]\n", "looks like several"),
        ("g.txt", "a\tb 0.5\nb\tc 0.5\n", "line 1: the ID 'b 0.5' looks like several"),
        ("g.csv", "a,b\nb,c # new\n", "line 2: the ID 'c # new' .* comment"),
        ("g.txt", "#x.py\n# GMT today\n# \nAnn Lee Bo\nBo\n", "line 4: 'Lee' should head one row"),
        ("g.json", '{"p": ["a", "b"], "q": ["b", "c"]}', "each key was read as a node; .* columns="),
        ("g.csv", "source,target\na,b\nSource,Target\n", "line 3: 'Source Target' .* a header"),
        ("g.csv", "a,b\nb,c\n" * 150 + "to_id,from_id\n", "line 301: .* a header"),
        ("g.txt", "a b\n#😀 a\n", "line 2: .* skipped as comments"),
        ("g.txt", "a b\n##linux a\n", "line 2: .* skipped as comments"),
        ("g.csv", "a,b\n//host/c,a\n", "line 2: .* skipped as comments"),
        ("g.tsv", "from\tto\n1\t2\t0.5\n2\t3\t0.1\n", "line 1: .* row names"),
        ("g.csv", "a,b|c\nb,a\nc,a\n", "'b.c' looks like several"),
        ("g.csv", "a,['b']\nb,['a']\n", "looks like several"),
        ("g.csv", "a,b\nb,c\n...,...\n", "line 3: the ID '...' was read as a node"),
        ("g.txt", "0.1 0.2\n0.3 0.1\n", "line 1: the ID '0.1' looks like a weight"),
        ("g.csv", "1,2\n2,9.007199254740996000e+15\n", "line 2: .* rounded"),
        ("g.txt", "1 1 0\n1 0 1\n0 1 0\n", "set aside 1 loop and 0 duplicates"),
        ("g.csv", "1,2\n2,NA\n", "line 2: the ID 'NA' was read as a node"),
        ("g.csv", "2,1\n3,2.0\n", "line 2: '2.0' and '2' were read as one node"),
        ("g.csv", "2,a\n3,2.0\n", "line 2: '2.0' and '2' are two spellings"),
        ("g.csv", "7,1\n1,007\n", "line 2: '007' and '7' are two spellings"),
        ("g.csv", "1,2\n2,1.23457E+11\n", "line 2: .* rounded"),
        ("g.csv", "1,2\n2,1.23457e+06\n", "line 2: .* rounded"),
        ("g.csv", "Zoë,a\na,Zoe\u0308\n", "line 2: .* two spellings"),
        ("d.csv", "id,degree\nab,1\na\u200bb,1\n", "line 3: .* two spellings"),
        ("g.txt", "1\t2,3\n2\t3\n", "line 1: the ID '2,3' looks like several"),
        ("g.txt", "a b\n#c a\n", "line 2: '#c a' .* skipped as comments"),
        ("g.txt", "3 3 2\n1 2 1\n2 3 1\n", "line 1: .* counts the nodes"),
        ("g.col", "p edge 3 5\ne 1 2\n", "line 1: 5 edges are announced, but 1"),
        ("g.net", '*Vertices 2\n1 "a"\n2 "a"\n', "labels are missing or repeated"),
        ("g.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 0\n", "entries of 0"),
        ("g.xml", '<graphml><edge source="a" target="b"/></graphml>', "'a' is not declared"),
        ("g.xml", '<graphml><node id="a"/>\n<node id="a"/></graphml>', "line 2: 'a' is declared again"),
        ("d.csv", "user,degree\na,1\nb,1\n", "no id column.* columns="),
        ("d.json", '[{"user": "a", "degree": 0}]', "no id column"),
        ("d.json", '{"who": "x", "degrees": [0]}', "ignored the keys 'who'"),
        ("d.csv", "0\n1\n1\n", "line 1: 0 was read as a degree.* header=True"),
        ("d.txt", "Counter({1: 2, 2: 1})", "format='histogram'"),
        ("d.csv", "id,x,Degree\na,1,0\n", "table of degrees, header on line 1, columns 'id' and 'Degree' of 3"),
    ],
    ids=short,
)  # fmt: skip
def test_a_second_reading_gets_a_note(work, name, content, note):
    assert search(note, "\n".join(read(name, content).notes))


@pytest.mark.parametrize(
    "content",
    [
        "0 1\n1 2\n",
        "1 2 2 9\n1 3 3 9\n2 3 2 9\n3 4 3 9\n4 2 1 9\n",
        "#---- ----\n## ##\n//// x\na b\nb c\n",
        "a to\nfrom a\n",
        "p edge 3 4\ne 1 2\ne 2 3\n",
        "".join(f"0 {leaf} {1 + leaf % 2}\n" for leaf in range(1, 9)),
        "% bipartite\n1 3\n2 3\n1 4\n",
        "0 1 5\n1 0 0\n5 0 0\n",
        '{"a": ["b"], "b": ["a"]}',
        "#x.py\n# GMT today\n# \na b\nb\n",
    ],
    ids=short,
)
def test_one_reading_gets_no_further_note(work, content):
    assert len(read("g.txt", content).notes) == 1


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("d.csv", "degree,count\n1,2\n1,3\n", "line 3: a histogram cannot have the degree 1 twice"),
        ("d.csv", "degree,count\n1,999999999999\n", "over the limit"),
        ("d.csv", "degree,count\n1,0.5\n", "line 2: the count 0.5"),
        ("d.csv", "degree,fraction\n1,0.5\n2,0.5\n", "distribution"),
        ("d.csv", "id,degree\na,1\nid,degree\nb,1\n", "line 3: the header is repeated"),
        ("d.txt", "[1] 1 2\n[1] 1 2\n", r"line 2: .* \[3\]"),
        ("d.txt", "[1 2 ... 1]", "leaves some values out"),
        ("d.txt", "[1, 2, 1", "cut short"),
        ("d.txt", "[__import__('os').getpid()]", "is not a number"),
        ("g.txt", "1\n2\n1\n", "leave out from_graph"),
        ("g.csv", "id,degree\n1,2\n2,1\n", "table of degrees"),
        ("g.json", '{"a": 1}', "table of degrees"),
        ("g.txt", "1 2 3\n2 3\n", "line 2: .* format='adjlist'"),
        ("g.txt", "5\n1 2\n2 3\n", "line 2: .* at line 1.* header=True"),
        ("g.txt", "1 -> 2\n2 -> 3, 4\n", "line 2: expected 'a -> b'"),
        ("g.txt", "0 0 0 0 1\n0 0 0 0 NA\n" + "0 0 0 0 1\n" * 3, "line 2: the entry 'NA'"),
        ("d.txt", " name degree\nMr X 1\nMr Y 1\n", "line"),
        ("g.txt", "1 0 0 1\n1 1 0 0\n0 1 1 0\n", "is square"),
        ("g.adjlist", "a #b\n#b a\n", "line 2: '#b' could be an ID"),
        ("g.txt", "e 1 2\ne 2 3\n", "no header says which fields of 'e 1 2' .* columns="),
        ("g.txt", "1 pp 2\n2 pp 3\n", "no header says which fields"),
        ("g.txt", "a #b\n#b c\n", "line 2: '#b' could be an ID or a comment"),
        ("g.csv", ",x,y,z,w\na,0,1,1,0\nb,1,0,0,1\n", "matrix is square"),
        ("g.csv", ",x,y,z\na,0,1,1\nb,1,0,0\nc,1,1,0\n", "name different nodes"),
        ("g.mtx", "%%MatrixMarket matrix coordinate pattern general\n2 3 1\n1 2\n", "not 2 by 3"),
        ("g.mtx", "%%MatrixMarket matrix coordinate pattern general\n3 3 2\n1 2\n", "Truncated"),
        ("g.mtx", "%%MatrixMarket matrix coordinate pattern general\n3 3 9999999999\n", "announces"),
        ("g.col", "p edge 2 1\ne 1 3\n", "line 2: '3' is not a node in 1..2"),
        ("g.net", "*Vertices 2\n*Vertices 2\n", "line 2: .* several graphs"),
        ("g.gml", "graph [\n node [ id ]", "not readable as GML"),
        ("g.g6", "A_\nA_\n", "2 graphs"),
        ("g.s6", ":~~~~~~~~", "over the limit"),
        ("g.json", '{"nodes": [{"id": "a"}], "links": [["a", "b"]]}', "link 1: there is no node 'b'"),
        ("g.txt", "0 1 2 3 4 5 6 7 8\n1 2 3 4 5 6 7 8 9\n", "line 1: .* an edge in each column"),
        ("g.json", '{"edge_index": [[2, 3, 4, 5, 6, 7, 8, 9, 1], [3, 4, 5, 6, 7, 8, 9, 1, 2]]}', "an edge in each column"),
        ("g.json", '{"a": [["b", 1]], "b": [["a", 1]]}', "item 1: expected an ID, not the list"),
        ("g.json", '[{"id": "a", "near": ["b"]}]', "item 1: expected an ID, not the list"),
        ("g.json", '[[{"a": 1}, {"b": 1}]]', "item 1: expected an ID, not the object"),
        ("g.txt", " source target\n  Al Bo      x\n  Al Bo      y\n", "line 2: 3 fields"),
        ("d.txt", " source  target\n      0       1\n      1       2\n      2       3\n", "is a graph"),
        ("g.hgr", "p hs 4 2\n1 2 3\n2 3 4\n", "line 2: expected 'e NODE NODE'"),
        ("d.csv", "id,degree\n#😀,1\nb,1\n", "line 2: .* could be an ID or a comment"),
        ("d.csv", "id,degree\n//a,1\nb,1\n", "line 2: .* could be an ID or a comment"),
        ("g.txt", "source target\n1 2 5\n2 3 5\n2 1 7\n", "line 2: 3 fields"),
        ("d.json", '{"edges": [1, 2, 2, 3]}', "is a graph"),
        ("g.adjlist", "[[], [1, 2]]", "item 1: the ID is empty"),
        ("g.net", "*Vertices 1\n*Matrix\n0\n1\n", "line 4: expected a row"),
        ("g.xml", "<rss/>", "neither GraphML nor GEXF"),
    ],
    ids=short,
)  # fmt: skip
def test_refused(work, name, content, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(name, content)


@pytest.mark.parametrize(
    ("name", "content", "options", "degrees"),
    [
        ("g.txt", "3 2\n1 2\n2 3\n", {"header": True}, PATH),
        ("g.txt", "3\n1 2\n2 3\n", {"header": True}, PATH),
        ("g.csv", "from,to\nto,x\n", {"header": False}, {"from": 1, "to": 2, "x": 1}),
        ("g.csv", "X,7,a,b\nX,7,b,c\n", {"columns": [3, 4]}, ABC),
        ("g.txt", "a knows b\nb likes c\n", {"columns": "1, 3"}, ABC),
        ("g.csv", "Title\nx,Who,Whom\n1,a,b\n2,b,c\n", {"columns": ("who", "Whom")}, ABC),
        ("g.json", '{"p": ["a", "b"], "q": ["b", "c"]}', {"columns": "p,q"}, ABC),
        ("d.txt", "2 1 3\n4\n", {"format": "adjlist"}, PATH | LONE),
        ("d.txt", "3 2\n2\n1 3\n2\n", {"format": "metis"}, PATH),
        ("g.graph", "1 2\n2 3\n", {"format": "edgelist"}, PATH),
        ("g.txt", "0 1\n1 0\n", {"format": "matrix"}, {1: 1, 2: 1}),
        ("d.txt", "2 2\n1 1\n3 1\n", {"columns": "1,2"}, PATH),
        ("d.txt", "2 2\n1 1\n3 1\n", {"header": False}, PATH),
        ("d.txt", "2 2\n1 1\n3 1\n", {"format": "table"}, PATH),
        ("d.txt", "3 2 1 \n1 2 1 \n", {"format": "table"}, PATH),
        ("d.txt", "1 2\n1 0\n", {"format": "list"}, PATH | LONE),
        ("d.csv", "0\n1\n2\n1\n", {"header": True}, PATH),
        ("d.csv", "who,in,out\na,9,1\nb,9,2\nc,9,1\n", {"columns": "who,out"}, ABC),
        ("d.csv", "who,in,out\na,9,1\nb,9,2\nc,9,1\n", {"columns": "out"}, PATH),
        ("d.csv", "degree,count\n1,5\n2,5\n1,5\n", {"format": "table"}, PATH),
        ("d.txt", "1 2\n2 1\n", {"format": "histogram"}, {1: 1, 2: 1, 3: 2}),
        ("d.json", '{"1": 2, "2": 1}', {"format": "histogram"}, {1: 1, 2: 1, 3: 2}),
        ("d.txt", "[0, 2, 1]", {"format": "histogram"}, {1: 1, 2: 1, 3: 2}),
    ],
    ids=short,
)
def test_options_settle_it(work, name, content, options, degrees):
    assert dict(read(name, content, **options)) == degrees


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "dot"}, "unknown format 'dot'; use one of list"),
        ({"format": "table"}, "is no graph"),
        ({"format": "gml", "columns": "1,2"}, "columns does not apply to GML"),
        ({"columns": "source,nope"}, "no column 'nope', only 'source', 'target'"),
        ({"columns": [0, 1]}, "no column '0'"),
        ({"columns": [1, "source"]}, "twice"),
        ({"columns": [1]}, "the two columns"),
        ({"header": 0}, "True, False or None"),
        ({"encoding": "hex"}, "unknown encoding"),
    ],
    ids=short,
)
def test_bad_options(work, options, message):
    with pytest.raises(InputError, match=message):
        read("g.csv", "source,target\n1,2\n", **options)


def test_the_command_takes_the_options_and_names_them_as_flags(ftgr):
    Path("g.txt").write_text("cat dog\na b\nb c\n")
    assert "if it is a header, use --header" in ftgr("run", "g.txt", "--from-graph").err
    done = ftgr("run", "g.txt", "--format", "edgelist", "--header", "--columns", "2,1")
    assert "header on line 1, columns 'dog' and 'cat': 3 nodes and 2 edges" in done.err
