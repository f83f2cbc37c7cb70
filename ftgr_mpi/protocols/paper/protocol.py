"""The paper's protocol, as the rest of the package takes it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from ftgr_mpi.model.faults import Fault, count_crashes
from ftgr_mpi.model.messages import MessageBatch
from ftgr_mpi.model.network import Network
from ftgr_mpi.model.protocol import Column, Protocol
from ftgr_mpi.protocols.paper import variants
from ftgr_mpi.protocols.paper.adversaries import ADVERSARIES
from ftgr_mpi.protocols.paper.block import PaperBlock
from ftgr_mpi.protocols.paper.narration import SAYS, PaperNarrator
from ftgr_mpi.protocols.paper.node import OPENING_STEPS, Paper


class PaperProtocol(Protocol):
    @property
    def round_columns(self) -> dict[str, Column]:
        return {
            "active_node": Column("Number of the node that speaks as the active node, or 0"),
            "active_says": Column("What the active node says", SAYS),
            "entry_node": Column("Number of the node whose entry is announced, or 0"),
            "entry_degree": Column("The degree in a FAULTY entry, else 0"),
        }

    def round_values(self, batches: Sequence[MessageBatch]) -> Sequence[int]:
        for senders, message, _, leads in reversed(batches):
            if leads:
                entry = getattr(message, "subject", 0), getattr(message, "degree", 0)
                return senders.start, Paper.messages.index(type(message)), *entry
        return 0, SAYS["NOTHING"], 0, 0

    def watch(self, peaks: Mapping[str, int]) -> dict[str, str]:
        active = peaks["active"]
        return {"one-active": f"{active} nodes were active at once"} if active > 1 else {}

    def forecast(self, network: Network, faults: Sequence[Fault]) -> int:
        """An entry for each crash in the opening, and a timeout for each of the first in line."""
        opening = (fault for fault in faults if network.step_of(fault.round) <= OPENING_STEPS)
        first_alive = 1
        for fault in sorted(faults, key=lambda fault: fault.node):
            first_alive += fault.size * (fault.node == first_alive)
        return 4 + 2 * count_crashes(opening) + Paper.patience * (first_alive - 1)


_CORRECT = PaperProtocol(
    "paper",
    Paper,
    PaperBlock,
    has_block_form=True,
    adversaries=ADVERSARIES,
    node_column=("settled_step", Column("When the node's entry was last settled; 0 if by nobody")),
    narrator=PaperNarrator,
)


def _reading(node_type: type[Paper], simulation: type | None = None) -> Protocol:
    block = partial(variants.Watched, node_type)
    return replace(
        _CORRECT, node=node_type, block=block, has_block_form=False, simulation=simulation
    )


PROTOCOL = replace(
    _CORRECT,
    variants={
        "late-timer": _reading(variants.LateTimer),
        "any-sender": _reading(variants.AnySender),
        "commit-on-first": _reading(variants.CommitOnFirst),
        "eager-relay": _reading(variants.FaultyVariant, variants.EagerRelay),
    },
)
