"""The Congested Clique and the Node-Capacitated Clique."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ftgr_mpi.base.arrays import Ints

MODELS = ("cc", "ncc")


@dataclass(frozen=True)
class Network:
    """A clique in which a step visits one group of consecutive nodes a round.

    Without a cap, or without pacing, all nodes form one group and a step is one round.
    """

    n: int
    capacity: int | None = None  # messages that a node may send, and receive, in a round
    paced: bool = True

    @classmethod
    def of(cls, model: str, n: int, capacity: int | None = None, paced: bool = True) -> "Network":
        if model == "cc":
            return cls(n)
        return cls(n, capacity or max(1, (n - 1).bit_length()), paced)

    @property
    def model(self) -> str:
        return "cc" if self.capacity is None else "ncc"

    @cached_property
    def group_size(self) -> int:
        return min(self.capacity, self.n) if self.capacity and self.paced else self.n

    @cached_property
    def rounds_per_step(self) -> int:
        return -(-self.n // self.group_size)

    def step_of(self, round_number: int) -> int:
        return (round_number - 1) // self.rounds_per_step + 1

    def rounds_of(self, step: int) -> range:
        return range((step - 1) * self.rounds_per_step + 1, step * self.rounds_per_step + 1)

    def audience(self, senders: Ints, offsets: Ints) -> tuple[Ints, Ints]:
        """Whom each sender's messages go to, `offsets` rounds into the step: (start, stop).

        Group a speaks to group (a + offset) mod G, so no two groups ever share an audience.
        """
        size = self.group_size
        start = ((senders - 1) // size + offsets) % self.rounds_per_step * size + 1
        return start, np.minimum(start + size, self.n + 1)

    def offset(self, senders: Ints | int, receivers: Ints) -> Ints:
        """How many rounds into the step each receiver's group is visited."""
        size = self.group_size
        return ((receivers - 1) // size - (senders - 1) // size) % self.rounds_per_step
