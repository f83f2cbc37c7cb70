"""The protocol for a whole block of nodes at once. `specification` says what it must do."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ftgr_mpi.base.arrays import NO_NODES, Bits, Flags, Ints
from ftgr_mpi.base.span import Span, count
from ftgr_mpi.interface.block import Inbox, Speech
from ftgr_mpi.interface.views import AgreeingBlock, View
from ftgr_mpi.protocols.paper import messages
from ftgr_mpi.protocols.paper.ledger import Ledger
from ftgr_mpi.protocols.paper.messages import (
    DEGREE,
    KIND,
    OPENING_STEPS,
    PATIENCE,
    SIGNER,
    SUBJECT,
    Kind,
)


@dataclass(frozen=True)
class DegreeAgreement:
    """The paper's algorithm, as the engine takes it."""

    n: int
    signed: bool = False  # KT0: entries name their announcer

    @property
    def layout(self) -> Sequence[Sequence[bool]]:
        return messages.layout(self.signed)

    @property
    def step_limit(self) -> int:
        return messages.step_limit(self.n)

    def host(self, span: Span, inputs: Ints) -> AgreeingBlock:
        return NodeBlock(self.n, span, inputs, self.signed)


@dataclass(slots=True)
class Cohort:
    """Nodes whose last hearing is the same, and with it the timer: wake = step + 3(j - sender)."""

    members: Bits  # may still include nodes that have stopped listening
    step: int
    sender: int
    subject: int


@dataclass(slots=True)
class Agenda:
    """An active node's remaining work. It does not listen, so nothing changes this for it."""

    rows: list[int]  # its pending ledger rows, the next one last
    said_once: bool = False


@dataclass(slots=True)
class Hellos:
    """Who in the block heard whom in one opening step."""

    by_all: Flags  # indexed by sender
    uneven: dict[int, Bits]


