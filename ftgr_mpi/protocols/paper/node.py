"""The paper's protocol, for one node. Copy this file to vary it.

Every node says hello twice. A node that crashes meanwhile may be heard by some and missed by
others, so the nodes may disagree on whether it belongs in D'. To end that, one *active* node at a
time announces, for each such node, whether to keep it or drop it. If the active node falls silent,
the next in line takes over. When nothing is left to announce, all say all-okay and halt.

The file has the messages, then the statements that `ftgr check` tests, and then the class `Paper`,
which is the protocol. docs/paper.md has the same rules in words, and their proof.
"""

from collections.abc import Callable, Iterable, Sequence
from enum import Enum
from typing import Any, ClassVar, NamedTuple

from ftgr_mpi import Bound, Node, Property

OPENING_STEPS = 2  # in which every node says hello


class Hello(NamedTuple):
    """The sender's own number and degree."""

    number: int
    degree: int


class Faulty(NamedTuple):
    """An entry: `subject` has crashed. Keep it in D', with this degree."""

    subject: int
    degree: int
    # The sender's number under KT0. Under KT1 the link gives it, so this is (), and takes no bits.
    signer: int | tuple[()]


class Smite(NamedTuple):
    """An entry: `subject` has crashed. Drop it from D'."""

    subject: int
    signer: int | tuple[()]


class AllOkay(NamedTuple):
    """Nothing is left to announce."""


class Role(Enum):
    """A node's roles come in this order. It is never active if it hears all-okay first."""

    LISTENING = "listening"  # silent until its timer runs out
    ACTIVE = "active"  # announces its pending entries
    EXITING = "exiting"  # says all-okay once
    HALTED = "halted"


class Hearing(NamedTuple):
    """In `step`, a listener heard `sender` announce the entry for `subject`."""

    step: int
    sender: int
    subject: int


# The lemmas of the proof. Each is given the nodes that have not crashed, once they have spoken.


def one_active(step: int, nodes: list["Paper"]) -> bool:
    return sum(node.leads() for node in nodes) <= 1


def timers_in_line(step: int, nodes: list["Paper"]) -> bool:
    listeners = [node for node in nodes if node.role is Role.LISTENING]
    bases = [node.wake - node.patience * node.number for node in listeners]
    return not bases or max(bases) - min(bases) <= 1


def listeners_above(step: int, nodes: list["Paper"]) -> bool:
    highest_active = max((node.number for node in nodes if node.leads()), default=0)
    return all(node.number > highest_active for node in nodes if node.role is Role.LISTENING)


def common_leaning(step: int, nodes: list["Paper"]) -> bool:
    if step <= OPENING_STEPS:
        return True
    disputed: set[int] = set()  # the nodes that some lean to keep, and others to drop
    for node in nodes[1:]:
        disputed |= node.degrees.keys() ^ nodes[0].degrees.keys()
    return not disputed or all(disputed <= node.pending for node in nodes)


# Situations that a thorough search should come across.


def takeover(step: int, nodes: list["Paper"]) -> bool:
    return any(node.leads() and node.number > 1 for node in nodes)


def conflicting_views(step: int, nodes: list["Paper"]) -> bool:
    return step == OPENING_STEPS + 1 and any(node.degrees != nodes[0].degrees for node in nodes)


def partial_all_okay(step: int, nodes: list["Paper"]) -> bool:
    running = [node for node in nodes if node.role is not Role.HALTED]
    is_repeating = [node.role is Role.EXITING and not node.leads() for node in running]
    return any(is_repeating) and not all(is_repeating)


