from ftgr_mpi import Node, realize
from ftgr_mpi.run import round_table
from tests.support.toys import Ping


class Fading(Node):
    """All broadcast in step 1, and nobody does in step 2."""

    messages = (Ping,)

    def speak(self, step):
        return Ping(0) if step == 1 else None

    def hear(self, step, inbox):
        if step == 2:
            self.decide(dict.fromkeys(range(1, self.n + 1), 0))


def test_a_peak_outlasts_the_rows_that_it_was_in(monkeypatch):
    monkeypatch.setattr(round_table, "_FLUSH_ROUNDS", 1)
    result = realize([0] * 5, protocol=Fading)
    assert (result.rounds, result.max_sent, result.max_received) == (2, 4, 4)
