"""A rank's own block of nodes, taken through the rounds, and back if a step has to be redone."""

from array import array
from collections.abc import Callable, Sequence
from itertools import chain, groupby

import numpy as np

from ftgr_mpi.base.span import Span
from ftgr_mpi.crashes.faults import Fault
from ftgr_mpi.interface.block import Block, Inbox, View
from ftgr_mpi.network.messages import Codec


class Host:
    def __init__(
        self, span: Span, start: Callable[[], Block], codec: Codec, step_limit: int, logs: bool
    ) -> None:
        """With `logs` it keeps every inbox, which is what lets it go back."""
        self.span = span
        self.views: dict[bytes, View] = {}  # of the nodes that halted here, by digest
        self.running = span.size
        self.clock = 1  # counts the calls that every rank makes alike, to order their failures
        self.codec, self.step_limit = codec, step_limit
        self._start, self._logs = start, logs
        self._log: list[tuple[list[range], Inbox]] = []  # of each step: who crashed, what came
        self._stopped: list[range] = []  # in this step
        self._block: Block

    def begin(self) -> None:
        self._block = self._start()

    def speak(self, step: int) -> bytes:
        self.clock = 2 * step
        is_due = self.running and step <= self.step_limit
        return self.codec.encode(self._block.speak(step)) if is_due else b""

    def pass_rounds(self, rounds: range, faults: Sequence[Fault], tallied: int) -> bytes:
        """Stop the victims of some rounds. Returns the tallies of the first `tallied`."""
        rows, at = [], rounds.start
        ours = (f for f in faults if f.round in rounds and self.span.overlap(f.nodes).size)
        for round_number, group in groupby(ours, key=lambda fault: fault.round):
            rows.append(self.tallies(round_number - at))
            parts = (self.span.overlap(fault.nodes) for fault in group)
            self._stop([range(part.start, part.stop) for part in parts])
            at = round_number
        return b"".join([*rows, self.tallies(rounds.start + tallied - at)])

    def hear(self, step: int, inbox: Inbox) -> bytes:
        """Returns the halts, for the bulletin."""
        self.clock = 2 * step + 1
        if self._logs:
            self._log.append((self._stopped, inbox))
        self._stopped = []
        if not self.running or not (halts := self._block.hear(step, inbox)):
            return b""
        parts = []
        for edges, view in halts:
            digest = view.digest()
            self.views.setdefault(digest, view)
            self.running -= int(np.diff(edges).sum())
            parts += [digest, np.append(len(edges), edges).tobytes()]
        return b"".join(parts)

    def tallies(self, rounds: int) -> bytes:
        return array("q", self._block.tally()).tobytes() * rounds if rounds else b""

    def milestones(self) -> bytes:
        found = self._block.milestones()
        return array("q", chain.from_iterable(found)).tobytes() if found else b""

    def rewind(self, step: int) -> None:
        """Go back to just after the nodes spoke in a step, by living through the log again."""
        if not step or (len(self._log) < step and not self._stopped):
            return
        log, self._log, self._stopped = self._log[: step - 1], [], []
        self.running, self.views = self.span.size, {}
        self.begin()
        for number, (stopped, inbox) in enumerate(log, 1):
            self.speak(number)
            if stopped:
                self._stop(stopped)
            self.hear(number, inbox)
        self.speak(step)
        self.milestones()  # these were told before

    def _stop(self, nodes: list[range]) -> None:
        self._block.stop(nodes)
        self._stopped += nodes
        self.running -= sum(map(len, nodes))
