"""The specification as a table of transitions, filled in as a search asks for them.

Whole-system states repeat the same few node states, so each is numbered and stepped only once.
"""

from collections.abc import Iterator
from copy import copy
from itertools import combinations
from typing import NamedTuple, TypeVar

from ftgr_mpi.protocol.messages import Message
from ftgr_mpi.protocol.specification import Node, Role

T = TypeVar("T")
CRASHED = 0  # the number of a crashed node's state


class Outcomes(NamedTuple):
    """The different ways that a step can end for one node, as parallel tuples."""

    states: tuple[int, ...]
    heard: tuple[tuple[int, ...], ...]  # for each, the most crashing speakers that it can hear
    counts: tuple[int, ...]  # how many those are


class StepStates:
    """The node states at one step, just after the nodes have decided what to say."""

    def __init__(self, step: int) -> None:
        self.step = step
        self.nodes: dict[int, Node] = {}
        self.said: dict[int, Message] = {}
        self.active: set[int] = set()
        self.ended = {CRASHED}
        self._numbers: dict[object, int] = {}
        self._after: dict[tuple[int, tuple[tuple[int, Message], ...]], int] = {}

    def enter(self, node: Node) -> int:
        """Let a node speak, and return the number of its state."""
        message = None if node.role is Role.HALTED else node.speak(self.step)
        number = self._numbers.setdefault((_fingerprint(node), message), len(self._numbers) + 1)
        if number not in self.nodes:
            self.nodes[number] = node
            if message is not None:
                self.said[number] = message
            if node.role is Role.HALTED:
                self.ended.add(number)
            elif node.took_over:
                self.active.add(number)
        return number

    def outcomes(
        self, state: int, sure: tuple[int, ...], unsure: tuple[int, ...], following: "StepStates"
    ) -> Outcomes:
        """For a node that hears the `sure` speakers and any subset of the `unsure` ones."""
        best = {}
        for heard in subsets(unsure, len(unsure)):
            speakers = (speaker for speaker in sure + heard if speaker != state)
            inbox = tuple(sorted((self.nodes[s].number, self.said[s]) for s in speakers))
            if (state, inbox) not in self._after:
                node = _clone(self.nodes[state])
                if node.role is not Role.HALTED:
                    node.hear(self.step, inbox)
                self._after[state, inbox] = following.enter(node)
            best[self._after[state, inbox]] = heard  # subsets come smallest first
        return Outcomes(tuple(best), tuple(best.values()), tuple(map(len, best.values())))


def subsets(items: tuple[T, ...], largest: int) -> Iterator[tuple[T, ...]]:
    for size in range(min(largest, len(items)) + 1):
        yield from combinations(items, size)


def _clone(node: Node) -> Node:
    twin = copy(node)
    twin.status, twin.degrees = dict(node.status), dict(node.degrees)
    return twin


def _fingerprint(node: Node) -> object:
    """Everything that can still affect the node. Only a listener's timer and memory can."""
    view = node.number, node.role, tuple(node.status.values()), frozenset(node.degrees.items())
    if node.role is Role.HALTED:
        return view
    if node.role is Role.LISTENING:
        return view, node.wake, node.last_heard
    return view, node.took_over, node.said_once and node.role is Role.ACTIVE
