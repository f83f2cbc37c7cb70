"""The entries that a block's nodes hold, as the sets of nodes that know a degree and are unsure.

A node whose two hellos reached the whole block is kept by all, which takes no storage. The others
wait in a read-only table, where those that were heard alike share their sets. Entries are dealt
with in ascending order, so only the few around the one being announced need sets of their own.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ftgr_mpi.base.arrays import Bits, Flags
from ftgr_mpi.base.node_sets import Span, count

Hellos = list[tuple[range, Bits | None]]  # of one step: senders, and who heard them if not all
_WORDS_AT_ONCE = 1 << 16  # keeps temporaries in the cache


@dataclass(slots=True)
class Entry:
    """What the nodes hold about each of some subjects. Its sets are replaced, never changed."""

    subjects: range
    knows: Bits
    pending: Bits
    holders: int  # how many nodes `pending` has


class Ledger:
    def __init__(self, n: int, span: Span, alive: Bits, first: Hellos, second: Hellos) -> None:
        """Heard twice: kept. Once: faulty. Never: smite. The hellos are used up."""
        self._span = span
        self._alive = self._unsure = alive  # those not crashed; those of them not yet exiting
        self._kept = np.ones(n + 1, dtype=np.bool_)  # of the closed entries that all hold alike
        self._contested: list[Entry] = []  # the other closed ones
        self._open: list[Entry] = []
        self.settled: list[tuple[int, int, int]] = []  # (start, stop, step), until it is collected

        rows, audiences = _compare(n, span, first, second)
        self._starts, self._stops, self._patterns = np.array(rows, np.int64).reshape(-1, 3).T.copy()
        self._next = 0  # the first row that still waits
        self._knows = np.empty((len(audiences), span.words), dtype=np.uint64)
        self._pending = np.empty_like(self._knows)
        self._holders = np.zeros(len(audiences), dtype=np.int64)
        while audiences:
            once, again = audiences.pop()
            pattern = len(audiences)
            self._knows[pattern] = once | again
            self._pending[pattern] = alive & ~(once & again)
            self._holders[pattern] = count(self._pending[pattern])
        self.unsettled = int((self._stops - self._starts) @ self._holders[self._patterns])

    def agenda(self, node: int) -> Iterator[tuple[int, bool]]:
        """The node's pending subjects as of now, lowest first, and whether it knows each."""
        holds = self._span.holds
        opened = [(e.subjects, holds(e.knows, node)) for e in self._open if holds(e.pending, node)]
        word, bit = self._span.locate(node)
        rows = (self._pending[:, word] & bit)[self._patterns[self._next :]].nonzero()[
            0
        ] + self._next
        waiting = (
            (range(start, stop), holds(self._knows[pattern], node))
            for start, stop, pattern in zip(
                self._starts[rows], self._stops[rows], self._patterns[rows], strict=True
            )
        )
        return (
            (s, knows) for part in (opened, waiting) for subjects, knows in part for s in subjects
        )

    def entry(self, subject: int) -> Entry | None:
        """The subject's own entry, if some node has it pending."""
        self._open_below(subject + 1)
        for position, entry in enumerate(self._open):
            if subject in entry.subjects:
                if len(entry.subjects) == 1:
                    return entry
                cuts = pairwise([entry.subjects.start, subject, subject + 1, entry.subjects.stop])
                parts = [replace(entry, subjects=range(*cut)) for cut in cuts if cut[0] < cut[1]]
                self._open[position : position + 1] = parts
                return parts[subject > entry.subjects.start]
        return None

    def settle_below(self, subject: int, nodes: Bits, step: int) -> None:
        """Call `entry` for the subject first."""
        self.settle([entry for entry in self._open if entry.subjects.start < subject], nodes, step)

    def settle(self, entries: list[Entry], nodes: Bits, step: int | None) -> None:
        """Without a step, the nodes have crashed, and just cease to hold the entries open."""
        for entry in entries:
            closing = entry.pending & nodes
            if closed := count(closing):
                entry.pending = entry.pending ^ closing
                entry.holders -= closed
                self.unsettled -= closed * len(entry.subjects)
                if step:
                    self.settled.append((entry.subjects.start, entry.subjects.stop, step))
                if not entry.holders:
                    self._close(entry)
        if entries:
            self._open = [entry for entry in self._open if entry.holders]

    def release(self, nodes: Bits, step: int | None) -> None:
        """The nodes exit in a step, and settle all that they hold; or without one they crash."""
        if not step:
            self._alive = self._alive & ~nodes
        nodes = nodes & self._unsure
        self._unsure = self._unsure ^ nodes
        self.settle(self._open, nodes, step)
        waiting, words = slice(self._next, None), nodes.nonzero()[0]
        if self._next == len(self._starts) or not words.size:
            return
        columns = slice(words[0], words[-1] + 1)
        height = max(1, _WORDS_AT_ONCE // len(nodes[columns]))
        parts = (
            self._pending[top : top + height, columns]
            for top in range(0, len(self._pending), height)
        )
        closed = np.concatenate(
            [np.bitwise_count(part & nodes[columns]).sum(1, np.int64) for part in parts]
        )
        self._holders -= closed
        starts, stops, closed = (
            self._starts[waiting],
            self._stops[waiting],
            closed[self._patterns[waiting]],
        )
        self.unsettled -= int((stops - starts) @ closed)
        if step:
            ends = zip(starts[closed > 0].tolist(), stops[closed > 0].tolist(), strict=True)
            self.settled += [(start, stop, step) for start, stop in ends]

    def views(self, nodes: Bits) -> Iterator[tuple[Bits, Flags]]:
        """Each different view among nodes that have exited: its holders, and whom it keeps."""
        self._open_below(len(self._kept))
        while (first := self._span.first(nodes)) in self._span:
            holders, kept = nodes, self._kept.copy()
            for entry in self._contested + self._open:
                keeps = self._span.holds(entry.knows, first)
                kept[entry.subjects.start : entry.subjects.stop] = keeps
                holders = holders & (entry.knows if keeps else ~entry.knows)
            yield holders, kept[1:]
            nodes = nodes ^ holders

    def _open_below(self, stop: int) -> None:
        while self._next < len(self._starts) and (start := self._starts.item(self._next)) < stop:
            end, pattern = self._stops.item(self._next), self._patterns.item(self._next)
            if end > stop:
                self._starts[self._next] = end = stop
            else:
                self._next += 1
            pending, holders = self._pending[pattern] & self._unsure, self._holders.item(pattern)
            entry = Entry(range(start, end), self._knows[pattern], pending, holders)
            if holders:
                self._open.append(entry)
            else:
                self._close(entry)

    def _close(self, entry: Entry) -> None:
        keepers = entry.knows & self._alive
        if not np.count_nonzero(keepers):
            self._kept[entry.subjects.start : entry.subjects.stop] = False
        elif np.count_nonzero(keepers != self._alive):
            self._contested.append(entry)


def _compare(
    n: int, span: Span, first: Hellos, second: Hellos
) -> tuple[list[tuple[int, int, int]], list[tuple[Bits, Bits]]]:
    """Rows of (start, stop, pattern) for the nodes in doubt; each pattern's two audiences."""
    everyone, nobody = span.everyone(), span.nobody()
    range_ends = {end for senders, _ in first + second for end in (senders.start, senders.stop)}
    rows = []
    patterns: dict[tuple[int, int], tuple[int, Bits, Bits]] = {}

    def audience(hellos: Hellos, node: int) -> Bits:
        while hellos and hellos[-1][0].start > node:
            hellos.pop()
        if not hellos or node not in hellos[-1][0]:
            return nobody
        return everyone if (heard := hellos[-1][1]) is None else heard

    for stop, start in pairwise(sorted(range_ends | {1, n + 1}, reverse=True)):
        once, again = audience(first, start), audience(second, start)
        if once is not everyone or again is not everyone:
            found = patterns.setdefault((id(once), id(again)), (len(patterns), once, again))
            rows.append((start, stop, found[0]))
    first.clear()
    second.clear()
    return rows[::-1], [(once, again) for _, once, again in patterns.values()]
