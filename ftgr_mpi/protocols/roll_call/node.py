"""Roll call for one node. Copy this file to vary it.

A node's roll of a step is the nodes that it heard in that step, with itself. All keep calling the
roll until one sees that everybody's was the same, and closes. docs/roll-call.md has the proof.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any, ClassVar, NamedTuple

from ftgr_mpi import Bound, Node, Property


class Hello(NamedTuple):
    number: int
    degree: int


class Count(NamedTuple):
    size: int  # of the sender's roll of the step before
    signer: int | tuple[()]  # who says so; left empty where the link tells


class Close(NamedTuple):
    size: int  # of the roll that is D'


def nested_rolls(step: int, nodes: list["RollCall"]) -> bool:
    counting = [node for node in nodes if node.closing is None]
    numbers, rolls = {node.number for node in counting}, {node.roll for node in counting}
    anywhere: set[int] = set().union(*rolls)
    is_inside = step <= 2 or all(anywhere <= node.roll_before for node in counting)
    return step == 1 or (is_inside and all(numbers <= roll for roll in rolls))


def shared_roll(step: int, nodes: list["RollCall"]) -> bool:
    named = {(v.closing, v.rolls.get(v.closing)) for v in nodes if v.closing is not None}
    return all(
        roll is not None and node.rolls.get(size) == roll and node.number in roll
        for (size, roll), node in product(named, nodes)
        if node.closing in (None, size)
    )


def one_size(step: int, nodes: list["RollCall"]) -> bool:
    return len({node.closing for node in nodes} - {None}) <= 1


def calm_closes(step: int, nodes: list["RollCall"]) -> bool:
    return all(step <= 2 * len(node.rolls) + 1 for node in nodes if node.closing is None)


def uneven_rolls(step: int, nodes: list["RollCall"]) -> bool:
    return step > 1 and len({node.roll for node in nodes if node.closing is None}) > 1


def partial_close(step: int, nodes: list["RollCall"]) -> bool:
    return len({node.closing is None for node in nodes}) == 2


class RollCall(Node):
    messages = (Hello, Count, Close)
    most_steps = Bound("f+3", lambda n, f: f + 3)
    most_messages = Bound("(f+3)n(n-1)", lambda n, f: (f + 3) * n * (n - 1))
    properties: ClassVar[Sequence[Property]] = (
        Property(
            "nested-rolls",
            "a roll holds every running node, and lies inside every earlier roll",
            nested_rolls,
            pairwise=True,
        ),
        Property(
            "shared-roll",
            "a close names a roll that all share, with every survivor in it",
            shared_roll,
            pairwise=True,
        ),
        Property("one-size", "all who close do so on the same size", one_size, pairwise=True),
        Property(
            "calm-closes",
            "a node counts for at most two steps for each different roll",
            calm_closes,
            pairwise=True,
        ),
    )
    cases = (
        Property(
            "uneven-rolls",
            "two nodes have different rolls of one step",
            uneven_rolls,
            pairwise=True,
        ),
        Property(
            "partial-close",
            "some nodes are closing while others still count",
            partial_close,
            pairwise=True,
        ),
    )
    tallies: ClassVar = {
        "counting": "Running nodes that are not closing at the round's end",
        "closing": "Running nodes that are closing at the round's end",
    }

    def start(self) -> None:
        self.degrees = {self.number: self.degree}
        self.roll: frozenset[int] = frozenset()  # the latest
        self.roll_before = self.roll
        self.rolls: dict[int, frozenset[int]] = {}  # all, by size: rolls only shrink
        self.closing: int | None = None

    def speak(self, step: int) -> Hello | Count | Close:
        if step == 1:
            return Hello(self.number, self.degree)
        if self.closing is not None:
            return Close(self.closing)
        return Count(len(self.roll), self.number if self.knowledge == "kt0" else ())

    def hear(self, step: int, inbox: list[tuple[int, Any]]) -> None:
        closes = [message.size for _, message in inbox if isinstance(message, Close)]
        if step == 1:
            self.degrees.update(hello for _, hello in inbox)
            self.note_roll(list(self.degrees))
        elif self.closing is not None:
            self.decide({node: self.degrees[node] for node in self.roll_of(self.closing)})
        elif closes:
            self.closing = min(closes)
        else:
            self.note_roll([count.signer or link for link, count in inbox])
            self.closing = self.size_to_close_on({count.size for _, count in inbox})

    def note_roll(self, heard: list[int]) -> None:
        self.roll_before, self.roll = self.roll, frozenset([self.number, *heard])
        self.rolls[len(self.roll)] = self.roll

    def size_to_close_on(self, counts: set[int]) -> int | None:
        is_quiet = self.roll == self.roll_before
        is_level = counts <= {len(self.roll)}
        return len(self.roll) if is_quiet and is_level else None

    def roll_of(self, size: int) -> frozenset[int]:
        return self.rolls[size]

    # For the checker, the trace and the report

    def fingerprint(self) -> Any:
        """A closing node needs only the roll that it closes on. Any other attribute counts."""
        state = dict(vars(self))
        if self.closing is not None:
            roll = sorted(self.roll_of(self.closing))
            state["degrees"] = [(node, self.degrees[node]) for node in roll]
            state["rolls"] = self.closing in self.rolls
            del state["roll"], state["roll_before"]
        return state

    def tally(self) -> Sequence[int]:
        return self.closing is None, self.closing is not None

    def describe(self, name: Callable[[int], str]) -> dict[str, str]:
        missing = sorted(set(range(1, self.n + 1)) - self.roll) if self.roll else []
        role = "counting" if self.closing is None else f"closing on {self.closing}"
        return {
            "role": role if self.decision() is None else "halted",
            "roll size": str(len(self.roll)),
            "size before": str(len(self.roll_before) or ""),
            "not on its roll": ", ".join(map(name, missing)),
        }

    @staticmethod
    def tell(message: Any, name: Callable[[int], str]) -> str:
        if isinstance(message, Hello):
            return "hello"
        return f"{'count' if isinstance(message, Count) else 'close'} {message.size}"
