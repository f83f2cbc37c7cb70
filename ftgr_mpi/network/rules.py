"""All that every rank knows about the clique."""

from dataclasses import dataclass

import numpy as np

from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.network.models import Network
from ftgr_mpi.network.ports import Ports


@dataclass(frozen=True)
class Rules:
    network: Network
    word: int  # bits
    ports: Ports | None = None  # set under KT0

    @classmethod
    def of(cls, network: Network, degrees: Ints, knowledge: str = "kt1", seed: int = 0) -> "Rules":
        """A word holds a node number, and is widened if a degree would not fit in it."""
        word = max(network.n, int(degrees.view(np.uint64).max())).bit_length()
        return cls(network, word, Ports(network.n, seed) if knowledge == "kt0" else None)
