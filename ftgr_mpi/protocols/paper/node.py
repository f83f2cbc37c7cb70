"""The protocol for one node: a deterministic state machine with no I/O.

In each step the node first speaks, then hears. docs/protocol.md gives the same rules in words.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from ftgr_mpi.protocols.paper.messages import OPENING_STEPS, PATIENCE, Kind, Message


class Status(IntEnum):
    KEPT = 0
    DROPPED = 1
    FAULTY = 2  # pending; settles to KEPT
    SMITE = 3  # pending; settles to DROPPED


class Role(IntEnum):
    LISTENING = 0
    ACTIVE = 1
    EXITING = 2
    HALTED = 3


class Hearing(NamedTuple):
    step: int
    sender: int
    subject: int


class Node:
    """Node `number` of 1..n, which starts out knowing only its own degree."""

    def __init__(self, number: int, n: int, degree: int, signs: bool = False) -> None:
        self.number = number
        self.signs = signs  # KT0: a link does not say who is at its other end
        self.role = Role.LISTENING
        # A settled entry never reopens. `degrees` holds exactly the kept and the faulty nodes.
        self.status = dict.fromkeys(range(1, n + 1), Status.SMITE) | {number: Status.KEPT}
        self.degrees = {number: degree}
        self.wake = OPENING_STEPS + self.silence_to_wait(sender=1)
        self.last_heard: Hearing | None = None
        self.said_once = False  # whether the entry being announced has gone out once already
        self.took_over = False  # whether it is speaking as the active node, not as a relay

    def speak(self, step: int) -> Message | None:
        """What this node broadcasts in a step, if anything."""
        if step <= OPENING_STEPS:
            return Message(Kind.HELLO, self.number, self.degrees[self.number])
        if self.role is Role.LISTENING and self.wake <= step:
            self.role = Role.ACTIVE
        self.took_over = self.role is Role.ACTIVE
        if self.role is Role.ACTIVE:
            if pending := self.pending():
                return self.announce(pending[0])
            self.role = Role.EXITING
        if self.role is Role.EXITING:
            for subject in self.pending():
                self.settle(subject)
            return Message(Kind.ALL_OKAY)
        return None

    def announce(self, subject: int) -> Message:
        """An entry goes out in two consecutive steps, and is then settled."""
        kind = Kind.FAULTY if self.status[subject] is Status.FAULTY else Kind.SMITE
        signer = self.number if self.signs else 0
        message = Message(kind, subject, self.degrees.get(subject, 0), signer)
        if self.said_once:
            self.settle(subject)
        self.said_once = not self.said_once
        return message

    def hear(self, step: int, inbox: Sequence[tuple[int, Message]]) -> None:
        """End a step with its (link, message) pairs. Under KT1 a link is the sender's number."""
        if step <= OPENING_STEPS:
            for _, hello in inbox:
                self.hear_hello(hello)
        elif self.role is Role.EXITING:
            self.role = Role.HALTED
        elif any(message.kind is Kind.ALL_OKAY for _, message in inbox):
            self.role = Role.EXITING
        elif self.role is Role.LISTENING:
            entries = [(entry.signer if self.signs else link, entry) for link, entry in inbox]
            for sender, entry in sorted(entries):
                self.hear_entry(Hearing(step, sender, entry.subject), entry)

    def hear_hello(self, hello: Message) -> None:
        """Never heard: smite. Heard once: faulty. Heard twice: kept."""
        heard_before = self.status[hello.subject] is Status.FAULTY
        self.status[hello.subject] = Status.KEPT if heard_before else Status.FAULTY
        self.degrees[hello.subject] = hello.degree

    def hear_entry(self, hearing: Hearing, entry: Message) -> None:
        for subject in self.pending():
            if subject < entry.subject:
                self.settle(subject)
            elif subject == entry.subject:
                self.adopt(entry)
                if self.is_second_hearing(hearing):
                    self.settle(subject)
        self.last_heard = hearing
        self.wake = hearing.step + self.silence_to_wait(hearing.sender)

    def is_second_hearing(self, hearing: Hearing) -> bool:
        """The same sender, with the same entry, in the step just before."""
        return self.last_heard == hearing._replace(step=hearing.step - 1)

    def silence_to_wait(self, sender: int) -> int:
        """Long enough for every node between the sender and this one to have had its turn."""
        return PATIENCE * (self.number - sender)

    def adopt(self, entry: Message) -> None:
        if entry.kind is Kind.FAULTY:
            self.status[entry.subject] = Status.FAULTY
            self.degrees[entry.subject] = entry.degree
        else:
            self.status[entry.subject] = Status.SMITE
            self.degrees.pop(entry.subject, None)

    def settle(self, subject: int) -> None:
        is_faulty = self.status[subject] is Status.FAULTY
        self.status[subject] = Status.KEPT if is_faulty else Status.DROPPED

    def pending(self) -> list[int]:
        """The faulty-list: the nodes whose entry is not settled yet, lowest first."""
        return [node for node, status in self.status.items() if status >= Status.FAULTY]

    def output(self) -> dict[int, int]:
        """D': the kept nodes with their degrees."""
        kept = (node for node, status in self.status.items() if status is Status.KEPT)
        return {node: self.degrees[node] for node in kept}
