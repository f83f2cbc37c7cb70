"""Roll call, for one node. Copy this file to vary it.

A node's *roll* of a step is the set of nodes that it heard in that step, with itself. Every node
broadcasts in every step, so a roll shrinks only when a node crashes. Each node says the size of its
latest roll, until one can tell that all had the same roll. That node *closes*: it names the roll by
its size, and the degrees of the nodes on it are D'.

The file has the messages, then the statements that `ftgr check` tests, and then the class
`RollCall`, which is the protocol. docs/roll-call.md has the same rules in words, and their proof.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any, ClassVar, NamedTuple

from ftgr_mpi import Bound, Node, Property


class Hello(NamedTuple):
    """The sender's own number and degree."""

    number: int
    degree: int


class Count(NamedTuple):
    """The size of the sender's roll of the step before."""

    size: int
    # The sender's number under KT0. Under KT1 the link gives it, so this is (), and takes no bits.
    signer: int | tuple[()]


class Close(NamedTuple):
    """D' is the roll of this size."""

    size: int


# The lemmas of the proof. Each is given the nodes that have not crashed, once they have spoken.


def nested_rolls(step: int, nodes: list["RollCall"]) -> bool:
    if step == 1:
        return True  # there is no roll yet
    counting = [node for node in nodes if node.closing is None]
    numbers = {node.number for node in counting}
    rolls = {node.roll for node in counting}
    on_any_roll: set[int] = set().union(*rolls)
    holds_the_running = all(numbers <= roll for roll in rolls)
    is_inside_earlier = step == 2 or all(on_any_roll <= node.roll_before for node in counting)
    return holds_the_running and is_inside_earlier


def shared_roll(step: int, nodes: list["RollCall"]) -> bool:
    named_rolls = {
        (node.closing, node.rolls.get(node.closing)) for node in nodes if node.closing is not None
    }
    return all(
        roll is not None and node.rolls.get(size) == roll and node.number in roll
        for (size, roll), node in product(named_rolls, nodes)
        if node.closing in (None, size)  # a different size is a matter for `one_size`
    )


def one_size(step: int, nodes: list["RollCall"]) -> bool:
    return len({node.closing for node in nodes} - {None}) <= 1


def calm_closes(step: int, nodes: list["RollCall"]) -> bool:
    return all(step <= 2 * len(node.rolls) + 1 for node in nodes if node.closing is None)


# Situations that a thorough search should come across.


def uneven_rolls(step: int, nodes: list["RollCall"]) -> bool:
    return step > 1 and len({node.roll for node in nodes if node.closing is None}) > 1


def partial_close(step: int, nodes: list["RollCall"]) -> bool:
    is_counting = [node.closing is None for node in nodes]
    return any(is_counting) and not all(is_counting)


class RollCall(Node):
    """A node of roll call. It is *counting* while `closing` is None."""

    messages = (Hello, Count, Close)

    def start(self) -> None:
        self.degrees = {self.number: self.degree}  # of all whose hello it has heard
        self.roll: frozenset[int] = frozenset()  # of the latest step
        self.roll_before = self.roll  # of the step before that
        # Every roll that it has had, by size. Rolls only shrink, so no two have the same size.
        self.rolls: dict[int, frozenset[int]] = {}
        self.closing: int | None = None  # the size of the roll that it closes on

    def speak(self, step: int) -> Hello | Count | Close:
        if step == 1:
            return Hello(self.number, self.degree)
        if self.closing is not None:
            return Close(self.closing)
        signer = self.number if self.knowledge == "kt0" else ()
        return Count(len(self.roll), signer)

    def hear(self, step: int, inbox: list[tuple[int, Any]]) -> None:
        closes = [message.size for _, message in inbox if isinstance(message, Close)]
        if step == 1:
            self.degrees |= {hello.number: hello.degree for _, hello in inbox}
            self.note_roll(list(self.degrees))
        elif self.closing is not None:
            # Its own close has now reached everybody.
            self.decide({node: self.degrees[node] for node in self.roll_of(self.closing)})
        elif closes:
            self.closing = min(closes)  # they are all the same, except in a faulty variant
        else:
            self.note_roll([count.signer or link for link, count in inbox])
            self.closing = self.size_to_close_on({count.size for _, count in inbox})

    def note_roll(self, heard: list[int]) -> None:
        """Make the nodes heard in this step, with itself, the latest roll."""
        self.roll_before = self.roll
        self.roll = frozenset([self.number, *heard])
        self.rolls[len(self.roll)] = self.roll

    def size_to_close_on(self, counts: set[int]) -> int | None:
        """The size of its roll if the counts just heard show that all share it; otherwise None.

        If the step is quiet, its roll is exactly the nodes that were alive as the step began.
        Everybody's last roll holds all of those, so a roll of the same size is the same roll.
        """
        is_quiet = self.roll == self.roll_before
        is_level = counts <= {len(self.roll)}
        return len(self.roll) if is_quiet and is_level else None

    def roll_of(self, size: int) -> frozenset[int]:
        """The roll that a close names. Only a faulty variant can lack it, and overrides this."""
        return self.rolls[size]

    # The protocol ends here. The rest tells `ftgr check` what to hold it to. With `pairwise`, a
    # statement is tested on two nodes at a time, which is quicker.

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

    def fingerprint(self) -> Any:
        """The state, less the rolls that a closing node no longer uses, for a smaller search.

        It starts from all the attributes, so any that you add are compared too.
        """
        state = dict(vars(self))
        if self.closing is not None:
            roll = sorted(self.roll_of(self.closing))
            state["degrees"] = [(node, self.degrees[node]) for node in roll]
            state["rolls"] = self.closing in self.rolls
            del state["roll"], state["roll_before"]
        return state

    # For the trace and the report

    tallies: ClassVar = {
        "counting": "Running nodes that are not closing at the round's end",
        "closing": "Running nodes that are closing at the round's end",
    }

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
