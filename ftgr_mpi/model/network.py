"""The Congested Clique and the Node-Capacitated Clique."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ftgr_mpi.base import seeded
from ftgr_mpi.base.arrays import Bits, Ints
from ftgr_mpi.model.draws import Draws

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


# KT0: each node's hidden numbering of its links.


KNOWLEDGE = ("kt1", "kt0")
_FEISTEL_ROUNDS = 4


@dataclass(frozen=True)
class Ports:
    """For every node a seeded permutation of its n - 1 links, computed on demand."""

    n: int
    seed: int

    def at(self, receiver: int, senders: Ints) -> Ints:
        """The port, 1..n-1, on which `receiver` hears each sender; 0 for itself."""
        others = senders != receiver
        links = (senders - 1 - (senders > receiver))[others].astype(np.uint64)
        # Shuffling again until a value lands in range keeps the map one to one.
        astray = np.ones(len(links), dtype=np.bool_)
        while astray.any():
            links[astray] = self._shuffle(receiver, links[astray])
            astray = links >= self.n - 1
        ports = np.zeros(len(senders), dtype=np.int64)
        ports[others] = links + np.uint64(1)
        return ports

    def peers(self, node: int) -> Ints:
        """The node behind each port; port 0 stands for the node itself."""
        return self.at(node, np.arange(1, self.n + 1)).argsort() + 1

    def _shuffle(self, receiver: int, links: Bits) -> Bits:
        half = np.uint64((self.n.bit_length() + 1) // 2)
        mask = (np.uint64(1) << half) - np.uint64(1)
        left, right = links >> half, links & mask
        for turn in range(_FEISTEL_ROUNDS):
            noise = seeded.scramble(right, seeded.key(self.seed, receiver, turn))
            left, right = right, left ^ (noise & mask)
        return np.asarray(left << half | right)


# All that every rank knows about the clique.


@dataclass(frozen=True)
class Rules:
    network: Network
    word: int  # bits
    ports: Ports | None = None  # set under KT0
    seed: int = 0  # of the nodes' random draws
    draws: Draws = field(default_factory=dict, hash=False)  # those that a crash file scripts

    @classmethod
    def of(
        cls,
        network: Network,
        degrees: Ints,
        knowledge: str = "kt1",
        seed: int = 0,
        draws: Draws | None = None,
    ) -> "Rules":
        """A word holds a node number, and is widened if a degree would not fit in it."""
        word = max(network.n, int(degrees.view(np.uint64).max())).bit_length()
        ports = Ports(network.n, seed) if knowledge == "kt0" else None
        return cls(network, word, ports, seed, draws or {})
