"""The paper's protocol for one node. Copy this file to vary it.

All say hello twice. Then one node at a time announces what to do about those that crashed
meanwhile, and the next in line takes over if it falls silent. docs/paper.md has the proof.
"""

from collections.abc import Callable, Sequence
from enum import Enum
from typing import Any, ClassVar, NamedTuple

from ftgr_mpi import Bound, Node, Property

OPENING_STEPS = 2


class Hello(NamedTuple):
    number: int
    degree: int


class Faulty(NamedTuple):
    """`subject` crashed; keep it in D', with this degree."""

    subject: int
    degree: int
    signer: int | tuple[()]  # who says so; left empty where the link tells


class Smite(NamedTuple):
    """`subject` crashed; drop it from D'."""

    subject: int
    signer: int | tuple[()]


class AllOkay(NamedTuple):
    """Nothing is left to announce."""


class Role(Enum):
    LISTENING = "listening"
    ACTIVE = "active"
    EXITING = "exiting"
    HALTED = "halted"


class Hearing(NamedTuple):
    step: int
    sender: int
    subject: int


def timers_in_line(step: int, nodes: list["Paper"]) -> bool:
    bases = [v.wake - v.patience * v.number for v in nodes if v.role is Role.LISTENING]
    return not bases or max(bases) - min(bases) <= 1


def one_active(step: int, nodes: list["Paper"]) -> bool:
    return sum(node.leads() for node in nodes) <= 1


def listeners_above(step: int, nodes: list["Paper"]) -> bool:
    active = [node.number for node in nodes if node.leads()]
    return not active or all(v.number > active[-1] for v in nodes if v.role is Role.LISTENING)


def common_leaning(step: int, nodes: list["Paper"]) -> bool:
    first = nodes[0].degrees
    disputed = {s for v in nodes if v.degrees != first for s in first.keys() ^ v.degrees.keys()}
    return step <= OPENING_STEPS or not disputed or all(disputed <= v.pending for v in nodes)


def takeover(step: int, nodes: list["Paper"]) -> bool:
    return any(node.leads() and node.number > 1 for node in nodes)


def conflicting_views(step: int, nodes: list["Paper"]) -> bool:
    return step == OPENING_STEPS + 1 and any(v.degrees != nodes[0].degrees for v in nodes)


def partial_all_okay(step: int, nodes: list["Paper"]) -> bool:
    running = (node for node in nodes if node.role is not Role.HALTED)
    return len({node.role is Role.EXITING and not node.leads() for node in running}) == 2


class Paper(Node):
    """A node's entry for s is kept in two places, which make the paper's four statuses.

                        s in `degrees`   s not in it
    s in `pending`      faulty           smite
    s settled           kept             dropped
    """

    patience = 3  # steps of silence granted to each node ahead in the line

    messages = (Hello, Faulty, Smite, AllOkay)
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
    tallies: ClassVar = {
        "listening": "Listening nodes at the round's end",
        "active": "Active nodes at the round's end",
        "exiting": "Exiting nodes at the round's end",
        "pending": "Entries pending at all running nodes at the round's end",
    }
    # A silent crash looks like a later one that reaches nobody, as every node ends with all-okay.
    silent_crashes = False

    def start(self) -> None:
        self.role = Role.LISTENING
        self.degrees = {self.number: self.degree}
        self.pending: set[int] = set()  # the paper's faulty-list. A settled entry never reopens.
        self.wake = OPENING_STEPS + self.silence_to_wait(sender=1)
        self.last_heard: Hearing | None = None
        self.said_once = False  # whether the entry being announced has gone out once already
        self.took_over = False  # whether it is speaking as the active node, not as a relay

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
            self.pending.clear()
            return AllOkay()
        return None

    def announce(self, subject: int) -> Faulty | Smite:
        """An entry goes out in two consecutive steps, and is then settled."""
        if self.said_once:
            self.pending.remove(subject)
        self.said_once = not self.said_once
        signer = self.number if self.knowledge == "kt0" else ()
        if subject in self.degrees:
            return Faulty(subject, self.degrees[subject], signer)
        return Smite(subject, signer)

    def hear(self, step: int, inbox: list[tuple[int, Any]]) -> None:
        if step <= OPENING_STEPS:
            self.hear_hellos(step, dict(hello for _, hello in inbox))
        elif self.role is Role.EXITING:
            self.role = Role.HALTED
            self.decide(self.degrees)
        elif any(isinstance(message, AllOkay) for _, message in inbox):
            self.role = Role.EXITING
        elif self.role is Role.LISTENING:
            for sender, entry in sorted((entry.signer or link, entry) for link, entry in inbox):
                self.hear_entry(Hearing(step, sender, entry.subject), entry)

    def hear_hellos(self, step: int, degrees: dict[int, int]) -> None:
        """Heard twice: kept. Once: faulty. Never: smite."""
        if step == OPENING_STEPS:
            heard_twice = self.degrees.keys() & degrees.keys()
            self.pending = set(range(1, self.n + 1)) - heard_twice - {self.number}
        self.degrees |= degrees

    def hear_entry(self, hearing: Hearing, entry: Faulty | Smite) -> None:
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
        """The same sender, with the same entry, in the step just before."""
        return self.last_heard == hearing._replace(step=hearing.step - 1)

    def silence_to_wait(self, sender: int) -> int:
        """Long enough for every node between the sender and this one to have had its turn."""
        return self.patience * (self.number - sender)

    # For the checker, the trace and the report

    def leads(self) -> bool:
        return self.took_over and self.role is not Role.HALTED

    def tally(self) -> Sequence[int]:
        roles = (Role.LISTENING, Role.ACTIVE, Role.EXITING)
        return *(self.role is role for role in roles), len(self.pending)

    def fingerprint(self) -> Any:
        """The timer and the last hearing matter only to a listener. Any other attribute counts."""
        state = dict(vars(self), took_over=self.leads(), role=self.role.value)
        state["degrees"] = tuple(map(self.degrees.get, range(1, self.n + 1)))
        state["pending"] = sorted(self.pending)
        if self.role is not Role.LISTENING:
            del state["wake"], state["last_heard"]
        if self.role is not Role.ACTIVE:
            del state["said_once"]
        return state

    def describe(self, name: Callable[[int], str]) -> dict[str, str]:
        def names(nodes: Any) -> str:
            return ", ".join(map(name, sorted(nodes)))

        has_opened = bool(self.pending) or self.role is not Role.LISTENING or self.last_heard
        unknown = set(range(1, self.n + 1)) - self.degrees.keys()
        is_listening = self.role is Role.LISTENING
        return {
            "role": self.role.value,
            "takes over in step": str(max(self.wake, OPENING_STEPS + 1)) if is_listening else "",
            "leans to keep": names(self.pending & self.degrees.keys()),
            "leans to drop": names(self.pending & unknown),
            "has dropped": names(unknown - self.pending) if has_opened else "",
        }

    @staticmethod
    def tell(message: Any, name: Callable[[int], str]) -> str:
        if isinstance(message, Faulty | Smite):
            return f"{'keep' if isinstance(message, Faulty) else 'drop'} {name(message.subject)}"
        return "hello" if isinstance(message, Hello) else "all-okay"
