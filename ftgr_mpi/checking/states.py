"""The specification as a table of transitions, filled in as a search asks for them.

Whole-system states repeat the same few node states, so each is numbered and stepped only once.
"""

from collections.abc import Callable, Iterator
from copy import copy
from functools import partial
from itertools import combinations
from typing import NamedTuple, TypeAlias

from ftgr_mpi.protocols.paper.messages import Message
from ftgr_mpi.protocols.paper.node import Node, Role

CRASHED = 0  # the number of a crashed node's state

Voices: TypeAlias = tuple[int, ...]  # a voice is a numbered (sender, message) pair


class Outcomes(NamedTuple):
    """The different ways that a step can end for one node, as parallel tuples."""

    states: tuple[int, ...]
    heard: tuple[Voices, ...]  # for each, the most crashing speakers that it can have heard
    counts: tuple[int, ...]  # how many those are


class Transitions(dict[int, Outcomes]):
    """The outcomes for each node state, worked out on first use."""

    def __init__(self, work_out: Callable[[int], Outcomes]) -> None:
        self._work_out = work_out

    def __missing__(self, state: int) -> Outcomes:
        return self.setdefault(state, self._work_out(state))


class StepStates:
    """The node states at one step, just after the nodes have decided what to say."""

    def __init__(self, step: int) -> None:
        self.step = step
        self.nodes: dict[int, Node] = {}
        self.voice_of: dict[int, int] = {}  # for the states that speak; voices count from 1
        self.voices: dict[int, tuple[int, Message]] = {}
        self.active: set[int] = set()
        self.ended = {CRASHED}
        self.outputs: dict[int, tuple[int, dict[int, int]]] = {}  # of the halted, with whose it is
        self._state_numbers: dict[object, int] = {}
        self._voice_numbers: dict[tuple[int, Message], int] = {}
        self._transitions: dict[tuple[Voices, Voices], Transitions] = {}
        self._after: dict[tuple[int, frozenset[int]], int] = {}

    def enter(self, node: Node) -> int:
        """Let a node speak, and return the number of its state."""
        message = None if node.role is Role.HALTED else node.speak(self.step)
        state = self._state_numbers.setdefault((_fingerprint(node), message), len(self.nodes) + 1)
        if state not in self.nodes:
            self.nodes[state] = node
            if message is not None:
                voice = self._voice_numbers.setdefault((node.number, message), len(self.voices) + 1)
                self.voice_of[state], self.voices[voice] = voice, (node.number, message)
            if node.role is Role.HALTED:
                self.ended.add(state)
                self.outputs[state] = node.number, node.output()
            elif node.took_over:
                self.active.add(state)
        return state

    def transitions(self, voices: Voices, crashing: Voices, following: "StepStates") -> Transitions:
        """For a step with these voices, of which each node hears any subset of the crashing."""
        key = voices, crashing
        if key not in self._transitions:
            self._transitions[key] = Transitions(partial(self._outcomes, *key, following))
        return self._transitions[key]

    def _outcomes(
        self, voices: Voices, crashing: Voices, following: "StepStates", state: int
    ) -> Outcomes:
        own = self.voice_of.get(state)
        if state == CRASHED or own in crashing:
            # A message to a crashed node changes nothing, so the costliest run sends it.
            others = tuple(voice for voice in crashing if voice != own)
            return Outcomes((CRASHED,), (others,), (len(others),))
        sure = frozenset(voices).difference(crashing, [own])
        best = {}
        for heard in subsets(crashing, len(crashing)):  # smallest first
            key = state, sure.union(heard)
            if key not in self._after:
                node = _clone(self.nodes[state])
                if node.role is not Role.HALTED:
                    node.hear(self.step, sorted(self.voices[voice] for voice in key[1]))
                self._after[key] = following.enter(node)
            best[self._after[key]] = heard
        return Outcomes(tuple(best), tuple(best.values()), tuple(map(len, best.values())))


def subsets(voices: Voices, largest: int) -> Iterator[Voices]:
    for size in range(min(largest, len(voices)) + 1):
        yield from combinations(voices, size)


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
