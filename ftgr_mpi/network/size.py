"""The size of a message, and the O(log n)-bit budget."""

from collections.abc import Sequence

import numpy as np

from ftgr_mpi.arrays import Ints
from ftgr_mpi.errors import ProtocolError

BUDGET_WORDS = 3  # besides the tag


def word_bits(n: int, inputs: Ints) -> int:
    """A word holds a node number, and is widened if an input would not fit in it."""
    return max(n, int(inputs.view(np.uint64).max())).bit_length()


class Meter:
    """Measures messages: a tag, then one word for each field that the tag carries."""

    def __init__(self, layout: Sequence[Sequence[bool]], word: int) -> None:
        """`layout[tag]` says which of the fields after the tag go on the wire."""
        self._word = word
        self._carried = np.array([[True, *fields] for fields in layout], dtype=np.int64)
        tag_bits = (len(layout) - 1).bit_length()
        self.bits_by_tag: Ints = tag_bits + word * (self._carried.sum(axis=1) - 1)
        self.budget = tag_bits + word * BUDGET_WORDS
        self.width = self._carried.shape[1]

    def admit(self, senders: Ints, payloads: Ints, round_number: int) -> tuple[Ints, Ints]:
        """The payloads as they go on the wire, and their sizes. Refuses what is over budget."""
        tags = payloads[:, 0]
        sent = payloads * self._carried.take(tags, axis=0)  # what is not paid for stays behind
        bits = self.bits_by_tag[tags]
        fields = sent[:, 1:].view(np.uint64)
        if bits.max() > self.budget or int(fields.max(initial=0)).bit_length() > self._word:
            too_wide = (fields > np.uint64(2**self._word - 1)).any(axis=1)
            culprit = senders[(too_wide | (bits > self.budget)).argmax()]
            raise ProtocolError(
                f"node {culprit} in round {round_number}: its message does not fit the budget of "
                f"a tag and {BUDGET_WORDS} words of {self._word} bits"
            )
        return sent, bits
