"""The Congested Clique and the Node-Capacitated Clique."""

from dataclasses import dataclass

import numpy as np

from ftgr_mpi.base.arrays import Ints

MODELS = ("cc", "ncc")


@dataclass(frozen=True)
class Network:
    """A clique in which a broadcast visits one group of consecutive nodes a round.

    The Congested Clique is the case of a single group and no cap.
    """

    n: int
    capacity: int | None = None  # messages that a node may send, and receive, in a round

    @classmethod
    def of(cls, model: str, n: int, capacity: int | None = None) -> "Network":
        if model == "cc":
            return cls(n)
        return cls(n, capacity or max(1, (n - 1).bit_length()))

    @property
    def model(self) -> str:
        return "cc" if self.capacity is None else "ncc"

    @property
    def group_size(self) -> int:
        return min(self.capacity or self.n, self.n)

    @property
    def rounds_per_step(self) -> int:
        return -(-self.n // self.group_size)

    def step_of(self, round_number: int) -> int:
        return (round_number - 1) // self.rounds_per_step + 1

    def rounds_of(self, step: int) -> range:
        return range((step - 1) * self.rounds_per_step + 1, step * self.rounds_per_step + 1)

    def audience(self, senders: Ints, offsets: Ints) -> tuple[Ints, Ints]:
        """Whom each sender's broadcast visits `offsets` rounds into the step: (start, stop).

        Group a speaks to group (a + offset) mod G, so no two groups ever share an audience.
        """
        size = self.group_size
        start = ((senders - 1) // size + offsets) % self.rounds_per_step * size + 1
        return start, np.minimum(start + size, self.n + 1)
