"""Seeded damage to good files: a result or one line, whichever way a reader splits the rows."""

from pathlib import Path
from random import Random

import pytest

from ftgr_mpi import InputError, read_degrees
from ftgr_mpi.degrees.ids import Ids
from ftgr_mpi.files import table
from ftgr_mpi.files.crashes import read_crashes

SAMPLES = {
    "degrees.csv": 'id,degree\n"Zoë",3\na b,2\n7,1\n',
    "degrees.tsv": "id\tdegree\n10\t3\n20\t2\n",
    "degrees.txt": "3\n2\n1\n",
    "degrees.json": '{"a": 3, "b": 2}',
    "graph.csv": "source,target\na,b\nb,c\n",
    "graph.txt": "# edges\n1 2\n2 3\n",
    "graph.graph": "3 1\n2\n1\n\n",
    "graph.graphml": '<graphml><node id="a"/><edge source="a" target="b"/></graphml>',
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
    dice = Random(name)
    for _ in range(500):
        text = SAMPLES[name]
        for _ in range(dice.randint(1, 3)):
            at = dice.randint(0, len(text))
            text = text[:at] + dice.choice(SCRAPS) + text[at + dice.choice([0, 0, 1, 2, 9]) :]
        Path(name).write_bytes(text.encode())
        quick = outcome(name)
        with monkeypatch.context() as patch:
            patch.setattr(table, "split_tidy", lambda *_: None)
            assert outcome(name) == quick, text
