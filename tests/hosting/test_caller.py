"""What a message costs, whether its sender is called alone or among many."""

import pytest

from ftgr_mpi import Node, ProtocolError, realize
from tests.support.runs import Case, simulate
from tests.support.toys import Ping


def sender_of(values, most=None):
    class Sender(Node):
        messages = (Ping,)
        max_words = most

        def speak(self, step):
            return dict(enumerate(map(Ping, values), 2)) if self.number == 1 else None

        def hear(self, step, inbox):
            self.decide({})

    return Sender


def test_a_number_one_bit_too_wide_costs_a_second_word_in_its_own_message():
    # With 5 nodes, a word has 3 bits.
    assert realize([0] * 5, protocol=sender_of([7, 8, 63, 64])).bits == (1 + 2 + 2 + 3) * 3


def test_every_message_is_held_to_the_limit_and_not_only_the_first():
    protocol = sender_of([7, 8], most=1)
    with pytest.raises(ProtocolError, match=r"Ping\(value=8\) takes 2 words"):
        list(simulate(Case([0] * 5, [], protocol=protocol))[1])
    with pytest.raises(ProtocolError, match=r"Ping\(value=8\) takes 2 words"):
        realize([0] * 5, protocol=protocol)
