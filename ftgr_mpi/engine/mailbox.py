"""Folds the records of a step's rounds into one inbox, at a few words a sender."""

from collections import defaultdict

import numpy as np

from ftgr_mpi.base.arrays import Array, Bits
from ftgr_mpi.base.span import Span
from ftgr_mpi.engine.receiving import Incoming, Thinned
from ftgr_mpi.engine.sending import PAYLOAD, SENDER, START, STOP
from ftgr_mpi.interface.block import Inbox
from ftgr_mpi.network.models import Network
from ftgr_mpi.network.ports import Ports


class Mailbox:
    """A sender's records visit consecutive nodes, wrapping round at the block's end.

    So its first record and the number of nodes covered say who heard it, apart from thinning.
    """

    def __init__(self, network: Network, block: Span, ports: Ports | None) -> None:
        self._block = block
        self._ports = ports
        # Nodes covered, by sender; zero between steps. A step of one round has nothing to add up.
        self._covered = np.zeros(network.n + 1, np.int64) if network.rounds_per_step > 1 else None
        self._first_records: list[Array] = []
        self._thinned: defaultdict[int, list[Thinned]] = defaultdict(list)

    def put(self, incoming: Incoming) -> None:
        records = incoming.records
        for index, part in incoming.thinned.items():
            self._thinned[int(records[index, SENDER])].append(part)
        if self._covered is not None:
            senders = records[:, SENDER].astype(np.intp)
            fresh = (self._covered[senders] == 0).nonzero()[0]
            fresh = fresh[np.unique(senders[fresh], return_index=True)[1]]
            np.add.at(
                self._covered, senders, (records[:, STOP] - records[:, START]).astype(np.int64)
            )
            records = records.take(fresh, axis=0)
        self._first_records.append(records)

    def empty(self, step: int) -> Inbox | None:
        if not self._first_records:
            return None
        batches, self._first_records = self._first_records, []
        thinned, self._thinned = self._thinned, defaultdict(list)
        records = batches[0] if len(batches) == 1 else np.concatenate(batches)
        ports = self._ports
        if ports is not None:
            records = records.take(ports.arrival_order(records[:, SENDER], step), axis=0)

        senders, payloads = records[:, SENDER], records[:, PAYLOAD:]
        if self._covered is None:
            covered = records[:, STOP] - records[:, START]
        else:
            covered, self._covered[senders] = self._covered[senders], 0
        is_uneven = covered < self._block.size
        if thinned:
            is_uneven |= np.isin(senders, list(thinned))
        audiences = {}
        for row in is_uneven.nonzero()[0].tolist():
            sender, start = int(senders[row]), int(records[row, START])
            audiences[row] = self._audience(sender, start, int(covered[row]), thinned[sender])
        if ports is None:
            return Inbox(payloads, audiences, senders, None)
        # A copy, because a view would lead back to the senders' column.
        return Inbox(payloads.copy(), audiences, None, lambda node: ports.at(node, senders))

    def _audience(self, sender: int, start: int, length: int, thinned: list[Thinned]) -> Bits:
        block = self._block
        if len(thinned) == 1 and thinned[0].span.size == block.size:
            return thinned[0].bits
        stop = start + length
        bits = block.between(start, stop) | block.between(block.start, stop - block.size)
        for span, heard in thinned:
            bits[block.words_of(span)] &= heard | ~span.everyone()
        block.discard(bits, sender)
        return bits
