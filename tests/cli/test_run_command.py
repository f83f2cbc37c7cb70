from pathlib import Path

import pytest

from tests.support.commands import EXAMPLE, FTGR, launch


def test_the_json_contract(ftgr):
    figures = ftgr("run", *EXAMPLE, "--json", "--graph", "g.edgelist").succeeded().json
    promised = {
        "n": 8,
        "model": "cc",
        "ranks": 1,
        "rounds": 10,
        "messages": 161,
        "crashed": [1, 5, 7],
        "excluded": [7],
        "agreement": True,
        "realizable": True,
        "edges": 9,
    }
    assert {key: figures[key] for key in promised} == promised
    assert len(Path("g.edgelist").read_text().splitlines()) == 9


def test_unrealizable_is_an_answer_with_a_hint(ftgr):
    Path("d.txt").write_text("9 1 1")
    done = ftgr("run", "d.txt", "--graph", "g.csv").succeeded()
    assert "too large" in done.out
    assert "--repair" in done.out
    assert done.err == "ftgr: there is no graph, so g.csv was not written\n"
    assert ftgr("run", "d.txt", "--json").json["edges"] is None
    assert "node 1 by 7" in ftgr("run", "d.txt", "--repair").out


def test_connected_is_suggested_only_when_it_helps(ftgr):
    Path("pairs.txt").write_text("1 1 1 1 0")
    Path("split.txt").write_text("2 " * 9)
    assert "--connected gives 1 component" in ftgr("run", "split.txt").out
    assert "Hint" not in ftgr("run", "split.txt", "--connected").out
    out = ftgr("run", "pairs.txt", "--connected").out
    assert "1 node has degree 0, and joining 4 nodes takes 3 edges, not 2" in out
    assert "Hint" not in out


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--model ncc --knowledge kt0", "NCC needs KT1"),
        ("--capacity 3", "needs --model ncc"),
        ("--model ncc --capacity 0", "--capacity 0 is below 1"),
        ("--model ring", "'ring' is not one of"),
        ("--adversary early", "needs --faults"),
        ("--faults 1", "needs --adversary"),
        ("--adversary early --faults 8", "must survive"),
        ("--adversary early --faults -1", "negative"),
        ("--adversary early --faults 1 --crashes c.json", "not both"),
        ("--seed -1", "--seed -1 is negative"),
        ("--crashes absent.json", "absent.json: cannot be read: No such file"),
        ("--encoding klingon", "unknown --encoding"),
        ("--graph g.png", "unknown graph format"),
        ("--graph nowhere/g.csv", "nowhere/g.csv: cannot be written"),
        ("--trace nowhere/t.h5", "nowhere/t.h5: cannot be written"),
        ("--trace . --force", "not a regular file"),
        ("--graph g.csv --trace g.csv", "also another output"),
        ("--bogus", "No such option"),
    ],
)
def test_bad_options_get_one_line_and_write_nothing(ftgr, work, options, cause):
    ftgr("run", EXAMPLE[0], *options.split()).refused(cause)
    assert list(work.iterdir()) == []


@pytest.mark.parametrize("existing", ["g.csv", "t.h5", "t.h5.partial", "c.json"])
def test_an_existing_output_stops_the_job_before_it_runs(ftgr, work, existing):
    command = ["run", *EXAMPLE, "--graph", "g.csv", "--trace", "t.h5", "--save-crashes", "c.json"]
    Path(existing).write_text("precious")
    ftgr(*command).refused(existing, "--force")
    assert {path.name: path.read_text() for path in work.iterdir()} == {existing: "precious"}
    ftgr(*command, "--force").succeeded()
    assert sorted(path.name for path in work.iterdir()) == ["c.json", "g.csv", "t.h5"]


def test_the_input_is_never_replaced(ftgr):
    Path("d.txt").write_text("1 1")
    ftgr("run", "d.txt", "--graph", "./d.txt", "--force").refused("also an input")


def test_ids_are_not_markup(ftgr):
    Path("d.csv").write_text("id,degree\n[bold]a[/],0\nb,0\n")
    assert "[bold]a[/]" in ftgr("run", "d.csv", "--adversary", "slowest", "--faults", 1).out


def test_a_terminal_that_knows_only_ascii(work):
    Path("d.csv").write_text("id,degree\nZoë,9\n", encoding="utf-8")
    done = launch(*FTGR, "run", "d.csv", env={"PYTHONIOENCODING": "ascii"}).succeeded()
    assert "too large" in done.out


def test_a_closed_pipe_is_not_taken_for_a_violation(ftgr):
    Path("d.txt").write_text("0\n" * 300)
    ftgr(
        "run",
        "d.txt",
        "--model",
        "ncc",
        "--capacity",
        1,
        "--adversary",
        "early",
        "--faults",
        9,
        "--trace",
        "t.h5",
    )
    done = launch(
        "bash", "-o", "pipefail", "-c", '"$@" | head -1', "-", *FTGR, "inspect", "t.h5", "--csv"
    )
    assert (done.status, done.err) == (141, "")
