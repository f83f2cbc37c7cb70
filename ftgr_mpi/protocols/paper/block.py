"""The paper's protocol for a whole block of nodes at once. `node` says what it must do."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ftgr_mpi.base.arrays import Array, Bits
from ftgr_mpi.base.node_sets import Nodes, Span, as_ranges, count, in_few_parts
from ftgr_mpi.model.block import Block, Halt, Inbox, View
from ftgr_mpi.model.messages import Message, MessageBatch
from ftgr_mpi.model.network import Rules
from ftgr_mpi.protocols.paper.ledger import Hellos, Ledger
from ftgr_mpi.protocols.paper.node import (
    OPENING_STEPS,
    AllOkay,
    Faulty,
    Hearing,
    Hello,
    Paper,
    Smite,
)


class Cohort(NamedTuple):
    """Nodes whose last hearing is the same, and with it the timer: wake = step + 3(j - sender)."""

    members: Bits  # may still include nodes that have stopped listening
    heard: Hearing


@dataclass(slots=True)
class Agenda:
    """An active node's remaining work. It does not listen, so nothing changes this for it."""

    alone: Bits  # the set of just this node
    entries: Iterator[tuple[int, bool]]
    said_once: Faulty | Smite | None = None


class PaperBlock(Block):
    """Every running node is listening, active or exiting. Sets are replaced, never changed."""

    def __init__(
        self, rules: Rules, span: Span, degrees: Array, patience: int = Paper.patience
    ) -> None:
        self._patience = patience
        self._n = rules.network.n
        self._span = span
        self._signs = rules.ports is not None
        # Crashed nodes do not lie, so a degree is stored once. The ledger says who knows it.
        self._degrees = np.zeros(self._n + 1, dtype=degrees.dtype)
        self._degrees[span.start : span.stop] = degrees
        self._hellos: list[Hellos] = []
        self._ledger = Ledger(0, span, span.nobody(), [], [])
        self._set_listening(span.everyone())
        self._active: dict[int, Agenda] = {}
        self._set_exiting(span.nobody())
        self._cohorts = [Cohort(span.everyone(), Hearing(OPENING_STEPS, sender=1, subject=0))]

    def speak(self, step: int) -> list[MessageBatch]:
        if step <= OPENING_STEPS:
            return [self._hello(senders) for senders in in_few_parts(self._span, self._listening)]
        self._wake_listeners(step)
        relays = in_few_parts(self._span, self._exiting) if self._exiting_count else ()
        batches = [MessageBatch(nodes, AllOkay()) for nodes in relays]
        for node in list(self._active):
            batches.append(
                MessageBatch(range(node, node + 1), self._announce(node, step), None, True)
            )
        if self._exiting_count:
            self._ledger.release(self._exiting, step)
        return sorted(batches, key=lambda batch: batch.senders.start) if batches[1:] else batches

    def stop(self, nodes: list[range]) -> None:
        crashed = self._span.pack_ranges(nodes)
        self._take_out(crashed)
        self._set_exiting(self._exiting & ~crashed)
        self._ledger.release(crashed, None)

    def hear(self, step: int, inbox: Inbox) -> list[Halt]:
        if step <= OPENING_STEPS:
            self._hear_hellos(step, inbox)
            return []
        if not self._exiting_count:
            self._hear_announcements(step, inbox)
            return []
        halts = [
            Halt(self._span.range_ends(holders), View(kept, self._degrees[1:][kept]))
            for holders, kept in self._ledger.views(self._exiting)
        ]
        self._set_exiting(self._span.nobody())
        self._hear_announcements(step, inbox)
        return halts

    def tally(self) -> Sequence[int]:
        return self._listening_count, len(self._active), self._exiting_count, self._ledger.unsettled

    def node_column_values(self) -> list[tuple[int, int, int]]:
        settled, self._ledger.settled = self._ledger.settled, []
        return settled

    def _hello(self, senders: Nodes) -> MessageBatch:
        nodes = range(senders.start, senders.stop)
        return MessageBatch(senders, Hello._make([nodes, self._degrees[nodes.start : nodes.stop]]))

    def _hear_hellos(self, step: int, inbox: Inbox) -> None:
        hellos = [(nodes, heard) for batch, heard in inbox for nodes in as_ranges(batch.senders)]
        self._hellos.append(sorted(hellos, key=lambda hello: hello[0].start))
        for batch, _ in inbox:
            nodes, degrees = batch.message
            self._degrees[nodes.start : nodes.stop] = degrees
        if step == OPENING_STEPS:
            self._ledger = Ledger(self._n, self._span, self._listening, *self._hellos)

    def _wake_listeners(self, step: int) -> None:
        for members, heard in self._cohorts:
            last_due = heard.sender + (step - heard.step) // self._patience
            while self._first_listener <= last_due and self._listening_count:
                node = self._span.first(members & self._listening)
                if node > last_due or node not in self._span:
                    break
                alone = self._span.pack([node])
                self._set_listening(self._listening ^ alone)
                self._active[node] = Agenda(alone, self._ledger.agenda(node))

    def _announce(self, node: int, step: int) -> Message:
        agenda = self._active[node]
        if (message := agenda.said_once) is not None:
            entry = self._ledger.entry(message.subject)
            assert entry
            self._ledger.settle([entry], agenda.alone, step)
            agenda.said_once = None
            return message
        for subject, knows in agenda.entries:
            signer = node if self._signs else ()
            degree = self._degrees.item(subject)
            agenda.said_once = Faulty(subject, degree, signer) if knows else Smite(subject, signer)
            return agenda.said_once
        self._set_exiting(self._exiting | self._active.pop(node).alone)
        return AllOkay()

    def _hear_announcements(self, step: int, inbox: Inbox) -> None:
        if okays := [audience for batch, audience in inbox if type(batch.message) is AllOkay]:
            told = self._span.nobody()
            for audience in okays:
                told |= self._span.everyone() if audience is None else audience
                if audience is None:
                    break
            self._set_exiting(self._take_out(told))
        for (senders, message, _, _), audience in inbox:
            if type(message) is not AllOkay and self._listening_count:
                heard = Hearing(step, message.signer or senders.start, message.subject)
                listeners = self._listening if audience is None else self._listening & audience
                self._hear_entry(listeners, heard, message)
                self._cohorts = [] if audience is None else self._cohorts_without(listeners)
                self._cohorts.append(Cohort(listeners, heard))

    def _hear_entry(self, listeners: Bits, heard: Hearing, message: Faulty | Smite) -> None:
        ledger = self._ledger
        entry = ledger.entry(heard.subject)
        ledger.settle_below(heard.subject, listeners, heard.step)
        if entry is None:
            return
        takers = entry.pending & listeners
        if isinstance(message, Faulty):
            self._degrees[heard.subject] = message.degree
            entry.knows = entry.knows | takers
        else:
            entry.knows = entry.knows & ~takers
        for members, before in self._cohorts:
            if before == (heard.step - 1, heard.sender, heard.subject):
                ledger.settle([entry], takers & members, heard.step)

    def _cohorts_without(self, listeners: Bits) -> list[Cohort]:
        missed = self._listening & ~listeners
        cohorts = (Cohort(members & missed, heard) for members, heard in self._cohorts)
        return [cohort for cohort in cohorts if np.count_nonzero(cohort.members)]

    def _take_out(self, nodes: Bits) -> Bits:
        """Those of the nodes that are listening or active cease to be. Returns which they are."""
        taken = self._listening & nodes
        self._set_listening(self._listening ^ taken)
        for node in [node for node in self._active if self._span.holds(nodes, node)]:
            taken |= self._active.pop(node).alone
        return taken

    def _set_listening(self, nodes: Bits) -> None:
        self._listening, self._listening_count = nodes, count(nodes)
        self._first_listener = self._span.first(nodes)

    def _set_exiting(self, nodes: Bits) -> None:
        self._exiting, self._exiting_count = nodes, count(nodes)
