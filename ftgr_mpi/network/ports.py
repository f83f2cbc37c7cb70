"""KT0: each node's hidden numbering of its links."""

from dataclasses import dataclass

import numpy as np

from ftgr_mpi.base import seeded
from ftgr_mpi.base.arrays import Bits, Ints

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
