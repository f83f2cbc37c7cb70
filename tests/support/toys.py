"""Small protocols that use all that a node may do, and agree on nothing."""

from random import Random
from typing import ClassVar, NamedTuple

from ftgr_mpi import Node


class Ping(NamedTuple):
    value: int


class Pong(NamedTuple):
    value: int


class Bag(NamedTuple):
    values: tuple
    extra: int


class Empty(NamedTuple):
    pass


class Babbler(Node):
    """What it says depends on all that it has heard, so any slip in a delivery shows in the end."""

    messages = (Ping, Pong, Bag, Empty)
    max_words = None
    tallies: ClassVar = {"digest": "A hash of all that was heard"}

    def start(self):
        self.memory = self.number

    def speak(self, step):
        generator = Random(self.memory)

        def message():
            bag = Bag(
                tuple(generator.randint(0, self.n) for _ in range(generator.randint(0, 5))), 1
            )
            return generator.choice(
                [Ping(generator.randint(0, self.n)), Pong(1), Ping(1), bag, Empty()]
            )

        links = [j for j in range(1, self.n + 1) if j != self.number]
        links = list(range(1, self.n)) if self.knowledge == "kt0" else links
        most = len(links) if self.paced or not self.capacity else min(self.capacity, len(links))
        chosen = generator.sample(
            links[: generator.choice([most, self.n])], generator.randint(0, most)
        )
        ways = [None, {j: message() for j in chosen}, dict.fromkeys(chosen, message())]
        return generator.choice(ways + [message()] * (most == len(links)))

    def hear(self, step, inbox):
        self.memory = Random(repr((self.memory, inbox))).getrandbits(30)
        if step >= 3 + self.number % 3:
            self.decide({self.number: self.memory})

    def tally(self):
        return (self.memory,)


class UnpacedBabbler(Babbler):
    paced = False


class Pester(Node):
    """Each node writes to node 2 in one round, and outputs whom it heard."""

    messages = (Ping,)
    paced = False

    def speak(self, step):
        return {2: Ping(0)} if self.number != 2 else None

    def hear(self, step, inbox):
        self.decide({link: 0 for link, _ in inbox})
