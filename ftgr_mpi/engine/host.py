"""A rank's own block of nodes, taken through the rounds, and back if a step has to be redone."""

from array import array
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, groupby

import numpy as np

from ftgr_mpi.base.errors import ProtocolError
from ftgr_mpi.base.node_sets import Span
from ftgr_mpi.engine.status import RankStatus, encode_halt
from ftgr_mpi.model.block import Block, Inbox, View
from ftgr_mpi.model.faults import Fault
from ftgr_mpi.model.messages import Codec


class Host:
    def __init__(
        self, span: Span, start: Callable[[], Block], codec: Codec, step_limit: int, logs: bool
    ) -> None:
        """With `logs` it keeps every inbox, which is what lets it go back."""
        self.span = span
        self.views: dict[bytes, View] = {}  # of the nodes that halted here, by digest
        self.running = span.size
        self.failure: ProtocolError | None = None  # held back until all ranks can raise it
        self.clock = 1  # counts the calls that every rank makes alike, to order their failures
        self.codec, self.step_limit = codec, step_limit
        self._start, self._logs = start, logs
        self._log: list[tuple[list[range], Inbox]] = []  # of each step: who crashed, what came
        self._stopped: list[range] = []  # in this step
        self._block: Block

    def start(self) -> RankStatus:
        try:
            self._block = self._start()
            return RankStatus(next_batches=self._speak(1))
        except ProtocolError as error:
            self.failure = error
            return RankStatus()

    def advance(
        self, step: int, window: range, faults: Sequence[Fault], inbox: Inbox | None
    ) -> RankStatus:
        """Live through some rounds. With an inbox they end the step, and the nodes speak again."""
        try:
            rows, at = [], window.start
            for round_number, nodes in self._victims(window, faults) if faults else ():
                rows.append(self._tallies(round_number - at))
                self._stop(nodes)
                at = round_number
            if inbox is None:
                return RankStatus(b"".join([*rows, self._tallies(window.stop - at)]))
            rows.append(self._tallies(window.stop - 1 - at))
            halts = self._hear(step, inbox)
            rows.append(self._tallies(1))
            next_batches = self._speak(step + 1)
            found = self._block.node_column_values()
            node_column_values = array("q", chain.from_iterable(found)).tobytes() if found else b""
            return RankStatus(b"".join(rows), halts, node_column_values, next_batches)
        except ProtocolError as error:
            self.failure = error
            return RankStatus()

    def rewind(self, step: int) -> None:
        """Go back to just after the nodes spoke in a step, by living through the log again."""
        if not step or (len(self._log) < step and not self._stopped):
            return
        log, self._log, self._stopped = self._log[: step - 1], [], []
        self.running, self.views = self.span.size, {}
        self.start()
        for number, (stopped, inbox) in enumerate(log, 1):
            if stopped:
                self._stop(stopped)
            self._hear(number, inbox)
            self._speak(number + 1)
        self._block.node_column_values()  # these were told before

    def _victims(self, window: range, faults: Sequence[Fault]) -> Iterator[tuple[int, list[range]]]:
        ours = (f for f in faults if f.round in window and self.span.overlap(f.nodes).size)
        for round_number, group in groupby(ours, key=lambda fault: fault.round):
            parts = (self.span.overlap(fault.nodes) for fault in group)
            yield round_number, [range(part.start, part.stop) for part in parts]

    def _speak(self, step: int) -> bytes:
        self.clock = 2 * step
        is_due = self.running and step <= self.step_limit
        return self.codec.encode(self._block.speak(step)) if is_due else b""

    def _hear(self, step: int, inbox: Inbox) -> bytes:
        self.clock = 2 * step + 1
        if self._logs:
            self._log.append((self._stopped, inbox))
        self._stopped = []
        halts = b""
        for range_ends, view, decisions in self._block.hear(step, inbox) if self.running else ():
            if view is None:
                result = self.codec.encode_decisions(decisions)
            else:
                result = view.digest()
                self.views.setdefault(result, view)
            self.running -= int(np.diff(range_ends).sum())
            halts += encode_halt(range_ends, view is not None, result)
        return halts

    def _tallies(self, rounds: int) -> bytes:
        return array("q", self._block.tally()).tobytes() * rounds if rounds else b""

    def _stop(self, nodes: list[range]) -> None:
        self._block.stop(nodes)
        self._stopped += nodes
        self.running -= sum(map(len, nodes))
