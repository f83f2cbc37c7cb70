"""The class that a protocol is written on, and what it can declare about itself."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from operator import index
from typing import Any, ClassVar

from ftgr_mpi.base.phrases import kind_name, quoted


@dataclass(frozen=True)
class Property:
    """A statement about the nodes, for `check` to test in every step of every run.

    It is tested once the nodes have spoken and before they hear, and again when all have halted,
    with the number of the step after the last.

    Parameters:
        name: A short name, for the verdict.
        meaning: The statement in words.
        test: Takes the step and a list of the nodes that have not crashed, by number, and says
            whether the statement is true of them. It must not change them.
        pairwise: Declares that it is true of the nodes just if it is of every two of them (for a
            case: of some two). That is far quicker to test.

    >>> wants = Property("wants", "no degree is 0", lambda _, nodes: all(v.degree for v in nodes))
    >>> wants.test(1, [Node(1, n=2, degree=0)])
    False
    """

    name: str
    meaning: str
    test: Callable[[int, list[Any]], bool]
    pairwise: bool = False


@dataclass(frozen=True)
class Bound:
    """An upper bound on a cost, which `check` and `sweep` hold every run to.

    Parameters:
        formula: The bound as it is printed.
        value: Takes n and f, the number of crashes that happened.

    >>> Bound("f+3", lambda n, f: f + 3).value(10, 2)
    5
    """

    formula: str
    value: Callable[[int, int], int]


class Node:
    """One node of a protocol. Subclass it, and pass the class as `protocol=`.

    In each step every running node speaks, and then hears. A node's state is its attributes, and
    what it does must follow from that state alone. These are set before `start`:

        number     its place among the nodes, 1..n, in the order of their IDs
        n          how many nodes there are
        degree     its input: how many neighbours it wants
        capacity   how many messages it may send and receive in a round; None if there is no cap
        knowledge  "kt1" if a link is the number of the node at its other end; "kt0" if the links
                   are numbered 1..n-1 in a hidden order

    A subclass sets `messages` and overrides `start`, `speak` and `hear`. The rest is optional:

        messages        the kinds of message, as NamedTuple classes. A field is a whole number, a
                        bool, an enum member, or a tuple of these. Each costs a word, or more if
                        it does not fit in one
        max_words       the most words in a message; None lifts the limit
        paced           True: under a cap, the network spreads a step over enough rounds.
                        False: a step is one round, and the node must respect the cap itself
        properties      each a `Property` that must always be true
        cases           each a `Property` that a thorough search should see true at least once
        most_steps, most_messages    each a `Bound`
        tallies         for the trace: the name and meaning of each number that `tally` returns
        silent_crashes  False declares that `check` need crash only nodes that are speaking. That
                        is sound if every node speaks in the step in which it halts, no property
                        turns false for want of a node, and a later crash never makes a run
                        cheaper. Like `fingerprint`, it does not pass to a subclass with methods
                        or properties of its own

    >>> from typing import NamedTuple
    >>> from ftgr_mpi import realize
    >>> class Hello(NamedTuple):
    ...     number: int
    ...     degree: int
    >>> class Trusting(Node):
    ...     messages = (Hello,)
    ...     def speak(self, step):
    ...         return Hello(self.number, self.degree)
    ...     def hear(self, step, inbox):
    ...         self.decide({self.number: self.degree} | dict(hello for _, hello in inbox))
    >>> realize([1, 2, 1], protocol=Trusting).edges.tolist()
    [[1, 2], [2, 3]]
    """

    messages: ClassVar[Sequence[type]] = ()
    max_words: ClassVar[int | None] = 3
    paced: ClassVar[bool] = True
    properties: ClassVar[Sequence[Property]] = ()
    cases: ClassVar[Sequence[Property]] = ()
    most_steps: ClassVar[Bound | None] = None
    most_messages: ClassVar[Bound | None] = None
    tallies: ClassVar[Mapping[str, str]] = {}
    silent_crashes: ClassVar[bool] = True

    __view: dict[int, int] | None = None

    def __init__(
        self, number: int, n: int, degree: int, capacity: int | None = None, knowledge: str = "kt1"
    ) -> None:
        self.number = number
        self.n = n
        self.degree = degree
        self.capacity = capacity
        self.knowledge = knowledge

    def start(self) -> None:
        """Set up the state, before step 1."""

    def speak(self, step: int) -> Any:
        """A message to broadcast, a dictionary of {link: message}, or None. Steps count from 1."""
        return None

    def hear(self, step: int, inbox: list[tuple[int, Any]]) -> None:
        """End a step with its (link, message) pairs, lowest link first. There may be none.

        Messages with equal fields are equal as tuples, so tell kinds apart with `isinstance`.
        """

    def decide(self, degrees: Mapping[int, int]) -> None:
        """Output D', the agreed degrees, as {number: degree}. The node halts as the step ends."""
        try:
            view = dict(zip(map(index, degrees), map(index, degrees.values()), strict=True))
        except (AttributeError, TypeError):
            raise TypeError(f"decide takes {{number: degree}}, not {quoted(degrees)}") from None
        if view and not 1 <= min(view) <= max(view) <= self.n:
            raise ValueError(f"decide takes the numbers 1..{self.n} as keys: {quoted(view)}")
        if view and not -(2**63) <= min(view.values()) <= max(view.values()) < 2**63:
            raise ValueError(f"decide takes degrees of at most 64 bits: {quoted(view)}")
        self.__view = view

    def decision(self) -> dict[int, int] | None:
        """What the node passed to `decide`, if it has called it."""
        return self.__view

    @staticmethod
    def step_limit(n: int) -> int:
        """After this step, a node that still runs is taken never to halt.

        Unless this is overridden, the limit is at least twice what `most_steps` allows.
        """
        return 10 * n + 10

    def leads(self) -> bool:
        """Whether it has just spoken as the leader. Adversaries aim at it, and reports show it."""
        return False

    def tally(self) -> Sequence[int]:
        """A number for each of `tallies`. The trace has their sums over the running nodes."""
        return ()

    def fingerprint(self) -> Any:
        """The state that `check` compares: by default all of it.

        Narrowing it makes the search smaller. It must keep all that can still affect what the node
        says or decides, or what a property says of it. A subclass with methods or properties of
        its own is compared whole, unless it says `fingerprint = Parent.fingerprint`.
        """
        return self

    def describe(self, name: Callable[[int], str]) -> dict[str, str]:
        """The state in words for the report, by heading. `name` gives the ID of a node number."""
        given = vars(Node(0, 0, 0))
        held: Any = object.__getstate__(self)  # with slots, a pair of dictionaries
        state = (held if isinstance(held, dict) else held[0] | held[1]).items()
        return {key: shown(value) for key, value in state if key not in given and key[0] != "_"}

    @staticmethod
    def tell(message: Any, name: Callable[[int], str]) -> str:
        """A message in words. `name` gives the ID of a node number."""
        fields = ", ".join(f"{key}={value}" for key, value in message._asdict().items())
        return kind_name(type(message)) + (f"({fields})" if fields else "")


def shown(value: object) -> str:
    """Sets and dictionaries come sorted, so that equal ones look alike."""
    with suppress(TypeError):
        if isinstance(value, dict):
            return repr(dict(sorted(value.items())))
        if isinstance(value, set | frozenset):
            return f"{{{repr(sorted(value))[1:-1]}}}"
    return repr(value)
