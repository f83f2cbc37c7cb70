"""A block of `Node` objects: how the engine runs a protocol that has no block form."""

import gc
import logging
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from operator import itemgetter
from typing import Any
from weakref import WeakSet

import numpy as np

from ftgr_mpi.base.arrays import Array
from ftgr_mpi.base.node_sets import Span, range_ends_of
from ftgr_mpi.hosting.caller import Caller
from ftgr_mpi.hosting.shared_state import SharedState, describe_global_draw, global_random_state
from ftgr_mpi.model.block import Block, Halt, Inbox, View
from ftgr_mpi.model.draws import SeededDraws
from ftgr_mpi.model.messages import Message, MessageBatch
from ftgr_mpi.model.network import Rules
from ftgr_mpi.model.node import Node, has_decided, has_own_problem
from ftgr_mpi.model.parameters import parameters_set
from ftgr_mpi.model.values import fresh_copy, has_dictionary

_link = itemgetter(0)
_warned_of: WeakSet[type] = WeakSet()  # a sweep needs to be told only once


class NodeByNode(Block):
    def __init__(self, node_type: type[Node], rules: Rules, span: Span, degrees: Array) -> None:
        self._caller = Caller(node_type, rules)
        self._span = span
        self._step = 0
        self._draws = SeededDraws(rules.seed, rules.draws)
        may_warn = span.start == 1 and node_type not in _warned_of  # one rank is enough
        self._shared_state = SharedState(node_type) if may_warn else None
        with self._watching():
            self.running = {
                number: self._caller.start(number, degree)
                for number, degree in enumerate(degrees.tolist(), span.start)
            }

    def speak(self, step: int) -> list[MessageBatch]:
        self._step = step
        speak = self._caller.speak
        with self._watching():
            return [batch for item in self.running.items() for batch in speak(*item, step)]

    def stop(self, nodes: list[range]) -> None:
        for number in chain.from_iterable(nodes):
            del self.running[number]

    def hear(self, step: int, inbox: Inbox) -> list[Halt]:
        decisions: list[Any] = []
        holders = defaultdict(list)
        is_own = has_own_problem(self._caller.node_type)
        with self._watching():
            for number, heard in self._sort_out(inbox):
                if any(has_dictionary(message) for _, message in heard):
                    heard = [(link, fresh_copy(message)) for link, message in heard]
                self._caller.hear(self.running[number], step, heard)
                if has_decided(self.running[number]):
                    decision = Node.decision(self.running.pop(number))
                    if is_own or decision not in decisions:
                        decisions.append(decision)
                    holders[0 if is_own else decisions.index(decision)].append(number)
        if is_own and decisions:
            return [Halt(range_ends_of(np.array(holders[0])), None, decisions)]
        n = self._caller.rules.network.n
        return [
            Halt(range_ends_of(np.array(holders[position])), View.of(decision, n))
            for position, decision in enumerate(decisions)
        ]

    def tally(self) -> Sequence[int]:
        if not (width := len(self._caller.node_type.tallies)):
            return ()
        with parameters_set(self._caller.node_type):
            counts = [self._caller.tally(node, self._step) for node in self.running.values()]
        return list(map(sum, zip([0] * width, *counts, strict=True)))

    @contextmanager
    def _watching(self) -> Iterator[None]:
        """Warn if the nodes change shared state, or draw on the global random numbers, in here."""
        before = global_random_state() if self._shared_state else None
        with parameters_set(self._caller.node_type), self._draws.active():
            yield
        if not self._shared_state:
            return
        node_type = self._caller.node_type
        why = describe_global_draw(node_type) if global_random_state() != before else None
        if self._step.bit_count() == 1 or not self.running:  # shared tables can be large
            why = why or self._shared_state.change()
        if why:
            _warned_of.add(node_type)
            self._shared_state = None
            logging.getLogger("ftgr_mpi").warning(
                f"{why}. The result may depend on the number of ranks, and may not verify"
            )

    def _sort_out(self, inbox: Inbox) -> Iterator[tuple[int, list[tuple[int, Message]]]]:
        """Each running node's own inbox. What all of them heard is one list, copied in slices."""
        span = self._span
        common = [
            (v.senders.start, v.message) for v, got in inbox if v.receivers is None and got is None
        ]
        was_collecting = gc.isenabled()
        gc.disable()  # it would walk the millions of new tuples again and again, and find nothing
        try:
            own = self._not_for_all(inbox)
        finally:
            if was_collecting:
                gc.enable()

        for number in list(self.running):
            low = bisect_left(common, number, key=_link)
            high = bisect_left(common, number + 1, low, key=_link)
            heard = common[:low] + common[high:]
            if extra := own[number - span.start]:
                heard = sorted(heard + extra, key=_link) if heard else extra
            if self._caller.peers:
                said = dict(heard)
                peers = enumerate(self._caller.peers(number).tolist())
                heard = [(link, said[peer]) for link, peer in peers if peer in said]
            yield number, heard

    def _not_for_all(self, inbox: Inbox) -> list[list[tuple[int, Message]]]:
        span = self._span
        own: list[list[tuple[int, Message]]] = [[] for _ in range(span.size)]
        for batch, audience in inbox:
            if batch.receivers is not None:
                places = np.arange(*batch.receivers.searchsorted([span.start, span.stop]))
                if audience is not None:
                    places = places[span.flags(audience)[batch.receivers[places] - span.start]]
                receivers, messages = batch.receivers[places], batch.messages(places)
            elif audience is not None:
                receivers = span.members(audience)
                messages = [batch.message] * len(receivers)
            else:
                continue
            sender = batch.senders.start
            for place, message in zip((receivers - span.start).tolist(), messages, strict=True):
                own[place].append((sender, message))
        return own
