from itertools import product
from pathlib import Path

import pytest

from ftgr_mpi.checking.exhaustive import explore
from ftgr_mpi.checking.properties import Subject, replay
from ftgr_mpi.checking.states import subsets
from ftgr_mpi.crashes.faults import Fault, Reach
from ftgr_mpi.network.models import Network
from ftgr_mpi.protocols.paper import readings
from ftgr_mpi.protocols.paper.node import Node, Status
from ftgr_mpi.protocols.paper.readings import READINGS, Reading

WORST_ROUNDS = {1: [3], 2: [4, 7], 3: [4, 8, 12], 4: [4, 8, 13, 17], 5: [4, 8, 13, 18, 22]}


@pytest.mark.parametrize("n", WORST_ROUNDS)
def test_every_adversary(ftgr, n):
    verdict = ftgr("check", "--nodes", n, "--json").succeeded().json
    assert (verdict["holds"], verdict["counterexample"]) == (True, None)
    assert verdict["worst_rounds"] == WORST_ROUNDS[n]
    assert all(verdict["reached"].values()) == (n >= 3)


@pytest.mark.parametrize(("n", "f"), [(3, 2), (4, 1)])
def test_the_reductions_lose_nothing_against_plain_enumeration(n, f):
    subject = Subject(Network(n), f)
    nodes = tuple(range(1, n + 1))

    def crashes_of(node):
        audiences = subsets(tuple(set(nodes) - {node}), n)
        return [Fault(node, r, Reach.of_nodes(to)) for to in audiences for r in range(1, 5 * f + 4)]

    rounds, messages = {}, {}
    for victims in subsets(nodes, f):
        for schedule in product(*map(crashes_of, victims)):
            trial = replay(subject, schedule)
            crashes = len(trial.faults)
            assert not trial.broken
            rounds[crashes] = max(trial.rounds, rounds.get(crashes, 0))
            messages[crashes] = max(trial.messages, messages.get(crashes, 0))
    findings = explore(subject)
    assert {crashes: worst.rounds for crashes, worst in findings.worst.items()} == rounds
    assert findings.most_messages == messages


def test_a_spent_budget_is_inconclusive(ftgr):
    done = ftgr("check", "--nodes", 12, "--max-states", 500, "--json")
    assert (done.status, done.json["holds"], done.json["verdict"]) == (3, None, "inconclusive")
    assert "hold " not in ftgr("check", "--nodes", 12, "--max-states", 500).out.split("\n")[0]


@pytest.mark.parametrize("options", [["--nodes", 20], ["--nodes", 9, "--model", "ncc"]])
def test_sampling_never_says_holds(ftgr, options):
    verdict = ftgr("check", *options, "--random", 100, "--json").succeeded().json
    assert (verdict["holds"], verdict["verdict"], verdict["runs"]) == (
        None,
        "no-failure-found",
        100,
    )
    assert all(verdict["reached"].values())


@pytest.mark.parametrize(
    ("reading", "options", "violated", "crashes"),
    [
        ("commit-on-first", ["--nodes", 4], "agreement", 2),
        ("any-sender", ["--nodes", 5], "agreement", 3),
        ("late-timer", ["--nodes", 8, "--random"], "agreement", 4),
        ("eager-relay", ["--nodes", 12], "capacity", 0),
    ],
)
def test_each_broken_reading_is_found_shrunk_and_replayed(
    ftgr, reading, options, violated, crashes
):
    found = ftgr("check", *options, "--reading", reading, "--json")
    assert (found.status, found.json["holds"], found.json["violated"]) == (1, False, violated)
    assert len(found.json["counterexample"]) == crashes
    again = [*options[:2], "--crashes", found.json["crash_file"]]
    assert ftgr("check", *again, "--reading", reading, "--json").json["violated"] == violated
    ftgr("check", *again).succeeded()
    if violated == "agreement":
        Path("d.txt").write_text("0\n" * options[1])
        run = ftgr("run", "d.txt", *again[2:], "--reading", reading, "--json", "--trace", "t.h5")
        assert (run.status, run.json["agreement"]) == (1, False)
        assert "records a violation of agreement" in ftgr("verify", "t.h5").out
        ftgr("run", "d.txt", *again[2:]).succeeded()


def test_late_timer_has_no_failure_on_five_nodes():
    findings = explore(Subject(Network(5), 4, READINGS["late-timer"]))
    assert (findings.finished, findings.failures) == (True, {})


def test_the_story_is_told_and_no_file_is_replaced(ftgr):
    Path("counterexample.json").write_text("mine")
    out = ftgr("check", "--nodes", 4, "--reading", "commit-on-first").out
    assert 'node 1 says "drop 3"; node 1 crashes, reaching 2' in out
    assert "node 2 left out 3; node 4 left out nobody" in out
    assert "Saved as counterexample-2.json" in out
    assert Path("counterexample.json").read_text() == "mine"


class Forgetful(Node):
    def output(self):
        return {node: degree for node, degree in super().output().items() if node != 1}


class Asleep(Node):
    def silence_to_wait(self, sender):
        return 0 if self.number == sender else 10**6


class Hasty(Node):
    def silence_to_wait(self, sender):
        return 0


class Suspicious(Node):
    def hear_hello(self, hello):
        super().hear_hello(hello)
        self.status[hello.subject] = Status.FAULTY


@pytest.mark.parametrize("method", [[], ["--random", 100]])
@pytest.mark.parametrize(
    ("node_type", "broken"),
    [
        (Forgetful, "validity"),
        (Asleep, "termination"),
        (Hasty, "one-active"),
        (Suspicious, "round-bound"),
        (Suspicious, "message-bound"),
    ],
)
def test_every_property_can_fail(ftgr, monkeypatch, node_type, broken, method):
    monkeypatch.setitem(readings.READINGS, "any-sender", Reading(node_type))
    done = ftgr("check", "--nodes", 3, "--reading", "any-sender", *method, "--json")
    assert (done.status, done.json["properties"][broken]) == (1, False)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--nodes 0", "--nodes 0 is below 1"),
        ("--nodes 3 --faults 3", "must survive"),
        ("--nodes 3 --capacity 2", "--model ncc"),
        ("--nodes 3 --reading eager-relay --model cc", "NCC"),
        ("--nodes 99999", "above the limit"),
        ("--nodes 3 --random 0", "--random"),
    ],
)
def test_bad_options(ftgr, options, cause):
    ftgr("check", *options.split()).refused(cause)
