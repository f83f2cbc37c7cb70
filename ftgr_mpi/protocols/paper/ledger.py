"""The statuses that a block's nodes hold, at two bits a pair.

Only a sender that some node of the block did not hear twice gets a row. The others are kept by
all, which takes no storage.

    pending  knows   status
       0       1     kept
       0       0     dropped
       1       1     faulty
       1       0     smite
"""

from bisect import bisect_left

import numpy as np

from ftgr_mpi.base.arrays import Bits, Ints
from ftgr_mpi.base.span import Span, count

_WORDS_AT_ONCE = 1 << 16  # keeps temporaries in the cache


class Ledger:
    """Rows are senders in ascending order; columns are the nodes of the block."""

    def __init__(self, span: Span, subjects: list[int]) -> None:
        self.span = span
        self.subjects = subjects
        self.unsettled = 0  # pending bits in all; stopped nodes hold none
        self.settled_in = np.zeros(len(subjects), dtype=np.int64)  # step of a row's last settling
        self._knows = np.zeros((len(subjects), span.words), dtype=np.uint64)
        self._pending = np.zeros((len(subjects), span.words), dtype=np.uint64)
        self._holders = np.zeros(len(subjects), dtype=np.int64)  # pending bits in each row
        self._first_open = 0  # no row before this one has a pending bit

    def open(self, row: int, knows: Bits, pending: Bits) -> None:
        self._knows[row] = knows
        self._pending[row] = pending
        self._holders[row] = holders = count(pending)
        self.unsettled += holders

    def rows_below(self, subject: int) -> int:
        return bisect_left(self.subjects, subject)

    def row_of(self, subject: int) -> int | None:
        row = self.rows_below(subject)
        return row if row < len(self.subjects) and self.subjects[row] == subject else None

    def pending_rows(self, node: int) -> list[int]:
        word, bit = self.span.locate(node)
        rows = (self._pending[self._first_open :, word] & bit).nonzero()[0] + self._first_open
        return rows.tolist()

    def is_faulty(self, row: int, node: int) -> bool:
        word, bit = self.span.locate(node)
        return bool(self._knows[row, word] & bit)

    def adopt(self, row: int, listeners: Bits, faulty: bool) -> None:
        """Those listeners for whom the entry is pending take over the announced status."""
        takers = self._pending[row] & listeners
        knows = self._knows[row]
        knows |= takers
        if not faulty:
            knows ^= takers

    def settle(self, nodes: Bits, step: int, start: int = 0, stop: int | None = None) -> None:
        """These nodes settle their entries in the rows from `start` up to `stop`."""
        start = max(start, self._first_open)
        stop = len(self.subjects) if stop is None else stop
        height = max(1, _WORDS_AT_ONCE // max(1, self.span.words))
        for top in range(start, stop, height):
            rows = slice(top, min(top + height, stop))
            pending = self._pending[rows]
            closing = pending & nodes
            pending ^= closing
            closed = np.bitwise_count(closing).sum(axis=1, dtype=np.uint32)
            self.settled_in[rows][closed > 0] = step
            self._deduct(rows, closed.astype(np.int64))

    def settle_own(self, node: int, row: int, step: int) -> None:
        word, bit = self.span.locate(node)
        self._pending[row, word] ^= bit
        self.settled_in[row] = step
        self._deduct(slice(row, row + 1), np.ones(1, dtype=np.int64))

    def forget(self, node: int) -> None:
        """A stopped node no longer holds rows open."""
        word, bit = self.span.locate(node)
        rows = slice(self._first_open, None)
        held = self._pending[rows, word] & bit
        self._pending[rows, word] ^= held
        self._deduct(rows, (held != 0).astype(np.int64))

    def distinct_views(self, nodes: Bits) -> list[tuple[int, list[int]]]:
        """For each different view among these nodes: its lowest holder and whom it leaves out."""
        views = []
        unexplained = nodes.copy()
        while unexplained.any():
            holder = int(self.span.members(unexplained[: (unexplained != 0).argmax() + 1])[0])
            word, bit = self.span.locate(holder)
            dissenters = self.span.nobody()
            left_out = []
            for row, subject in enumerate(self.subjects):
                keeps = self._knows[row] & ~self._pending[row]
                if keeps[word] & bit:
                    dissenters |= ~keeps
                else:
                    dissenters |= keeps
                    left_out.append(subject)
            views.append((holder, left_out))
            unexplained &= dissenters
        return views

    def _deduct(self, rows: slice, closed: Ints) -> None:
        self._holders[rows] -= closed
        self.unsettled -= int(closed.sum())
        while self._first_open < len(self.subjects) and not self._holders[self._first_open]:
            self._first_open += 1
