"""The least that a protocol can be. One crash breaks it."""

from typing import NamedTuple

from ftgr_mpi import Node


class Hello(NamedTuple):
    number: int
    degree: int


class Trusting(Node):
    messages = (Hello,)

    def start(self):
        self.known = {self.number: self.degree}

    def speak(self, step):
        return Hello(self.number, self.degree)

    def hear(self, step, inbox):
        self.known |= {hello.number: hello.degree for _, hello in inbox}
        self.decide(self.known)
