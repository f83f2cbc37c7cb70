"""Natural but wrong readings of the paper. They are how we know that the checker can fail.

Those with code of their own repeat the paper's promises to the checker, which still hold for them.
"""

from ftgr_mpi.base.arrays import Array
from ftgr_mpi.base.node_sets import Span
from ftgr_mpi.hosting.node_by_node import NodeByNode
from ftgr_mpi.hosting.simulation import Simulation
from ftgr_mpi.model.block import Halt, Inbox
from ftgr_mpi.model.messages import Message, MessageBatch
from ftgr_mpi.model.network import Rules
from ftgr_mpi.model.node import Bound
from ftgr_mpi.protocols.paper.node import AllOkay, Hearing, Paper, Role


class FaultyVariant(Paper):
    """The other lemmas fail sooner than agreement does, and would hide where it still holds."""

    properties = Paper.properties[:1]


class LateTimer(FaultyVariant):
    """Waits out the whole silence, and speaks only in the step after it."""

    fingerprint, silent_crashes = Paper.fingerprint, False

    # Its timeouts are a step longer by design. That is not its fault, so its bound allows for it.
    most_steps = Bound("max(4, 6f+3)", lambda n, f: max(4, 6 * f + 3))

    def silence_to_wait(self, sender: int) -> int:
        return super().silence_to_wait(sender) + 1


class AnySender(FaultyVariant):
    """Counts the last entry heard as a first hearing, whoever sent it and however long ago."""

    fingerprint, silent_crashes = Paper.fingerprint, False

    def is_second_hearing(self, hearing: Hearing) -> bool:
        return self.last_heard is not None and self.last_heard.subject == hearing.subject


class CommitOnFirst(FaultyVariant):
    """Settles an entry on hearing it once."""

    fingerprint, silent_crashes = Paper.fingerprint, False

    def is_second_hearing(self, hearing: Hearing) -> bool:
        return True


class EagerRelay(Simulation):
    """Nodes relay all-okay from the round after they hear it, without waiting for the step."""

    def deliver(self, sender: int, receiver: int, message: Message, round_number: int) -> None:
        node = self.nodes[receiver]
        assert isinstance(node, Paper)
        if not isinstance(message, AllOkay):
            super().deliver(sender, receiver, message, round_number)
        elif receiver in self.running and node.role is not Role.EXITING:
            step = self.network.step_of(round_number)
            self.caller.hear(node, step, [(sender, message)])
            self.on_air[receiver] = self.caller.speak(receiver, node, step), round_number + 1


class Watched(NodeByNode):
    """Hosts a reading, and notes when each entry is settled, as the block form does."""

    def __init__(self, node_type: type[Paper], rules: Rules, span: Span, degrees: Array) -> None:
        super().__init__(node_type, rules, span, degrees)
        self._settled: list[tuple[int, int, int]] = []

    def speak(self, step: int) -> list[MessageBatch]:
        before = self._pending()
        batches = super().speak(step)
        self._note_settled(before, step)
        return batches

    def hear(self, step: int, inbox: Inbox) -> list[Halt]:
        before = self._pending()
        halts = super().hear(step, inbox)
        self._note_settled(before, step)
        return halts

    def node_column_values(self) -> list[tuple[int, int, int]]:
        settled, self._settled = self._settled, []
        return settled

    def _pending(self) -> list[tuple[Paper, set[int]]]:
        return [(v, set(v.pending)) for v in self.running.values() if isinstance(v, Paper)]

    def _note_settled(self, before: list[tuple[Paper, set[int]]], step: int) -> None:
        subjects = {subject for node, pending in before for subject in pending - node.pending}
        self._settled += [(subject, subject + 1, step) for subject in subjects]
