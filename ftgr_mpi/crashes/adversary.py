"""A user's own adversary, which thinks in IDs."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple, Protocol

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import quoted
from ftgr_mpi.crashes.faults import Fault, Outlook, Strategy
from ftgr_mpi.crashes.schedule import Crash, resolve
from ftgr_mpi.degrees.ids import Id, Ids
from ftgr_mpi.protocols.paper.messages import DEGREE, KIND, OPENING_STEPS, SUBJECT, Kind


class Broadcast(NamedTuple):
    """What one node is about to say."""

    sender: Id
    kind: str  # "hello", "faulty", "smite" or "all-okay"
    subject: Id | None
    degree: int | None


class Step:
    """What an adversary sees before a step's messages go out. Valid only during the call."""

    def __init__(self, outlook: Outlook, ids: Ids) -> None:
        self._outlook = outlook
        self._ids = ids
        self.number = outlook.step
        self.rounds = outlook.rounds  # a crash must fall in one of these

    @cached_property
    def running(self) -> list[Id]:
        """The nodes that have neither crashed nor halted."""
        return self._ids.names(self._outlook.running.nonzero()[0])

    @cached_property
    def broadcasts(self) -> list[Broadcast]:
        senders = self._ids.names(self._outlook.senders)
        broadcasts = []
        for sender, payload in zip(senders, self._outlook.payloads.tolist(), strict=True):
            kind = Kind(payload[KIND])
            subject = None if kind is Kind.ALL_OKAY else self._ids.name(payload[SUBJECT])
            degree = payload[DEGREE] if kind in (Kind.HELLO, Kind.FAULTY) else None
            broadcasts.append(Broadcast(sender, kind.label, subject, degree))
        return broadcasts

    @property
    def announcer(self) -> Id | None:
        """The active node, if it is about to announce an entry."""
        if self.number <= OPENING_STEPS:
            return None
        announcers = self._outlook.senders[self._outlook.payloads[:, KIND] != Kind.ALL_OKAY]
        return self._ids.name(int(announcers[0])) if announcers.size else None


class Adversary(Protocol):
    """Any object with this method. It is called on rank 0, once before each step."""

    def crashes(self, step: Step) -> Iterable[Crash] | None: ...


def as_strategy(adversary: Adversary, ids: Ids, budget: int | None, seed: int) -> Strategy:
    """Hold an adversary to the model's rules, and to its budget."""
    allowed = len(ids) - 1 if budget is None else budget
    victims: set[int] = set()

    def strike(outlook: Outlook) -> list[Fault]:
        place = f"the adversary, in step {outlook.step}"
        answer = adversary.crashes(Step(outlook, ids))
        entries = [answer] if isinstance(answer, Crash) else () if answer is None else answer
        if not isinstance(entries, Iterable):
            raise InputError(f"{place}: expected a list of crashes, not {quoted(answer)}")
        faults = [fault for entry in entries for fault in resolve(entry, ids, seed, place)]
        for node, round_number, _ in faults:
            if round_number not in outlook.rounds:
                span = f"{outlook.rounds[0]} to {outlook.rounds[-1]}"
                raise InputError(f"{place}: round {round_number} is not one of its rounds, {span}")
            if node in victims:
                raise InputError(f"{place}: node {quoted(ids.name(node))} crashes twice")
            if outlook.running[node]:
                victims.add(node)
        if len(victims) > allowed:
            raise InputError(f"{place}: {len(victims)} crashes, where at most {allowed} may happen")
        return faults

    return strike
