"""The protocol of poll.h5 and split.h5."""

from enum import Enum
from typing import NamedTuple

from ftgr_mpi import Node


class Colour(Enum):
    RED = 0
    BLUE = 1


class Ballots(NamedTuple):
    known: dict


class Poll(Node):
    """Each node draws a colour, and all pass on every colour that they know."""

    steps = 1
    messages = (Ballots,)
    max_words = None

    @classmethod
    def requirements(cls, inputs, outputs):
        return {
            "agreement": all(output == outputs[min(outputs)] for output in outputs.values()),
            "own vote": all(node in output[1].known for node, output in outputs.items()),
        }

    def start(self):
        self.known = {self.number: self.random.choice(list(Colour))}

    def speak(self, step):
        return Ballots(self.known)

    def hear(self, step, inbox):
        for _, message in inbox:
            self.known |= message.known
        if step == self.steps:
            self.decide(("poll", Ballots(self.known), frozenset(self.known.values()), None))
