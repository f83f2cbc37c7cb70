"""Roll call, as the rest of the package takes it."""

from collections.abc import Sequence
from functools import partial

from ftgr_mpi.model import strategies
from ftgr_mpi.model.faults import NOBODY, Fault, Strategy
from ftgr_mpi.model.network import Network
from ftgr_mpi.model.protocol import Protocol
from ftgr_mpi.protocols.roll_call.block import RollCallBlock
from ftgr_mpi.protocols.roll_call.narration import RollCallNarrator
from ftgr_mpi.protocols.roll_call.node import Close, RollCall
from ftgr_mpi.protocols.roll_call.variants import NoLevel, NoQuiet


def slowest(network: Network, faults: int, seed: int) -> Strategy:
    """Node i crashes as step i + 1 begins, reaching nobody, so that no step is quiet."""
    starts = ((node, network.rounds_of(node + 1).start) for node in range(1, faults + 1))
    return strategies.Scheduled(network, (Fault(node, start, NOBODY) for node, start in starts))


ADVERSARIES: dict[str, strategies.StrategyMaker] = strategies.STRATEGIES | {
    "random": partial(strategies.random, last_word=Close),
    "leader": partial(strategies.leader, last_word=Close),
    "slowest": slowest,
}


class RollCallProtocol(Protocol):
    def forecast(self, network: Network, faults: Sequence[Fault]) -> int:
        """It closes after two clean steps. A crash that reaches nobody leaves its own clean."""
        last = 0
        for step in sorted({network.step_of(f.round) - (f.reach == NOBODY) for f in faults}):
            last = step if step <= last + 2 else last
        return last + 3


PROTOCOL = RollCallProtocol(
    "roll-call",
    RollCall,
    RollCallBlock,
    has_block_form=True,
    adversaries=ADVERSARIES,
    narrator=RollCallNarrator,
    variants={
        name: RollCallProtocol(name, node_type, adversaries=ADVERSARIES, narrator=RollCallNarrator)
        for name, node_type in {"no-quiet": NoQuiet, "no-level": NoLevel}.items()
    },
)
