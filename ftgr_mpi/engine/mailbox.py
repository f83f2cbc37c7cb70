"""Folds the records of a step's rounds into one inbox, at a few words a sender."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ftgr_mpi.arrays import Bits, Ints
from ftgr_mpi.engine.receiving import Incoming, Thinned
from ftgr_mpi.engine.sending import PAYLOAD, SENDER, START, STOP
from ftgr_mpi.network.ports import Ports
from ftgr_mpi.protocol.interface import Inbox
from ftgr_mpi.span import Span


class Mailbox:
    """A sender's records visit consecutive nodes, wrapping round at the block's end.

    So its first record and the number of nodes covered say who heard it, apart from thinning.
    """

    def __init__(self, n: int, block: Span, ports: Ports | None) -> None:
        self._block = block
        self._ports = ports
        self._covered = np.zeros(n + 1, dtype=np.int64)  # by sender; zero between steps
        self._first_records: list[Ints] = []
        self._thinned: defaultdict[int, list[Thinned]] = defaultdict(list)

    def put(self, incoming: Incoming) -> None:
        records = incoming.records
        senders = records[:, SENDER].copy()
        fresh = (self._covered[senders] == 0).nonzero()[0]
        if len(incoming.heaviest) > 1:  # over several rounds a sender comes up again
            fresh = fresh[np.unique(senders[fresh], return_index=True)[1]]
            self._first_records.append(records.take(fresh, axis=0))
        else:
            is_all = len(fresh) == len(records)
            self._first_records.append(records if is_all else records.take(fresh, axis=0))
        np.add.at(self._covered, senders, records[:, STOP] - records[:, START])
        for index, part in incoming.thinned.items():
            self._thinned[int(senders[index])].append(part)

    def empty(self, step: int) -> Inbox | None:
        if not self._first_records:
            return None
        batches, self._first_records = self._first_records, []
        thinned, self._thinned = self._thinned, defaultdict(list)
        records = batches[0] if len(batches) == 1 else np.concatenate(batches)
        ports = self._ports
        if ports is not None:
            records = records.take(ports.arrival_order(records[:, SENDER], step), axis=0)

        senders = records[:, SENDER].copy()
        covered = self._covered[senders]
        self._covered[senders] = 0
        uneven = covered < self._block.size
        if thinned:
            uneven |= np.isin(senders, list(thinned))
        rows = uneven.nonzero()[0]
        arcs = []
        if rows.size:
            arcs = np.column_stack([records[rows, : START + 1], covered[rows]]).tolist()
            order = uneven.argsort(kind="stable")
            records, senders = records.take(order, axis=0), senders[order]

        def audiences() -> Iterator[Bits]:
            for sender, start, length in arcs:
                yield self._audience(sender, start, length, thinned.get(sender, []))

        payloads, common = records[:, PAYLOAD:], len(records) - len(rows)
        if ports is None:
            return Inbox(payloads, common, audiences, senders, None)
        # A copy, because a view would lead back to the senders' column.
        return Inbox(payloads.copy(), common, audiences, None, lambda node: ports.at(node, senders))

    def _audience(self, sender: int, start: int, length: int, thinned: list[Thinned]) -> Bits:
        block = self._block
        if len(thinned) == 1 and thinned[0].span.size == block.size:
            return thinned[0].bits
        stop = start + length
        bits = block.between(start, stop) | block.between(block.start, stop - block.size)
        for span, heard in thinned:
            bits[block.words_of(span)] &= heard | ~span.everyone()
        if sender in block:
            word, bit = block.locate(sender)
            bits[word] &= ~bit
        return bits
