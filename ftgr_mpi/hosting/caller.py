"""Calling a protocol's nodes, and holding what they say to the rules of the network."""

from array import array
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from itertools import chain, repeat
from operator import index, is_
from typing import Any

import numpy as np

from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.base.errors import Interrupted, ProtocolError
from ftgr_mpi.base.numbers import quoted
from ftgr_mpi.hosting.blame import InterruptedCall, blame, line_of
from ftgr_mpi.interface.node import Node
from ftgr_mpi.network.messages import Codec, Message, Voice
from ftgr_mpi.network.rules import Rules


class Caller:
    """Any mistake becomes a ProtocolError that names the node, the step and the line."""

    def __init__(self, node_type: type[Node], rules: Rules) -> None:
        self.node_type = node_type
        self.rules = rules
        self.codec = Codec(node_type.messages, rules.word)
        # Under KT0: for a node, who is behind each of its links.
        self.peers = cache(rules.ports.peers) if rules.ports else None

    def start(self, number: int, degree: int) -> Node:
        network, node = self.rules.network, object.__new__(self.node_type)
        knowledge = "kt0" if self.rules.ports else "kt1"
        Node.__init__(node, number, network.n, degree, network.capacity, knowledge)
        self.call(node, "start", 0)
        return node

    def speak(self, number: int, node: Node, step: int) -> list[Voice]:
        said = self.call(node, "speak", step, step)
        if said is None:
            return []
        leads = self.call(node, "leads", step)
        try:
            leads = bool(leads)
        except (TypeError, ValueError) as error:
            raise blame(error, self.node_type, "leads", _where(number, step)) from None
        try:
            voices = self._addressed(number, said) if isinstance(said, Mapping) else self._all(said)
            sender = range(number, number + 1)
            return [Voice(sender, message, receivers, leads) for message, receivers in voices]
        except ProtocolError as error:
            raise blame(error, self.node_type, "speak", _where(number, step)) from None

    def hear(self, node: Node, step: int, inbox: list[tuple[int, Message]]) -> None:
        self.call(node, "hear", step, step, inbox)

    def tally(self, node: Node, step: int) -> list[int]:
        counts = self.call(node, "tally", step)
        with suppress(TypeError):
            whole = list(map(index, counts))
            if len(whole) == len(self.node_type.tallies) and all(abs(c) < 2**48 for c in whole):
                return whole
        mistake = ProtocolError(f"{quoted(counts)} is not a count for each of `tallies`")
        raise blame(mistake, self.node_type, "tally", _where(node.number, step))

    def call(self, node: Node, method: str, step: int, *arguments: Any) -> Any:
        """Call one of the class's methods: an attribute of the same name does not hide it."""
        try:
            return getattr(self.node_type, method)(node, *arguments)
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            where = _where(getattr(node, "number", "?"), step)
            if isinstance(error, Interrupted):
                line = line_of(error, self.node_type)
                told = f"interrupted at {where} ({line})" if line else str(error)
                raise InterruptedCall(told) from None
            raise blame(error, self.node_type, method, where) from error

    def _all(self, message: Message) -> list[tuple[Message, None]]:
        self._check_cap(self.rules.network.n - 1)
        return [(self._plain(message), None)]

    def _addressed(self, number: int, said: Mapping[Any, Any]) -> Iterator[tuple[Message, Ints]]:
        self._check_cap(len(said))
        receivers = self._receivers(number, list(said))
        messages = list(said.values())
        order = receivers.argsort()
        kinds = dict.fromkeys(map(type, messages))
        for kind in kinds:
            positions = (
                order
                if len(kinds) == 1
                else order[[type(messages[i]) is kind for i in order.tolist()]]
            )
            alike = list(map(messages.__getitem__, positions.tolist()))
            if (joined := self._joined(alike)) is not None:
                yield joined, receivers[positions]
            else:
                yield from zip(map(self._plain, alike), receivers[positions, None], strict=True)

    def _joined(self, messages: list[Message]) -> Message | None:
        """Messages of one kind as one, if they are the same or all their numbers are small."""
        first = self._plain(messages[0])
        if all(map(is_, messages, repeat(messages[0]))):
            return first
        try:
            numbers = np.array(array("q", chain.from_iterable(messages)))
        except (TypeError, OverflowError):
            return None
        if numbers.min(initial=0) < 0 or int(numbers.max(initial=0)).bit_length() > self.rules.word:
            return None
        return first._make(numbers.reshape(len(messages), -1).T)

    def _receivers(self, number: int, links: list[Any]) -> Ints:
        last, own = (self.rules.network.n - 1, 0) if self.peers else (self.rules.network.n, number)
        is_plain = set(map(type, links)) == {int} and own not in links
        if not (is_plain and min(links) > 0 and max(links) <= last):
            for link in links:
                if not isinstance(link, int | np.integer) or not 0 < link <= last or link == own:
                    others = f"1..{last}" + (", other than its own number" if own else "")
                    raise ProtocolError(f"it sends to {quoted(link)}, but its links are {others}")
        chosen = np.array(links, dtype=np.int64)
        return self.peers(number)[chosen] if self.peers else chosen

    def _check_cap(self, sent: int) -> None:
        network = self.rules.network
        if network.capacity and not network.paced and sent > network.capacity:
            raise ProtocolError(f"it sends {sent} messages, over the cap of {network.capacity}")

    def _plain(self, message: Message) -> Message:
        """The message as it arrives: with plain integers, and nothing that could change."""
        kind = type(message)
        if kind not in self.codec.tags:
            raise ProtocolError(f"it sends {quoted(message)}, whose class is not in `messages`")
        plain = tuple.__new__(kind, map(_plain_field, message))
        words, most = self.codec.words(plain), self.node_type.max_words
        if most is not None and words > most:
            size = f"{words} words of {self.rules.word} bits"
            raise ProtocolError(f"{quoted(plain)} takes {size}, and `max_words` is {most}")
        return plain


def _plain_field(field: Any) -> int | tuple[int, ...]:
    with suppress(TypeError):
        numbers = tuple(map(index, field)) if isinstance(field, tuple) else (index(field),)
        if not numbers or -(2**63) <= min(numbers) <= max(numbers) < 2**63:
            return numbers if isinstance(field, tuple) else numbers[0]
    raise ProtocolError(
        f"the field {quoted(field)} is not a whole number of at most 64 bits, or a tuple of them"
    )


def _where(number: object, step: int) -> str:
    return f"node {number} in step {step}" if step else f"node {number}, before step 1"
