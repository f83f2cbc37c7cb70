"""Calling a protocol's nodes, and holding what they say to the rules of the network."""

from array import array
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from itertools import chain, count, repeat
from operator import index, is_
from typing import Any

import numpy as np

from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.base.errors import Interrupted, ProtocolError
from ftgr_mpi.base.phrases import quoted
from ftgr_mpi.model.blame import InterruptedCall, blame, line_of
from ftgr_mpi.model.messages import Codec, Message, MessageBatch
from ftgr_mpi.model.network import Rules
from ftgr_mpi.model.node import Node
from ftgr_mpi.model.values import plain


class Caller:
    """Any mistake becomes a ProtocolError that names the node, the step and the line."""

    def __init__(self, node_type: type[Node], rules: Rules) -> None:
        self.node_type = node_type
        self.rules = rules
        self.failed_node: int | None = None  # the number of the last node that made a mistake
        self.codec = Codec(node_type.messages, rules.word)
        # Under KT0: for a node, who is behind each of its links.
        self.peers = cache(rules.ports.peers) if rules.ports else None

    def start(self, number: int, degree: int) -> Node:
        network, node = self.rules.network, object.__new__(self.node_type)
        knowledge = "kt0" if self.rules.ports else "kt1"
        Node.__init__(node, number, network.n, degree, network.capacity, knowledge)
        self.call(node, "start", 0)
        return node

    def speak(self, number: int, node: Node, step: int) -> list[MessageBatch]:
        said = self.call(node, "speak", step, step)
        if said is None:
            return []
        leads = self.call(node, "leads", step)
        try:
            leads = bool(leads)
        except (TypeError, ValueError) as error:
            raise self._blame(error, "leads", number, step) from None
        try:
            batches = (
                self._addressed(number, said) if isinstance(said, Mapping) else self._all(said)
            )
            sender = range(number, number + 1)
            return [
                MessageBatch(sender, message, receivers, leads) for message, receivers in batches
            ]
        except ProtocolError as error:
            raise self._blame(error, "speak", number, step) from None

    def hear(self, node: Node, step: int, inbox: list[tuple[int, Message]]) -> None:
        self.call(node, "hear", step, step, inbox)

    def tally(self, node: Node, step: int) -> list[int]:
        counts = self.call(node, "tally", step)
        with suppress(TypeError):
            whole = list(map(index, counts))
            if len(whole) == len(self.node_type.tallies) and all(abs(c) < 2**48 for c in whole):
                return whole
        mistake = ProtocolError(f"{quoted(counts)} is not a count for each of `tallies`")
        raise self._blame(mistake, "tally", node.number, step)

    def call(self, node: Node, method: str, step: int, *arguments: Any) -> Any:
        """Call one of the class's methods: an attribute of the same name does not hide it."""
        try:
            return getattr(self.node_type, method)(node, *arguments)
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            number = getattr(node, "number", 0)
            if isinstance(error, Interrupted):
                line = line_of(error, self.node_type)
                told = f"interrupted at {_where(number, step)} ({line})" if line else str(error)
                raise InterruptedCall(told) from None
            raise self._blame(error, method, number, step) from error

    def _blame(self, error: BaseException, method: str, number: int, step: int) -> ProtocolError:
        self.failed_node = number
        return blame(error, self.node_type, method, _where(number, step))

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
        fields = list(chain.from_iterable(messages))
        if not all(kind is int or issubclass(kind, np.integer) for kind in set(map(type, fields))):
            return None  # an array would lose their types
        try:
            numbers = np.array(array("q", fields))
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
        copy = tuple.__new__(kind, map(_plain_field, repeat(kind), count(), message))
        words, most = self.codec.words(copy), self.node_type.max_words
        if most is not None and words > most:
            size = f"{words} words of {self.rules.word} bits"
            raise ProtocolError(f"{quoted(copy)} takes {size}, and `max_words` is {most}")
        return copy


def _plain_field(kind: Any, position: int, field: Any) -> Any:
    """A checked copy of one field of a message."""
    try:
        return plain(field)
    except ProtocolError as error:
        raise ProtocolError(
            f"in the field {kind.__name__}.{kind._fields[position]}, {error}"
        ) from None


def _where(number: object, step: int) -> str:
    return f"node {number} in step {step}" if step else f"node {number}, before step 1"