class Paper(Node):
    """A node of the paper's protocol.

    It holds an *entry* for every node s. The entry *leans* to keep s if s is in `degrees`, and
    otherwise to drop s. It can change while s is in `pending`, and is final once it is *settled*.
    That makes the paper's four statuses:

                      s is in `degrees`   s is not
        pending       faulty              smite
        settled       kept                dropped
    """

    # The steps of silence that a listener allows for each node that is ahead of it in the line.
    patience = 3

    messages = (Hello, Faulty, Smite, AllOkay)

    def start(self) -> None:
        self.role = Role.LISTENING
        self.degrees = {self.number: self.degree}  # this becomes D'
        self.pending: set[int] = set()  # the paper's faulty-list

        # As a listener: the step in which it is due to take over, and the last entry that it heard.
        # The timer starts as if node 1 had announced an entry in the opening's last step.
        self.wake = OPENING_STEPS + self.silence_to_wait(sender=1)
        self.last_heard: Hearing | None = None

        # As the active node: whether its current entry has gone out once already.
        self.said_once = False
        # Whether it was active when it last spoke, and did not just repeat another's all-okay.
        # No rule reads this. It is for `leads`.
        self.took_over = False

    def speak(self, step: int) -> Hello | Faulty | Smite | AllOkay | None:
        if step <= OPENING_STEPS:
            return Hello(self.number, self.degree)
        if self.role is Role.LISTENING and self.wake <= step:
            self.role = Role.ACTIVE
        self.took_over = self.role is Role.ACTIVE
        if self.role is Role.ACTIVE:
            if self.pending:
                return self.announce(min(self.pending))
            self.role = Role.EXITING
        if self.role is Role.EXITING:
            self.pending.clear()  # its leanings are now final
            return AllOkay()
        return None

    def announce(self, subject: int) -> Faulty | Smite:
        """Send an entry. It goes out in two consecutive steps, and is then settled."""
        if self.said_once:
            self.pending.remove(subject)
        self.said_once = not self.said_once
        signer = self.number if self.knowledge == "kt0" else ()
        if subject in self.degrees:
            return Faulty(subject, self.degrees[subject], signer)
        return Smite(subject, signer)

    def hear(self, step: int, inbox: list[tuple[int, Any]]) -> None:
        if step <= OPENING_STEPS:
            self.hear_hellos(step, {hello.number: hello.degree for _, hello in inbox})
        elif self.role is Role.EXITING:
            # Its own all-okay has now reached everybody.
            self.role = Role.HALTED
            self.decide(self.degrees)
        elif any(isinstance(message, AllOkay) for _, message in inbox):
            self.role = Role.EXITING
        elif self.role is Role.LISTENING:
            # There is at most one entry, unless a faulty variant lets two nodes be active.
            # Its sender is the signer under KT0, and the link under KT1.
            for sender, entry in sorted((entry.signer or link, entry) for link, entry in inbox):
                self.hear_entry(Hearing(step, sender, entry.subject), entry)

    def hear_hellos(self, step: int, degrees: dict[int, int]) -> None:
        """A node that was heard twice is kept. One heard once is faulty, and any other smite."""
        if step == OPENING_STEPS:
            heard_twice = self.degrees.keys() & degrees.keys()
            self.pending = set(range(1, self.n + 1)) - heard_twice - {self.number}
        self.degrees |= degrees

    def hear_entry(self, hearing: Hearing, entry: Faulty | Smite) -> None:
        """Follow the active node, and start the timer again."""
        # Entries are announced in order, so the sender has settled all the lower ones.
        self.pending = {subject for subject in self.pending if subject >= entry.subject}
        if entry.subject in self.pending:
            if isinstance(entry, Faulty):
                self.degrees[entry.subject] = entry.degree
            else:
                self.degrees.pop(entry.subject, None)
            if self.is_second_hearing(hearing):
                self.pending.remove(entry.subject)
        self.last_heard = hearing
        self.wake = hearing.step + self.silence_to_wait(hearing.sender)

    def is_second_hearing(self, hearing: Hearing) -> bool:
        """Whether the same sender announced the same entry in the step just before.

        If so, the sender did not crash in that step, so every listener leans as it does.
        """
        return self.last_heard == hearing._replace(step=hearing.step - 1)

    def silence_to_wait(self, sender: int) -> int:
        """Enough steps for every node between the sender and this one to have had its turn."""
        return self.patience * (self.number - sender)

    # The protocol ends here. The rest tells `ftgr check` what to hold it to. With `pairwise`, a
    # statement is tested on two nodes at a time, which is quicker.

    most_steps = Bound("max(4, 5f+3)", lambda n, f: max(4, 5 * f + 3))
    most_messages = Bound("(3n+2f)(n-1)", lambda n, f: (3 * n + 2 * f) * (n - 1))
    properties: ClassVar[Sequence[Property]] = (
        Property("one-active", "at most one node is active in a step", one_active, pairwise=True),
        Property(
            "timers-in-line",
            "listeners' timers are at most a step out of line",
            timers_in_line,
            pairwise=True,
        ),
        Property(
            "listeners-above",
            "every listener is above the active node",
            listeners_above,
            pairwise=True,
        ),
        Property(
            "common-leaning",
            "once a node has settled an entry, all lean the same way on it",
            common_leaning,
            pairwise=True,
        ),
    )
    cases = (
        Property("takeover", "a node other than the first becomes active", takeover, pairwise=True),
        Property(
            "conflicting-views",
            "after the opening, some know a degree that others lack",
            conflicting_views,
            pairwise=True,
        ),
        Property(
            "partial-all-okay",
            "an all-okay reaches some of the nodes that wait for it",
            partial_all_okay,
            pairwise=True,
        ),
    )

    # The search need not crash a silent node. Every node ends by saying all-okay, so to the others
    # that crash looks like a later one, in a broadcast that reaches nobody.
    silent_crashes = False

    def fingerprint(self) -> Any:
        """The state, less what the node's role no longer uses, so that the search is smaller.

        It starts from all the attributes, so any that you add are compared too.
        """
        state = dict(vars(self), took_over=self.leads(), role=self.role.value)
        state["degrees"] = tuple(map(self.degrees.get, range(1, self.n + 1)))
        state["pending"] = sorted(self.pending)
        if self.role is not Role.LISTENING:
            del state["wake"], state["last_heard"]
        if self.role is not Role.ACTIVE:
            del state["said_once"]
        return state

    # For the adversaries, the trace and the report

    tallies: ClassVar = {
        "listening": "Listening nodes at the round's end",
        "active": "Active nodes at the round's end",
        "exiting": "Exiting nodes at the round's end",
        "pending": "Entries pending at all running nodes at the round's end",
    }

    def tally(self) -> Sequence[int]:
        roles = (Role.LISTENING, Role.ACTIVE, Role.EXITING)
        return *(self.role is role for role in roles), len(self.pending)

    def leads(self) -> bool:
        """Whether it has just spoken as the active node, with an entry or with all-okay."""
        return self.took_over and self.role is not Role.HALTED

    def describe(self, name: Callable[[int], str]) -> dict[str, str]:
        def names(nodes: Iterable[int]) -> str:
            return ", ".join(map(name, sorted(nodes)))

        is_listening = self.role is Role.LISTENING
        # During the opening, a node whose degree is unknown has not been dropped: it may yet speak.
        is_past_opening = self.pending or not is_listening or self.last_heard
        unknown = set(range(1, self.n + 1)) - self.degrees.keys()
        return {
            "role": self.role.value,
            "takes over in step": str(max(self.wake, OPENING_STEPS + 1)) if is_listening else "",
            "leans to keep": names(self.pending & self.degrees.keys()),
            "leans to drop": names(self.pending & unknown),
            "has dropped": names(unknown - self.pending) if is_past_opening else "",
        }

    @staticmethod
    def tell(message: Any, name: Callable[[int], str]) -> str:
        if isinstance(message, Faulty):
            return f"keep {name(message.subject)}"
        if isinstance(message, Smite):
            return f"drop {name(message.subject)}"
        return "hello" if isinstance(message, Hello) else "all-okay"
