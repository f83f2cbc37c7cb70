"""All the states of the system in one step."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np

from ftgr_mpi.base.arrays import Array, Flags, Ints
from ftgr_mpi.checking.node_states import CRASHED, NodeState, StepStates
from ftgr_mpi.model.faults import Fault, Reach
from ftgr_mpi.model.node import Node

Places: TypeAlias = tuple[int, ...]  # a node's place is its number less 1

_AT_ONCE = 2**15  # groups of nodes in a batch


def subsets(items: Sequence[int], largest: int) -> Iterator[Places]:
    for size in range(min(largest, len(items)) + 1):
        yield from combinations(items, size)


@dataclass
class Layer:
    """States are in the order in which a search of one at a time would meet them."""

    step: int
    tables: list[StepStates]  # by place
    states: Array  # [place, state]: the number of that node's state
    messages: Ints  # so far, on the costliest way to each state
    parents: Ints  # the state before, on that way
    earlier: "Layer | None" = None

    def __len__(self) -> int:
        return len(self.messages)

    def lookup(self, place: int, read: Callable[[NodeState], object], crashed: object) -> Array:
        """Something about a node, by the number of its state."""
        return np.array([crashed, *map(read, self.tables[place].states)])

    def flags(self, test: Callable[[NodeState], bool]) -> Flags:
        """[place, state]: whether the node has not crashed, and passes the test."""
        return np.array([self.lookup(j, test, False)[row] for j, row in enumerate(self.states)])

    @cached_property
    def says(self) -> list[Array]:
        """For each sender, [the number of its state, receiver]: the number of the message."""
        n = len(self.tables)
        return [self.lookup(j, lambda state: state.says, (0,) * n) for j in range(n)]

    def inboxes(self, receiver: int, chosen: Ints) -> Array:
        """[sender, state]: what a node hears if nobody crashes."""
        pairs = zip(self.says, self.states, strict=True)
        return np.array([says[row[chosen], receiver] for says, row in pairs], dtype=np.int32)

    def groups(self, chosen: Ints, pairwise: bool) -> Iterator[tuple[Ints, list[Sequence[Node]]]]:
        """Batches of states, each with its nodes that have not crashed, or with two of them.

        A pair comes only with the first state that has it.
        """
        nodes = [[None, *(state.node for state in table.states)] for table in self.tables]
        is_up, everyone = self.states[:, chosen] != CRASHED, list(range(len(nodes)))
        parts = [(everyone, chosen[is_up.sum(axis=0) == 1] if pairwise else chosen)]
        for pair in map(list, combinations(everyone, 2) if pairwise else ()):
            if len(both := chosen[is_up[pair].all(axis=0)]):
                parts.append((pair, both[firsts(self.states[j, both] for j in pair)]))
        for places, indexes in parts:
            for start in range(0, len(indexes), _AT_ONCE):
                batch = indexes[start : start + _AT_ONCE]
                columns = [
                    map(nodes[j].__getitem__, self.states[j, batch].tolist()) for j in places
                ]
                rows: Iterable[Any] = zip(*columns, strict=True)
                if places is everyone:
                    rows = ([node for node in row if node is not None] for row in rows)
                yield batch, list(rows)

    def schedule(self, index: int) -> list[Fault]:
        """The crashes on the costliest way to a state."""
        faults: list[Fault] = []
        layer = self
        while earlier := layer.earlier:
            parent = int(layer.parents[index])
            faults[:0] = earlier._crashes_to(layer, parent, index)
            layer, index = earlier, parent
        return faults

    def _crashes_to(self, later: "Layer", parent: int, child: int) -> list[Fault]:
        moves = list(zip(self.states[:, parent].tolist(), later.states[:, child], strict=True))
        crashing = [j for j, (old, new) in enumerate(moves) if old != new == CRASHED]
        inboxes = []
        for receiver, (old, new) in enumerate(moves):
            whole = self.inboxes(receiver, np.array([parent]))[:, 0].tolist()
            ways = [
                tuple(0 if j in crashing and j not in heard else m for j, m in enumerate(whole))
                for heard in subsets(crashing, len(crashing))
            ]
            arrivals = later.tables[receiver].arrivals
            fitting = [way for way in ways if new == CRASHED or arrivals[old, way] == new]
            inboxes.append(min(reversed(fitting), key=lambda way: way.count(0)))
        return [
            Fault(j + 1, self.step, Reach.of_nodes(k for k, got in enumerate(inboxes, 1) if got[j]))
            for j in crashing
        ]


# Finding the equal rows of large tables of small numbers.


def keys_of(columns: Iterable[Array]) -> Ints:
    """A number for each row, the same only for equal rows."""
    keys, span = np.zeros(1, dtype=np.int64), 1
    for column in columns:
        radix = int(column.max(initial=0)) + 1
        if span * radix >= 2**63:
            different, keys = np.unique(keys, return_inverse=True)
            span = len(different)
        keys, span = keys * radix + column, span * radix
    return keys


def firsts(columns: Iterable[Array]) -> Ints:
    """The rows that are unlike all before them, in order."""
    return np.sort(np.minimum.reduceat(*_runs(keys_of(columns))))


def classes(columns: Iterable[Array]) -> tuple[Ints, Ints]:
    """The first row of each class of equal rows, and each row's class."""
    order, starts = _runs(keys_of(columns))
    labels = np.empty(len(order), dtype=np.int64)
    labels[order] = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(order)))
    return np.minimum.reduceat(order, starts), labels


def merge(columns: Iterable[Array], ranks: Ints, merits: Ints) -> tuple[Ints, Ints, Ints]:
    """For each class of equal rows: one of the rows, the lowest rank and the highest merit."""
    order, starts = _runs(keys_of(columns))
    lowest = np.minimum.reduceat(ranks[order], starts)
    return order[starts], lowest, np.maximum.reduceat(merits[order], starts)


def _runs(keys: Ints) -> tuple[Ints, Ints]:
    order = keys.argsort()
    return order, np.flatnonzero(np.diff(keys[order], prepend=-1))
