"""The size of a message, and the O(log n)-bit budget."""

from collections.abc import Sequence

import numpy as np

from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.base.errors import ProtocolError

BUDGET_WORDS = 3  # besides the tag


def word_bits(n: int, inputs: Ints) -> int:
    """A word holds a node number, and is widened if an input would not fit in it."""
    return max(n, int(inputs.view(np.uint64).max())).bit_length()


class Meter:
    """Measures messages: a tag, then one word for each field that the tag carries."""

    def __init__(self, layout: Sequence[Sequence[bool]], word: int) -> None:
        """`layout[tag]` says which of the fields after the tag go on the wire."""
        self._word = word
        carried = np.array([[True, *fields] for fields in layout], dtype=np.bool_)
        tag_bits = (len(layout) - 1).bit_length()
        self._bits_by_tag = tag_bits + word * (carried.sum(axis=1) - 1)
        # The largest value of each field, by tag. A field that is not carried must stay 0.
        self._largest = carried * np.uint64(2 ** max(word, tag_bits) - 1)
        self.budget = tag_bits + word * BUDGET_WORDS
        self.width = carried.shape[1]
        self.wire_type = np.int32 if word < 32 else np.int64  # the smallest that holds a word

    def admit(self, senders: Ints, payloads: Ints, round_number: int) -> tuple[Array, Ints]:
        """A row for each message as it goes on the wire, behind its sender; and their sizes.

        Refuses a message that is over the budget, or that fills a field which it does not pay for.
        """
        tags = payloads[:, 0]
        bits = self._bits_by_tag[tags]
        is_unfit = payloads.view(np.uint64) > self._largest.take(tags, axis=0)
        if np.count_nonzero(is_unfit) or np.count_nonzero(bits > self.budget):
            culprit = senders[(is_unfit.any(axis=1) | (bits > self.budget)).argmax()]
            raise ProtocolError(
                f"node {culprit} in round {round_number}: its message does not fit its layout, or "
                f"the budget of a tag and {BUDGET_WORDS} words of {self._word} bits"
            )
        said = np.empty((len(senders), 1 + self.width), dtype=self.wire_type)
        said[:, 0] = senders
        said[:, 1:] = payloads
        return said, bits
