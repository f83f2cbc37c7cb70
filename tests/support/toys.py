"""Small protocols that have nothing to do with graphs, to run on the unchanged engine."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ftgr_mpi.crashes.strategies import scheduled
from ftgr_mpi.engine.loop import Engine, Rules
from ftgr_mpi.engine.referee import Referee
from ftgr_mpi.interface.block import Speech


@dataclass
class Shout:
    """Each node sends its input once, to the range that `to` names or else to all, and halts."""

    to: Callable | None = None
    words: int = 1
    step_limit: int = 3

    @property
    def layout(self):
        return [[True] * self.words]

    def host(self, span, inputs):
        return Shouters(self, span, inputs)


class Shouters:
    def __init__(self, algorithm, span, inputs):
        self.algorithm, self.span, self.inputs = algorithm, span, inputs
        self.running = set(span.nodes().tolist())
        self.heard = {}
        self.inbox = None

    def speak(self, step):
        senders, to = self.span.nodes(), self.algorithm.to
        payloads = np.column_stack([senders * 0] + [self.inputs] * self.algorithm.words)
        return Speech(senders, payloads, to and np.array([to(node) for node in senders]))

    def stop(self, nodes):
        self.running -= set(nodes.tolist())

    def hear(self, step, inbox):
        self.inbox = inbox
        self.heard = {node: [] for node in self.running}
        if inbox:
            for row, value in enumerate(inbox.payloads[:, 1].tolist()):
                audience = inbox.audiences.get(row, self.span.everyone())
                for node in self.running.intersection(self.span.members(audience).tolist()):
                    if value != self.inputs[node - self.span.start]:
                        self.heard[node].append(value)
        return np.array(sorted(self.running), dtype=np.int64)

    def census(self):
        return []


def shout(world, network, algorithm, faults=(), ports=None, word=8):
    """Node j's input is 100 + j. Returns who heard which nodes, the windows, and this block."""
    engine = Engine(world, Rules(network, word, ports), algorithm, np.arange(network.n) + 101)
    windows = []
    referee = Referee(network.n, scheduled(network, faults)) if world.is_root else None
    engine.run(referee, windows.append)
    blocks = world.collect(engine.block.heard)
    heard = {node: sorted(v - 100 for v in got) for part in blocks for node, got in part.items()}
    return heard, world.share(windows), engine.block
