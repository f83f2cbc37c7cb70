"""Natural but wrong readings of the paper. They are how we know that the checker can fail."""

from dataclasses import dataclass

from ftgr_mpi.checking.simulation import Simulation
from ftgr_mpi.protocols.paper.bounds import STEPS_PER_CRASH
from ftgr_mpi.protocols.paper.messages import Kind, Message
from ftgr_mpi.protocols.paper.node import Hearing, Node, Role


class LateTimer(Node):
    """Waits out the whole silence, and speaks only in the step after it."""

    def silence_to_wait(self, sender: int) -> int:
        return super().silence_to_wait(sender) + 1


class AnySender(Node):
    """Counts the last entry heard as a first hearing, whoever sent it and however long ago."""

    def is_second_hearing(self, hearing: Hearing) -> bool:
        return self.last_heard is not None and self.last_heard.subject == hearing.subject


class CommitOnFirst(Node):
    """Settles an entry on hearing it once."""

    def is_second_hearing(self, hearing: Hearing) -> bool:
        return True


class EagerRelay(Simulation):
    """Nodes relay all-okay from the round after they hear it, without waiting for the step."""

    def deliver(self, sender: int, receiver: int, message: Message, round_number: int) -> None:
        if message.kind is not Kind.ALL_OKAY:
            super().deliver(sender, receiver, message, round_number)
        elif receiver in self.running and self.nodes[receiver].role is not Role.EXITING:
            step = self.network.step_of(round_number)
            self.nodes[receiver].hear(step, [(sender, message)])
            self.nodes[receiver].speak(step)
            self.on_air[receiver] = message, round_number + 1


@dataclass(frozen=True)
class Reading:
    node_type: type[Node] = Node
    simulation_type: type[Simulation] = Simulation
    steps_per_crash: int = STEPS_PER_CRASH


CORRECT = Reading()
READINGS = {
    # Its timeouts are a step longer by design. That is not its fault, so its bound allows for it.
    "late-timer": Reading(LateTimer, steps_per_crash=6),
    "any-sender": Reading(AnySender),
    "commit-on-first": Reading(CommitOnFirst),
    "eager-relay": Reading(simulation_type=EagerRelay),
}
