from ftgr_mpi import Bound, Node
from ftgr_mpi.model.judging import judge_cost, statements


class Quick(Node):
    most_steps = Bound("1", lambda n, f: 1)
    most_messages = Bound("0", lambda n, f: 0)


def test_one_step_or_message_is_in_the_singular():
    assert statements(Quick)["round-bound"] == "at most 1 step"
    (violation,) = judge_cost(Quick, n=2, f=0, steps=1, messages=1)
    assert violation.how == "1 message is more than 0"
