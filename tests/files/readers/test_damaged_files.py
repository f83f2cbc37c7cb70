"""Seeded damage to good files: a result or one line, whichever way a reader splits the rows."""

from pathlib import Path
from random import Random

import pytest

from ftgr_mpi import InputError, read_degrees
from ftgr_mpi.files.crashes import read_crashes
from ftgr_mpi.files.readers import table
from ftgr_mpi.model.ids import Ids

SAMPLES = {
    "degrees.csv": 'id,degree\n"Zoë",3\na b,2\n7,1\n',
    "degrees.tsv": "id\tdegree\n10\t3\n20\t2\n",
    "degrees.txt": "3\n2\n1\n",
    "degrees.json": '{"a": 3, "b": 2}',
    "graph.csv": "source,target\na,b\nb,c\n",
    "graph.txt": "# edges\n1 2\n2 3\n",
    "graph.graph": "3 1\n2\n1\n\n",
    "graph.graphml": '<graphml><node id="a"/><edge source="a" target="b"/></graphml>',
    "degrees-counted.csv": "degree,count\n1,2\n2,1\n",
    "degrees-printed.txt": "  id  degree\n0  a       1\n1  b       1\n",
    "degrees-literal.txt": "[('a', 1), ('b', 1)]",
    "graph-matrix.csv": ",a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\n",
    "graph-lists.txt": "1 2\n2 1 3\n3 2\n",
    "graph-konect": "% bip\n% 2 1 2\n1 1\n1 2\n",
    "graph.mtx": "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 1\n3 2 .5\n",
    "graph.col": "c x\np edge 3 1\ne 1 2\n",
    "graph.net": '*Vertices 2\n1 "a"\n2 b\n*Edges\n1 2\n',
    "graph.gml": 'graph [ node [ id 1 label "a" ] edge [ source 1 target 1 ] ]',
    "graph.s6": ":Fa@x^",
    "graph.json": '{"nodes": [{"id": 1}, {"id": 2}], "links": [{"source": 1, "target": 2}]}',
    "crashes.csv": "node,round,reaches\n3,1,4 5\n6..7,1,0.25\n",
    "crashes.json": '[{"node": 3, "round": 1, "reaches": [4, 5]}]',
}
SCRAPS = [*'",;\n\r\t #%[]{}-.:|0٣\xa0', "", "", "..", "1e9", "null", "\\ud800"]


def outcome(name):
    try:
        if name.startswith("crashes"):
            return read_crashes(name, Ids.numbered(9), seed=0)
        return dict(read_degrees(name, from_graph=name.startswith("graph")))
    except InputError as error:
        (message,) = str(error).splitlines()
        assert message.startswith(name)
        return message


@pytest.mark.parametrize("name", SAMPLES)
def test_damage(work, monkeypatch, name):
    generator = Random(name)
    for _ in range(80):
        text = SAMPLES[name]
        for _ in range(generator.randint(1, 3)):
            at = generator.randint(0, len(text))
            text = (
                text[:at]
                + generator.choice(SCRAPS)
                + text[at + generator.choice([0, 0, 1, 2, 9]) :]
            )
        Path(name).write_bytes(text.encode())
        quick = outcome(name)
        with monkeypatch.context() as patch:
            patch.setattr(table, "split_tidy", lambda *_: None)
            assert outcome(name) == quick, text
