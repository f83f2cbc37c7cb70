"""The four things that a node can say, and the constants that both forms share."""

from enum import IntEnum
from typing import NamedTuple

OPENING_STEPS = 2
PATIENCE = 3  # steps of silence granted to each node ahead in the line


class Kind(IntEnum):
    HELLO = 0  # "I am `subject`, and this is my degree"
    FAULTY = 1  # "`subject` crashed; keep it, with this degree"
    SMITE = 2  # "`subject` crashed; drop it"
    ALL_OKAY = 3

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", "-")

    @property
    def plain_word(self) -> str:
        """The label, but with an entry named by what it does to D'."""
        return {Kind.FAULTY: "keep", Kind.SMITE: "drop"}.get(self, self.label)


class Message(NamedTuple):
    kind: Kind
    subject: int = 0
    degree: int = 0
    signer: int = 0  # the announcer of an entry; sent only under KT0, where links are anonymous


KIND, SUBJECT, DEGREE, SIGNER = range(4)  # the columns of a payload


def layout(signed: bool) -> list[tuple[bool, ...]]:
    """For each kind, whether it carries a subject, a degree and (KT0 only) a signer."""
    carried = [(True, True, False), (True, True, True), (True, False, True), (False, False, False)]
    return [fields if signed else fields[:-1] for fields in carried]


def payload_width(signed: bool) -> int:
    return SIGNER + 1 if signed else SIGNER


def step_limit(n: int) -> int:
    """When to call a run endless: about twice what any schedule should need."""
    return 10 * n + 10
