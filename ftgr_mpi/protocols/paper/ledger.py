"""The entries that the nodes of one block hold, in the paper's protocol.

Each node holds an entry about every node, its *subject*. The entry *leans* to keep the subject in
D', or to drop it. That can change while the entry is *pending*, and is final once it is *settled*.
`node` has the rules. The ledger stores the entries by subject, as two sets of the block's nodes:
those that lean to keep the subject, and those that have it pending.

Two sets for each of n subjects would be too many, so a subject's entry is in one of three stages:

- *Waiting*, until an announcement reaches it. Such entries are rows of a table, in which subjects
  whose hellos were heard alike share one pair of sets: a *pattern*.
- *Open*, with sets of its own. Entries are announced in ascending order, so few are open at once.
- *Closed*, once no node has it pending. If all the nodes lean alike, one flag is all that is kept.

A subject whose two hellos reached the whole block is closed from the start. Most subjects are.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import TypeAlias

import numpy as np

from ftgr_mpi.base.arrays import Bits, Flags, Ints
from ftgr_mpi.base.node_sets import Span, count

# The hellos of one step, lowest senders first: the senders, and who heard them, or None if all did.
Hellos: TypeAlias = list[tuple[range, Bits | None]]
_WORDS_AT_ONCE = 1 << 16  # of 64 bits; keeps temporary arrays in the cache


@dataclass(slots=True)
class Entry:
    """What the block's nodes hold about each of some subjects.

    Its sets are replaced and never changed in place, since other entries may share them.
    """

    subjects: range
    keeping: Bits  # the nodes that lean to keep the subjects
    pending: Bits  # the nodes that have not settled them
    pending_count: int


class Ledger:
    """The entries of the nodes of `span`, of which `alive` have not crashed.

    `first` and `second` are the hellos of the two opening steps. A node leans to keep a subject
    that it heard at all, and has it pending unless it heard both hellos. The two lists are emptied,
    so that their sets can be freed as the table is filled.

    Attributes:
        unsettled: How many pending entries the running nodes have in all.
        settled: For the trace: (start, stop, step) says that some node settled those subjects in
            that step. The block takes these away as they come.
    """

    def __init__(self, n: int, span: Span, alive: Bits, first: Hellos, second: Hellos) -> None:
        self._span = span
        self._alive = alive
        self._undecided = alive  # the nodes that have neither crashed nor begun to exit
        self.settled: list[tuple[int, int, int]] = []
        self._open: list[Entry] = []  # in ascending order
        self._kept = np.ones(n + 1, dtype=np.bool_)  # for closed entries on which all lean alike
        self._disputed: list[Entry] = []  # the other closed entries

        # Row r of the waiting table is for the subjects from _starts[r] up to _stops[r]. Their sets
        # are _keeping[p] and _pending[p], where p = _patterns[r]. Rows before _next have left it.
        rows, hearers = _compare_hellos(n, span, first, second)
        self._starts, self._stops, self._patterns = np.array(rows, np.int64).reshape(-1, 3).T.copy()
        self._next = 0
        self._keeping = np.empty((len(hearers), span.words), dtype=np.uint64)
        self._pending = np.empty_like(self._keeping)
        # _pending is not updated when nodes crash or exit. These counts are.
        self._pending_counts = np.zeros(len(hearers), dtype=np.int64)
        while hearers:
            heard_first, heard_second = hearers.pop()
            pattern = len(hearers)
            self._keeping[pattern] = heard_first | heard_second
            self._pending[pattern] = alive & ~(heard_first & heard_second)
            self._pending_counts[pattern] = count(self._pending[pattern])
        self.unsettled = int((self._stops - self._starts) @ self._pending_counts[self._patterns])

    def agenda(self, node: int) -> Iterator[tuple[int, bool]]:
        """A node's pending subjects as of now, lowest first, and whether it leans to keep each."""
        holds = self._span.holds
        opened = [
            (entry.subjects, holds(entry.keeping, node))
            for entry in self._open
            if holds(entry.pending, node)
        ]
        word, bit = self._span.locate(node)
        is_pending = self._pending[:, word] & bit  # for each pattern
        rows = self._next + is_pending[self._patterns[self._next :]].nonzero()[0]
        # These are copies of the rows, so later changes to the table do not affect the agenda.
        columns = self._starts[rows], self._stops[rows], self._patterns[rows]
        waiting = (
            (range(start, stop), holds(self._keeping[pattern], node))
            for start, stop, pattern in zip(*columns, strict=True)
        )
        return ((each, keeps) for subjects, keeps in chain(opened, waiting) for each in subjects)

    def entry(self, subject: int) -> Entry | None:
        """An open entry for just this subject, or None if no node has it pending."""
        self._open_below(subject + 1)
        for position, entry in enumerate(self._open):
            if subject not in entry.subjects:
                continue
            if len(entry.subjects) == 1:
                return entry
            # Split it into the subjects below this one, this one, and those above.
            borders = pairwise([entry.subjects.start, subject, subject + 1, entry.subjects.stop])
            parts = [replace(entry, subjects=range(a, b)) for a, b in borders if a < b]
            self._open[position : position + 1] = parts
            return parts[1] if subject > entry.subjects.start else parts[0]
        return None

    def settle_below(self, subject: int, nodes: Bits, step: int) -> None:
        """The nodes settle every entry below a subject. Call `entry` for that subject first."""
        self.settle([entry for entry in self._open if entry.subjects.start < subject], nodes, step)

    def settle(self, entries: list[Entry], nodes: Bits, step: int | None) -> None:
        """The nodes settle some open entries. `step` is None if they do so only by crashing."""
        for entry in entries:
            settling = entry.pending & nodes
            if settling_count := count(settling):
                entry.pending = entry.pending ^ settling
                entry.pending_count -= settling_count
                self.unsettled -= settling_count * len(entry.subjects)
                if step is not None:
                    self.settled.append((entry.subjects.start, entry.subjects.stop, step))
                if not entry.pending_count:
                    self._close(entry)
        if entries:
            self._open = [entry for entry in self._open if entry.pending_count]

    def exit(self, nodes: Bits, step: int) -> None:
        """The nodes exit in a step, and so settle all their entries."""
        self._release(nodes, step)

    def crash(self, nodes: Bits) -> None:
        """The nodes have crashed, so their entries no longer count."""
        self._alive = self._alive & ~nodes
        self._release(nodes, None)

    def views(self, nodes: Bits) -> Iterator[tuple[Bits, Flags]]:
        """Each different D' among nodes that have exited: who holds it, and whom it keeps."""
        self._open_below(len(self._kept))
        while (first := self._span.first(nodes)) in self._span:
            # Take the lowest node's D', and find the nodes that lean as it does on every entry.
            holders, kept = nodes, self._kept.copy()
            for entry in self._disputed + self._open:
                keeps = self._span.holds(entry.keeping, first)
                kept[entry.subjects.start : entry.subjects.stop] = keeps
                holders = holders & (entry.keeping if keeps else ~entry.keeping)
            yield holders, kept[1:]
            nodes = nodes ^ holders

    def _release(self, nodes: Bits, step: int | None) -> None:
        """The nodes cease to have any entry pending, whether open or waiting."""
        nodes = nodes & self._undecided
        self._undecided = self._undecided ^ nodes
        self.settle(self._open, nodes, step)
        if self._next == len(self._starts) or not nodes.any():
            return
        by_pattern = self._count_pending_among(nodes)
        self._pending_counts -= by_pattern
        starts, stops = self._starts[self._next :], self._stops[self._next :]
        by_row = by_pattern[self._patterns[self._next :]]
        self.unsettled -= int((stops - starts) @ by_row)
        if step is not None:
            ranges = zip(starts[by_row > 0].tolist(), stops[by_row > 0].tolist(), strict=True)
            self.settled += [(start, stop, step) for start, stop in ranges]

    def _count_pending_among(self, nodes: Bits) -> Ints:
        """For each pattern of the waiting table, how many of some nodes have it pending."""
        occupied = nodes.nonzero()[0]
        words = slice(occupied[0], occupied[-1] + 1)  # the others add nothing
        patterns_at_once = max(1, _WORDS_AT_ONCE // len(nodes[words]))
        counts = []
        for start in range(0, len(self._pending), patterns_at_once):
            pending = self._pending[start : start + patterns_at_once, words] & nodes[words]
            counts.append(np.bitwise_count(pending).sum(axis=1, dtype=np.int64))
        return np.concatenate(counts)

    def _open_below(self, limit: int) -> None:
        """Take the subjects below a limit out of the waiting table."""
        while self._next < len(self._starts) and (start := self._starts.item(self._next)) < limit:
            stop, pattern = self._stops.item(self._next), self._patterns.item(self._next)
            if stop > limit:  # the rest of the row goes on waiting
                self._starts[self._next] = stop = limit
            else:
                self._next += 1
            pending = self._pending[pattern] & self._undecided
            pending_count = self._pending_counts.item(pattern)
            entry = Entry(range(start, stop), self._keeping[pattern], pending, pending_count)
            if pending_count:
                self._open.append(entry)
            else:
                self._close(entry)

    def _close(self, entry: Entry) -> None:
        keeping = entry.keeping & self._alive
        if not np.count_nonzero(keeping):
            self._kept[entry.subjects.start : entry.subjects.stop] = False
        elif np.count_nonzero(keeping != self._alive):
            self._disputed.append(entry)


def _compare_hellos(
    n: int, span: Span, first: Hellos, second: Hellos
) -> tuple[list[tuple[int, int, int]], list[tuple[Bits, Bits]]]:
    """Find the subjects that not every node of the block heard twice, and empty the two lists.

    Returns ascending rows of (start, stop, pattern) for those subjects. For each pattern, it also
    returns who heard their first hello, and who heard their second.
    """
    everyone, nobody = span.everyone(), span.nobody()
    borders = {end for senders, _ in first + second for end in (senders.start, senders.stop)}
    rows = []
    patterns: dict[tuple[int, int], tuple[int, Bits, Bits]] = {}  # by the ids of its two sets

    def hearers(hellos: Hellos, sender: int) -> Bits:
        """Who heard a sender. It drops the hellos of higher ones, so ask in descending order."""
        while hellos and hellos[-1][0].start > sender:
            hellos.pop()
        if not hellos or sender not in hellos[-1][0]:
            return nobody
        return everyone if (heard := hellos[-1][1]) is None else heard

    # Between two borders, all senders were heard alike.
    for stop, start in pairwise(sorted(borders | {1, n + 1}, reverse=True)):
        sets = hearers(first, start), hearers(second, start)
        if sets[0] is not everyone or sets[1] is not everyone:
            pattern, _, _ = patterns.setdefault((id(sets[0]), id(sets[1])), (len(patterns), *sets))
            rows.append((start, stop, pattern))
    first.clear()
    second.clear()
    return rows[::-1], [(one, other) for _, one, other in patterns.values()]
