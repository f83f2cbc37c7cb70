from ftgr_mpi import Node, realize
from ftgr_mpi.hosting import node_by_node
from ftgr_mpi.hosting.shared_state import SharedState


def test_shared_state_is_found_anew_only_after_the_user_changes_it(monkeypatch, caplog):
    class Waiting(Node):
        steps = 1

        def hear(self, step, inbox):
            if step == self.steps:
                self.decide({1: 0})

    found = []
    monkeypatch.setattr(
        node_by_node, "SharedState", lambda kind: found.append(kind) or SharedState(kind)
    )
    for steps in (1, 1, 2, 2):
        Waiting.steps = steps
        assert realize([0], protocol=Waiting).rounds == steps
    assert (len(found), caplog.messages) == (2, [])
