"""A user's own adversary, which thinks in IDs."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import kind_name, quoted
from ftgr_mpi.model.faults import AdversaryView, Fault, Strategy
from ftgr_mpi.model.ids import Id, Ids
from ftgr_mpi.model.messages import Message
from ftgr_mpi.model.schedule import Crash, resolve


class Broadcast(NamedTuple):
    """What one node is about to say to all."""

    sender: Id
    kind: str  # the message's class, as in "hello" or "all-okay"
    subject: Id | None  # the node that its field `subject` or `number` names
    degree: int | None  # its field `degree`


class Step:
    """What an adversary sees before a step's messages go out. Valid only during the call.

    Attributes:
        number: The step, from 1.
        rounds: The range of rounds in which the step's crashes must fall.

    >>> from ftgr_mpi import realize
    >>> class Listener:
    ...     def crashes(self, step):
    ...         if step.number == 1:
    ...             print(step.running, step.messages["b"])
    >>> _ = realize({"a": 1, "b": 1}, adversary=Listener())
    ['a', 'b'] Hello(number=2, degree=1)
    """

    def __init__(self, adversary_view: AdversaryView, ids: Ids) -> None:
        self._adversary_view = adversary_view
        self._ids = ids
        self.number = adversary_view.step
        self.rounds = adversary_view.rounds

    @cached_property
    def running(self) -> list[Id]:
        """The nodes that have neither crashed nor halted."""
        return self._ids.names(self._adversary_view.running.nonzero()[0])

    @cached_property
    def messages(self) -> dict[Id, Any]:
        """What each speaker is about to send: a message to all, or {receiver: message}."""
        said: dict[Id, Any] = {}
        for batch in self._adversary_view.batches:
            senders = self._ids.names(list(batch.senders))
            if batch.receivers is None:
                said.update(zip(senders, batch.messages(), strict=True))
            else:
                pairs = zip(self._ids.names(batch.receivers), batch.messages(), strict=True)
                said.setdefault(senders[0], {}).update(pairs)
        return said

    @cached_property
    def broadcasts(self) -> list[Broadcast]:
        """The messages to all, as (sender, kind, subject, degree)."""
        return [
            Broadcast(
                sender, kind_name(type(said)), self._subject(said), getattr(said, "degree", None)
            )
            for sender, said in self.messages.items()
            if not isinstance(said, dict)
        ]

    @property
    def announcer(self) -> Id | None:
        """The node that leads, if it is about to send a message with a `subject`."""
        for senders, message, _, leads in self._adversary_view.batches:
            if leads and hasattr(message, "subject"):
                return self._ids.name(senders.start)
        return None

    def _subject(self, message: Message) -> Id | None:
        node = getattr(message, "subject", getattr(message, "number", None))
        return self._ids.name(node) if type(node) is int and 1 <= node <= len(self._ids) else None


class Adversary(Protocol):
    """Any object with a method `crashes`, to pass as `adversary=`.

    >>> from ftgr_mpi import Crash, realize
    >>> class LoseTheLast:
    ...     def crashes(self, step):
    ...         if step.number == 1:
    ...             return [Crash(step.running[-1], step.rounds[0], "none")]
    >>> realize([1, 1, 2], adversary=LoseTheLast()).excluded
    [3]
    """

    def crashes(self, step: Step) -> Iterable[Crash] | None:
        """The crashes of a `Step`. It is called on rank 0, once before each."""


def as_strategy(adversary: Adversary, ids: Ids, budget: int | None, seed: int) -> Strategy:
    """Hold an adversary to the model's rules, and to its budget."""
    allowed, spent = len(ids) - 1 if budget is None else budget, 0
    is_victim = np.zeros(len(ids) + 1, dtype=np.bool_)

    def strike(adversary_view: AdversaryView) -> list[Fault]:
        nonlocal spent
        place = f"the adversary, in step {adversary_view.step}"
        answer = adversary.crashes(Step(adversary_view, ids))
        entries = [answer] if isinstance(answer, Crash) else () if answer is None else answer
        if not isinstance(entries, Iterable):
            raise InputError(f"{place}: expected a list of crashes, not {quoted(answer)}")
        faults = [resolve(entry, ids, seed, place) for entry in entries]
        for node, round_number, _, size in faults:
            if round_number not in adversary_view.rounds:
                span = f"{adversary_view.rounds[0]} to {adversary_view.rounds[-1]}"
                raise InputError(f"{place}: round {round_number} is not one of its rounds, {span}")
            if (victims := is_victim[node : node + size]).any():
                name = quoted(ids.name(node + int(victims.argmax())))
                raise InputError(f"{place}: node {name} crashes twice")
            victims |= adversary_view.running[node : node + size]
            spent += int(np.count_nonzero(victims))
        if spent > allowed:
            raise InputError(f"{place}: {spent} crashes, where at most {allowed} may happen")
        return faults

    return strike
