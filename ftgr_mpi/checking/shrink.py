"""Cutting a failing schedule down until every part of it is needed."""

from collections.abc import Iterator
from itertools import combinations
from typing import TypeVar

from ftgr_mpi.checking.question import Question
from ftgr_mpi.checking.trial import replay
from ftgr_mpi.crashes.faults import Fault, Reach

T = TypeVar("T")


def shrink(question: Question, faults: list[Fault], broken: str) -> list[Fault]:
    """A schedule that still breaks the property, from which no crash and no receiver can go."""
    n = question.network.n
    while True:
        for candidate in _smaller(faults, n):
            trial = replay(question, candidate)
            if broken in trial.broken:
                faults = trial.faults
                break
        else:
            return [fault._replace(reach=Reach.of_nodes(fault.reached(n))) for fault in faults]


def _smaller(faults: list[Fault], n: int) -> Iterator[list[Fault]]:
    """Boldest cuts first."""
    yield from _without_a_stretch(faults)
    for pair in combinations(faults, 2):
        yield [fault for fault in faults if fault not in pair]
    for index, fault in enumerate(faults):
        for reached in _without_a_stretch(fault.reached(n)):
            narrower = fault._replace(reach=Reach.of_nodes(reached))
            yield [*faults[:index], narrower, *faults[index + 1 :]]


def _without_a_stretch(items: list[T]) -> Iterator[list[T]]:
    length = len(items)
    while length:
        for start in range(0, len(items), length):
            yield items[:start] + items[start + length :]
        length //= 2
