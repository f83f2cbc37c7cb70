"""A run is limited by the memory that it needs, and one that cannot fit is refused early."""

from itertools import count

import pytest

from ftgr_mpi import InputError, Node, realize
from ftgr_mpi.base import limits
from ftgr_mpi.hosting import memory
from tests.support.toys import Ping

N = 12_000


@pytest.fixture(autouse=True)
def little_memory(monkeypatch):
    monkeypatch.setattr(limits, "_allowances", lambda: [400 << 20])
    monkeypatch.setattr(memory, "_MANY_CELLS", 1000)


def protocol(say):
    spoken = []

    class Mine(Node):
        messages = (Ping,)

        @classmethod
        def requirements(cls, inputs, outputs):
            return {"all": len(outputs) == N}

        def speak(self, step):
            spoken.append(self.number)
            return say(self)

        def hear(self, step, inbox):
            self.decide(len(inbox))

    return Mine, spoken


def to_each(node):
    return dict.fromkeys([j for j in range(1, N + 1) if j != node.number], Ping(0))


def test_a_few_nodes_may_write_to_all():
    node_type, _ = protocol(lambda node: to_each(node) if node.number <= 4 else None)
    result = realize([0] * N, protocol=node_type)
    assert (result.messages, result.outputs[N], result.violations) == (4 * (N - 1), 4, [])


@pytest.mark.parametrize(("say", "most_calls"), [(to_each, 10), (lambda node: Ping(0), N - 1)])
def test_n_squared_messages_are_refused_before_all_have_spoken(say, most_calls):
    node_type, spoken = protocol(say)
    with pytest.raises(InputError, match=r"in step 1, .* messages, needs about .* GiB"):
        realize([0] * N, protocol=node_type)
    assert len(spoken) <= most_calls


def test_n_copies_of_the_view_are_refused_before_the_run():
    with pytest.raises(InputError, match="each hold their own D' of 12,000 degrees"):
        realize([0] * N, protocol=type("Idle", (Node,), {}))


def test_states_that_grow_too_fast_are_refused(monkeypatch):
    monkeypatch.setattr(memory, "_peak_memory", count(0, 200 << 20).__next__)
    with pytest.raises(InputError, match=r"before step 1, .* growth of its nodes' states"):
        realize([0] * N, protocol=protocol(to_each)[0])
