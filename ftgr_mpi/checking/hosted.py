"""The specification's nodes, hosted by the engine, so that a counterexample replays on MPI."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.base.span import Span
from ftgr_mpi.interface.block import Inbox, Speech
from ftgr_mpi.interface.views import AgreeingBlock, View
from ftgr_mpi.protocols.paper.block import DegreeAgreement
from ftgr_mpi.protocols.paper.messages import OPENING_STEPS, Kind, Message, payload_width
from ftgr_mpi.protocols.paper.node import Node, Role


@dataclass(frozen=True)
class HostedSpecification(DegreeAgreement):
    node_type: type[Node] = Node

    def host(self, span: Span, inputs: Ints) -> AgreeingBlock:
        pairs = enumerate(inputs.tolist(), span.start)
        nodes = [self.node_type(number, self.n, degree, self.signed) for number, degree in pairs]
        return NodeByNode(span, nodes, payload_width(self.signed))


class NodeByNode:
    def __init__(self, span: Span, nodes: list[Node], width: int) -> None:
        self._span = span
        self._width = width
        self._running = {node.number: node for node in nodes}
        self._halted: list[Node] = []
        self._has_lists = False  # faulty-lists exist once the opening is over
        self._settlements: dict[int, int] = {}

    def speak(self, step: int) -> Speech | None:
        said = {}
        for number, node in self._running.items():
            pending = node.pending()
            if (message := node.speak(step)) is not None:
                said[number] = message[: self._width]
            self._note_settled(node, pending, step)
        if not said:
            return None
        lead = max((number for number in said if self._running[number].took_over), default=0)
        return Speech(np.array(list(said)), np.array(list(said.values()), np.int64), lead=lead)

    def stop(self, nodes: Ints) -> None:
        for number in nodes.tolist():
            del self._running[number]

    def hear(self, step: int, inbox: Inbox | None) -> Ints:
        for number, heard in self._unpack(inbox).items():
            node = self._running[number]
            pending = node.pending()
            node.hear(step, heard)
            self._note_settled(node, pending, step)
        self._has_lists = step >= OPENING_STEPS
        halting = [number for number, node in self._running.items() if node.role is Role.HALTED]
        self._halted += map(self._running.pop, halting)
        return np.array(halting, dtype=np.int64)

    def census(self) -> Sequence[int]:
        roles = [node.role for node in self._running.values()]
        pending = sum(len(node.pending()) for node in self._running.values()) * self._has_lists
        return *map(roles.count, (Role.LISTENING, Role.ACTIVE, Role.EXITING)), pending

    def views(self) -> Sequence[View]:
        holders: dict[tuple[tuple[int, int], ...], int] = {}
        for node in sorted(self._halted, key=lambda node: node.number):
            holders.setdefault(tuple(node.output().items()), node.number)
        return [View(holder, *np.array(view).T.copy()) for view, holder in holders.items()]

    def settlements(self) -> dict[int, int]:
        return self._settlements

    def _unpack(self, inbox: Inbox | None) -> dict[int, list[tuple[int, Message]]]:
        if inbox is None:
            return {number: [] for number in self._running}
        messages = [Message(Kind(tag), *fields) for tag, *fields in inbox.payloads.tolist()]
        audiences = [np.ones(self._span.size, dtype=np.bool_)] * len(messages)
        for row, audience in inbox.audiences.items():
            audiences[row] = self._span.flags(audience)
        inboxes = {}
        for number in self._running:
            links, own = (inbox.ports(number), 0) if inbox.ports else (inbox.senders, number)
            assert links is not None
            inboxes[number] = [
                (link, message)
                for link, message, audience in zip(links.tolist(), messages, audiences, strict=True)
                if link != own and audience[number - self._span.start]
            ]
        return inboxes

    def _note_settled(self, node: Node, was_pending: list[int], step: int) -> None:
        if self._has_lists:
            self._settlements |= dict.fromkeys(set(was_pending) - set(node.pending()), step)
