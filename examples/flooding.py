"""Early-stopping flooding: right under any crashes, at the price of long messages."""

from typing import NamedTuple

from ftgr_mpi import Bound, Node, Property


class Known(NamedTuple):
    numbers: tuple
    degrees: tuple
    is_last: int


def sure_knows_all(step, nodes):
    return all(v.known.keys() <= sure.known.keys() for sure in nodes if sure.is_sure for v in nodes)


class Flooding(Node):
    """Repeat all that you know, until a step shows no new crash. Then say it once more."""

    messages = (Known,)
    max_words = None  # a message holds up to n degrees
    most_steps = Bound("f+2", lambda n, f: f + 2)
    properties = (Property("sure", "nobody knows more than a node that is sure", sure_knows_all),)

    def start(self):
        self.known = {self.number: self.degree}
        self.heard = self.n - 1  # how many others spoke in the step before
        self.is_sure = False

    def speak(self, step):
        return Known(tuple(self.known), tuple(self.known.values()), self.is_sure)

    def hear(self, step, inbox):
        if self.is_sure:
            self.decide(self.known)
            return
        for _, message in inbox:
            self.known.update(zip(message.numbers, message.degrees, strict=True))
        self.known = dict(sorted(self.known.items()))  # one order, so fewer states to check
        self.is_sure = len(inbox) == self.heard or any(message.is_last for _, message in inbox)
        self.heard = len(inbox)
