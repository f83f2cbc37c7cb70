"""The sum of all inputs, in O(log n) rounds of the NCC. It does not survive a crash."""

from typing import NamedTuple

from ftgr_mpi import Bound, Node


class Sum(NamedTuple):
    value: int


class HypercubeSum(Node):
    """The first 2**d nodes are the corners of a hypercube, with d as large as n allows.

    In step 1, each other node hands its input to a corner. In each of the next d steps, the corners
    swap their sums along one dimension, and add them. In the last step, they hand the total back.
    """

    messages = (Sum,)
    paced = False  # one message a round is within any cap
    most_steps = Bound("log2(n)+2", lambda n, f: n.bit_length() + 1)

    @classmethod
    def requirements(cls, inputs, outputs):
        return {"sum": set(outputs.values()) == {sum(inputs.values())}}

    def start(self):
        self.total = self.degree
        self.corners = 1 << (self.n.bit_length() - 1)
        self.last_step = self.n.bit_length() + 1

    def speak(self, step):
        position = self.number - 1
        if position >= self.corners:
            return {self.number - self.corners: Sum(self.total)} if step == 1 else None
        if 1 < step < self.last_step:
            return {(position ^ (1 << (step - 2))) + 1: Sum(self.total)}
        if step == self.last_step and self.number + self.corners <= self.n:
            return {self.number + self.corners: Sum(self.total)}
        return None

    def hear(self, step, inbox):
        for _, message in inbox:
            self.total = message.value if step == self.last_step else self.total + message.value
        if step == self.last_step:
            self.decide(self.total)
