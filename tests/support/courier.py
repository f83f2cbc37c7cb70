"""A protocol with its own problem, whose messages hold every kind of field."""

from enum import Enum
from hashlib import sha256
from typing import Any, NamedTuple

from ftgr_mpi import Node


class Colour(Enum):
    RED = "r"
    BLUE = "b"


class Parcel(NamedTuple):
    label: Any
    contents: Any


class Knock(NamedTuple):
    pass


class Courier(Node):
    """It decides on a hash of all that it heard, types included, and it spoils what it hears."""

    messages = (Parcel, Knock)
    max_words = None

    @classmethod
    def requirements(cls, inputs, outputs):
        return {"some": bool(outputs), "none": not outputs}

    def start(self):
        self.heard = ""

    def field(self):
        nested = {1: (None, {Colour.RED: frozenset({self.number, -3})}), (2, True): ()}
        return self.random.choice([0, 1, 300, -2, 2**62, True, None, Colour.BLUE, (1, 2), nested])

    def speak(self, step):
        links = [j for j in range(1, self.n + 1) if j != self.number]
        links = range(1, self.n) if self.knowledge == "kt0" else links
        chosen = self.random.sample(links, self.random.randrange(self.n))
        for_all = Parcel(self.field(), {0: self.field()})
        each = {j: Parcel(self.field(), j) if j % 3 else Knock() for j in chosen}
        return self.random.choice([for_all, each, each, dict.fromkeys(chosen, for_all)])

    def leads(self):
        return self.number % 4 == 3

    def hear(self, step, inbox):
        self.heard = sha256(repr((self.heard, inbox)).encode()).hexdigest()
        for _, message in inbox:
            for field in message:
                if isinstance(field, dict):
                    field.clear()
        if step >= 3 + self.number % 2:
            self.decide((Colour.BLUE, self.heard))