class NodeBlock:
    """Every running node is in exactly one of `listening`, `active` and `exiting`."""

    def __init__(self, n: int, span: Span, own_degrees: Ints, signed: bool) -> None:
        self._n = n
        self._span = span
        self._width = messages.payload_width(signed)
        # Crashed nodes do not lie, so a degree is stored once. The ledger says who knows it.
        self._degrees = np.zeros(n + 1, dtype=np.int64)
        self._degrees[span.start : span.stop] = own_degrees
        self._hellos: list[Hellos] = []
        self._ledger = Ledger(span, [])
        self._listening = span.everyone()
        self._active: dict[int, Agenda] = {}
        self._exiting = NO_NODES  # ascending
        self._halted = span.nobody()
        self._cohorts = [Cohort(span.everyone(), OPENING_STEPS, sender=1, subject=0)]

    def speak(self, step: int) -> Speech | None:
        if step <= OPENING_STEPS:
            return self._say_hello()
        self._wake_listeners(step)
        if not self._active and not self._exiting.size:
            return None
        lead = max(self._active, default=0)
        if finished := [node for node, agenda in self._active.items() if not agenda.rows]:
            self._exit(np.array(finished, dtype=np.int64))
        announcers = sorted(self._active)
        senders = np.array(announcers, dtype=np.int64)
        entries = [self._announce(node, step) for node in announcers]
        payloads = np.array(entries, dtype=np.int64).reshape(-1, self._width)
        if self._exiting.size:
            self._ledger.settle(self._span.pack(self._exiting), step)
            okays = np.zeros((len(self._exiting), self._width), dtype=np.int64)
            okays[:, KIND] = Kind.ALL_OKAY
            places = np.searchsorted(self._exiting, senders)
            senders = np.insert(self._exiting, places, senders)
            payloads = np.insert(okays, places, payloads, axis=0) if entries else okays
        return Speech(senders, payloads, lead=lead)

    def hear(self, step: int, inbox: Inbox | None) -> Ints:
        if step <= OPENING_STEPS:
            self._hear_hellos(inbox)
            if step == OPENING_STEPS:
                self._open_ledger()
            return NO_NODES
        halting, self._exiting = self._exiting, NO_NODES
        if halting.size:
            self._halted |= self._span.pack(halting)
        if inbox is not None:
            self._hear_announcements(step, inbox)
        return halting

    def stop(self, nodes: Ints) -> None:
        self._listening &= ~self._span.pack(nodes)
        if self._exiting.size:
            self._exiting = np.setdiff1d(self._exiting, nodes, assume_unique=True)
        for node in nodes.tolist():
            self._active.pop(node, None)
            self._ledger.forget(node)

    def census(self) -> Sequence[int]:
        return count(self._listening), len(self._active), len(self._exiting), self._ledger.unsettled

    def views(self) -> Sequence[View]:
        views = []
        for holder, left_out in self._ledger.distinct_views(self._halted):
            kept = np.ones(self._n + 1, dtype=np.bool_)
            kept[[0, *left_out]] = False
            views.append(View(holder, kept.nonzero()[0], self._degrees[kept]))
        return views

    def settlements(self) -> dict[int, int]:
        return dict(zip(self._ledger.subjects, self._ledger.settled_in.tolist(), strict=True))

    # The two opening steps

    def _say_hello(self) -> Speech | None:
        senders = self._span.flags(self._listening).nonzero()[0] + self._span.start
        payloads = np.zeros((len(senders), self._width), dtype=np.int64)
        payloads[:, KIND] = Kind.HELLO
        payloads[:, SUBJECT] = senders
        payloads[:, DEGREE] = self._degrees[senders]
        return Speech(senders, payloads) if senders.size else None

    def _hear_hellos(self, inbox: Inbox | None) -> None:
        hellos = Hellos(np.zeros(self._n + 1, dtype=np.bool_), {})
        self._hellos.append(hellos)
        if inbox is not None:
            subjects = inbox.payloads[:, SUBJECT].astype(np.intp)
            self._degrees[subjects] = inbox.payloads[:, DEGREE]
            hellos.uneven = {int(subjects[row]): heard for row, heard in inbox.audiences.items()}
            hellos.by_all[subjects] = True
            hellos.by_all[list(hellos.uneven)] = False

    def _open_ledger(self) -> None:
        """Heard twice: kept. Once: faulty. Never: smite."""
        in_doubt = ~(self._hellos[0].by_all & self._hellos[1].by_all)
        subjects = np.flatnonzero(in_doubt)[1:].tolist() if self._span.size else []
        self._ledger = Ledger(self._span, subjects)
        everyone, nobody = self._span.everyone(), self._span.nobody()
        for row, subject in enumerate(subjects):
            first, second = (
                everyone if hellos.by_all[subject] else hellos.uneven.pop(subject, nobody)
                for hellos in self._hellos
            )
            self._ledger.open(row, first | second, self._listening & ~(first & second))
        self._hellos.clear()

    # Speaking, from step 3

    def _wake_listeners(self, step: int) -> None:
        for cohort in self._cohorts:
            last_due = cohort.sender + (step - cohort.step) // PATIENCE
            for node in self._span.members_up_to(last_due, cohort.members, self._listening):
                self._span.discard(self._listening, node)
                self._active[node] = Agenda(self._ledger.pending_rows(node)[::-1])

    def _announce(self, node: int, step: int) -> tuple[int, ...]:
        agenda = self._active[node]
        row = agenda.rows[-1]
        subject = self._ledger.subjects[row]
        if self._ledger.is_faulty(row, node):
            entry = (Kind.FAULTY, subject, int(self._degrees[subject]), node)
        else:
            entry = (Kind.SMITE, subject, 0, node)
        if agenda.said_once:
            self._ledger.settle_own(node, agenda.rows.pop(), step)
        agenda.said_once = not agenda.said_once
        return entry[: self._width]

    def _exit(self, nodes: Ints) -> None:
        for node in [node for node in self._active if node in nodes]:
            del self._active[node]
        self._exiting = np.sort(np.concatenate([self._exiting, nodes]), kind="stable")

    # Hearing, from step 3

    def _hear_announcements(self, step: int, inbox: Inbox) -> None:
        is_okay = inbox.payloads[:, KIND] == Kind.ALL_OKAY
        partly_told = [audience for row, audience in inbox.audiences.items() if is_okay[row]]
        if np.count_nonzero(is_okay) > len(partly_told):
            self._hear_all_okay(self._span.everyone())
            return
        if partly_told:
            self._hear_all_okay(reduce(np.bitwise_or, partly_told))
        entries = []
        for row, payload in enumerate(inbox.payloads.tolist()):
            if payload[KIND] != Kind.ALL_OKAY:
                sender = payload[SIGNER] if inbox.senders is None else int(inbox.senders[row])
                entries.append((sender, payload, inbox.audiences.get(row)))
        for sender, payload, audience in sorted(entries, key=lambda entry: entry[0]):
            listeners = self._listening.copy() if audience is None else self._listening & audience
            self._hear_entry(Cohort(listeners, step, sender, payload[SUBJECT]), payload)
            if audience is None:
                del self._cohorts[:-1]
            else:
                self._withdraw_from_older_cohorts(listeners)

    def _hear_all_okay(self, audience: Bits) -> None:
        running = self._listening | self._span.pack(list(self._active))
        self._exit(self._span.members(running & audience))
        self._listening &= ~audience

    def _hear_entry(self, heard: Cohort, payload: list[int]) -> None:
        ledger = self._ledger
        faulty = payload[KIND] == Kind.FAULTY
        if faulty:
            self._degrees[heard.subject] = payload[DEGREE]
        ledger.settle(heard.members, heard.step, stop=ledger.rows_below(heard.subject))
        if (row := ledger.row_of(heard.subject)) is not None:
            ledger.adopt(row, heard.members, faulty)
            first_hearing = (heard.step - 1, heard.sender, heard.subject)
            for cohort in self._cohorts:
                if (cohort.step, cohort.sender, cohort.subject) == first_hearing:
                    ledger.settle(heard.members & cohort.members, heard.step, row, row + 1)
        self._cohorts.append(heard)

    def _withdraw_from_older_cohorts(self, listeners: Bits) -> None:
        missed = self._listening & ~listeners
        for cohort in self._cohorts[:-1]:
            cohort.members &= missed
        self._cohorts = [cohort for cohort in self._cohorts if cohort.members.any()]
