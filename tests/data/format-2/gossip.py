"""The protocol of own.h5."""

from itertools import chain
from typing import ClassVar, NamedTuple

from ftgr_mpi import Node


class News(NamedTuple):
    pairs: tuple


class Gossip(Node):
    """All tell all that they know, for three steps."""

    messages = (News,)
    max_words = None
    tallies: ClassVar = {"known": "Degrees that the running nodes know"}

    def start(self):
        self.known = {self.number: self.degree}

    def speak(self, step):
        return News(tuple(chain(*sorted(self.known.items()))))

    def hear(self, step, inbox):
        for _, (pairs,) in inbox:
            self.known.update(zip(pairs[::2], pairs[1::2], strict=True))
        if step == 3:
            self.decide(self.known)

    def tally(self):
        return (len(self.known),)
