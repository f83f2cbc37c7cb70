"""Roll call for a whole block of nodes at once. `node` says what it must do."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ftgr_mpi.base.arrays import Array, Bits
from ftgr_mpi.base.node_sets import Nodes, Scattered, Span, count, flags_of, in_few_parts
from ftgr_mpi.model.block import Block, Halt, Inbox, View
from ftgr_mpi.model.messages import MessageBatch
from ftgr_mpi.model.network import Rules
from ftgr_mpi.protocols.roll_call.node import Close, Count, Hello


class Rolls(NamedTuple):
    """The rolls of one step."""

    common: Array  # rows of (start, stop): the senders that the whole block heard
    uneven: list[tuple[Nodes, Bits]]  # the others, with who heard them

    @property
    def common_size(self) -> int:
        return int(np.diff(self.common).sum())


class RollCallBlock(Block):
    """Every running node is counting or closing. Sets are replaced, never changed."""

    def __init__(self, rules: Rules, span: Span, degrees: Array) -> None:
        self._span = span
        self._signs = rules.ports is not None
        # Crashed nodes do not lie, so a degree is stored once.
        self._degrees = np.zeros(rules.network.n + 1, dtype=degrees.dtype)
        self._degrees[span.start : span.stop] = degrees
        self._history: list[Rolls] = []
        self._sizes: int | Array = 0  # of the latest rolls: one for all, or one for each node
        self._counting = span.everyone()
        self._closing: dict[int, Bits] = {}  # by the size that they close on

    def speak(self, step: int) -> list[MessageBatch]:
        span, sizes = self._span, self._sizes
        if step == 1:
            nodes = range(span.start, span.stop)
            return [
                MessageBatch(nodes, Hello._make([nodes, self._degrees[span.start : span.stop]]))
            ]
        batches = []
        for senders in in_few_parts(span, self._counting):
            nodes = range(senders.start, senders.stop)
            size = (
                sizes if isinstance(sizes, int) else sizes[nodes.start - span.start :][: len(nodes)]
            )
            batches.append(MessageBatch(senders, Count._make([size, nodes if self._signs else ()])))
        for size, closers in self._closing.items():
            batches += [
                MessageBatch(senders, Close(size)) for senders in in_few_parts(span, closers)
            ]
        return sorted(batches, key=lambda batch: batch.senders.start)

    def stop(self, nodes: list[range]) -> None:
        alive = ~self._span.pack_ranges(nodes)
        self._counting = self._counting & alive
        self._closing = {size: closers & alive for size, closers in self._closing.items()}

    def hear(self, step: int, inbox: Inbox) -> list[Halt]:
        halts = [halt for closing in self._closing.items() for halt in self._decide(*closing)]
        self._closing = {}
        closes = [heard for heard in inbox if type(heard[0].message) is Close]
        for batch, audience in sorted(closes, key=lambda heard: heard[0].message.size):
            self._close(batch.message.size, self._counting if audience is None else audience)
            if audience is None:
                break
        if not np.count_nonzero(self._counting):
            return halts

        others = [heard for heard in inbox if type(heard[0].message) is not Close]
        sizes_before = self._sizes
        self._note_rolls(others)
        if step == 1:
            for batch, _ in inbox:
                nodes, degrees = batch.message
                self._degrees[nodes.start : nodes.stop] = degrees
        else:
            self._close_if_quiet_and_level(others, sizes_before)
        return halts

    def tally(self) -> Sequence[int]:
        return count(self._counting), sum(map(count, self._closing.values()))

    def _note_rolls(self, inbox: Inbox) -> None:
        """A counting node's own message reached the whole block, so it is on its own roll."""
        common = [_range_ends(batch.senders) for batch, audience in inbox if audience is None]
        uneven = [(batch.senders, audience) for batch, audience in inbox if audience is not None]
        rolls = Rolls(np.concatenate(common, dtype=np.int32), uneven)
        self._history.append(rolls)
        self._sizes = rolls.common_size
        if uneven:
            span = self._span
            self._sizes = np.full(span.size, rolls.common_size, dtype=np.int32)
            span.add_up(self._sizes, ((span, heard, len(senders)) for senders, heard in uneven))

    def _close_if_quiet_and_level(self, inbox: Inbox, sizes_before: int | Array) -> None:
        """Rolls only shrink, so one that has kept its size is the same roll."""
        size = next(_counts(batch)[0] for batch, audience in inbox if audience is None)
        level = self._counting
        for batch, audience in inbox:
            if _counts(batch) != (size, size):
                if audience is None:
                    return
                level = level & ~audience
        is_quiet = np.equal(self._sizes, size) & np.equal(sizes_before, size)
        if is_quiet.any():
            self._close(size, level & self._span.pack_flags(is_quiet))

    def _close(self, size: int, nodes: Bits) -> None:
        closers = self._counting & nodes
        self._counting = self._counting ^ closers
        self._closing[size] = closers | self._closing.get(size, self._span.nobody())

    def _decide(self, size: int, nodes: Bits) -> Iterator[Halt]:
        """Each node outputs that one of its own rolls which has this size."""
        span = self._span
        while (first := span.first(nodes)) in span:
            for rolls in reversed(self._history):
                extra = [senders for senders, heard in rolls.uneven if span.holds(heard, first)]
                if rolls.common_size + sum(map(len, extra)) == size:
                    break
            else:
                raise AssertionError(f"node {first} has no roll of {size} nodes")
            holders = nodes
            for _, heard in rolls.uneven:
                holders = holders & (heard if span.holds(heard, first) else ~heard)
            kept = flags_of(np.sort(rolls.common, axis=0), 0, len(self._degrees))
            for senders in extra:
                kept[senders.start : senders.stop] = True
            yield Halt(span.range_ends(holders), View(kept[1:], self._degrees[kept]))
            nodes = nodes ^ holders


def _range_ends(nodes: Nodes) -> Array:
    if isinstance(nodes, Scattered):
        return nodes.span.range_ends(nodes.bits)
    return np.array([[nodes.start, nodes.stop]])


def _counts(batch: MessageBatch) -> tuple[int, int]:
    """The lowest and the highest count in a batch."""
    senders, sizes = batch.senders, batch.message.size
    if isinstance(sizes, int):
        return sizes, sizes
    if isinstance(senders, Scattered):
        sizes = sizes[senders.span.flags(senders.bits)]
    return int(sizes.min()), int(sizes.max())
