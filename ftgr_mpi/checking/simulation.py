"""The specification's nodes on a network, one point-to-point message at a time.

It shares no delivery code with the engine, so that each can be held against the other.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ftgr_mpi.crashes.faults import Fault, Outlook, Strategy
from ftgr_mpi.network.models import Network
from ftgr_mpi.network.ports import Ports
from ftgr_mpi.protocols.paper.messages import Message, step_limit
from ftgr_mpi.protocols.paper.node import Node, Role


@dataclass
class RoundLog:
    number: int
    sent: dict[int, list[int]]  # the receivers, for each sender
    arrivals: dict[int, int]  # for each receiver, before drops
    dropped: int
    faults: list[Fault]

    @property
    def messages(self) -> int:
        return sum(map(len, self.sent.values()))


@dataclass
class StepLog:
    number: int
    said: dict[int, Message]
    active: list[int]  # those who spoke as the active node
    rounds: list[RoundLog] = field(default_factory=list)

    @property
    def faults(self) -> list[Fault]:
        return [fault for log in self.rounds for fault in log.faults]

    def reached(self, sender: int) -> list[int]:
        return sorted(node for log in self.rounds for node in log.sent.get(sender, ()))


class Simulation:
    def __init__(
        self,
        network: Network,
        degrees: Sequence[int],
        node_type: type[Node] = Node,
        ports: Ports | None = None,
    ) -> None:
        self.network = network
        self.nodes = {
            number: node_type(number, network.n, degree, signs=ports is not None)
            for number, degree in enumerate(degrees, 1)
        }
        self.running = set(self.nodes)
        self.faults: list[Fault] = []
        self.on_air: dict[int, tuple[Message, int]] = {}  # with the round that each began in
        self._ports = ports
        self._inboxes: defaultdict[int, list[tuple[int, Message]]] = defaultdict(list)

    def play(self, strategy: Strategy) -> Iterator[StepLog]:
        """Yield after each step, until no node runs or the run has plainly gone on too long."""
        for step in range(1, step_limit(self.network.n) + 1):
            if not self.running:
                return
            log = self._speak(step)
            rounds = self.network.rounds_of(step)
            faults = [f for f in strategy(self._outlook(log, rounds)) if f.node in self.running]
            for number in rounds:
                due = {fault.node: fault for fault in faults if fault.round == number}
                log.rounds.append(self._transmit(number, due))
            self._hear(step, rounds)
            yield log

    def survivors(self) -> list[Node]:
        crashed = {fault.node for fault in self.faults}
        return [node for number, node in self.nodes.items() if number not in crashed]

    def deliver(self, sender: int, receiver: int, message: Message, round_number: int) -> None:
        link = int(self._ports.at(receiver, np.array([sender]))[0]) if self._ports else sender
        self._inboxes[receiver].append((link, message))

    def _speak(self, step: int) -> StepLog:
        said = {}
        for number in sorted(self.running - self.on_air.keys()):
            if (message := self.nodes[number].speak(step)) is not None:
                said[number] = message
                self.on_air[number] = message, self.network.rounds_of(step).start
        return StepLog(step, said, [number for number in said if self.nodes[number].took_over])

    def _outlook(self, log: StepLog, rounds: range) -> Outlook:
        running = np.zeros(self.network.n + 1, dtype=np.bool_)
        running[list(self.running)] = True
        senders = np.array(list(log.said), dtype=np.int64)
        payloads = np.array(list(log.said.values()), np.int64).reshape(-1, len(Message._fields))
        return Outlook(log.number, rounds, running, senders, payloads)

    def _transmit(self, number: int, faults: dict[int, Fault]) -> RoundLog:
        network = self.network
        log = RoundLog(number, {}, defaultdict(int), 0, sorted(faults.values()))
        for sender, (message, began) in sorted(self.on_air.items()):
            if sender not in self.running or number >= began + network.rounds_per_step:
                continue
            group = ((sender - 1) // network.group_size + number - began) % network.rounds_per_step
            audience = range(1, network.n + 1)[group * network.group_size :][: network.group_size]
            receivers = [node for node in audience if node != sender]
            if sender in faults:
                receivers = sorted(set(receivers) & set(faults[sender].reached(network.n)))
            log.sent[sender] = receivers
            for receiver in receivers:
                log.arrivals[receiver] += 1
                if network.capacity is not None and log.arrivals[receiver] > network.capacity:
                    log.dropped += 1
                else:
                    self.deliver(sender, receiver, message, number)
        self.running -= faults.keys()
        self.faults += log.faults
        return log

    def _hear(self, step: int, rounds: range) -> None:
        self.on_air = {node: on for node, on in self.on_air.items() if on[1] > rounds.start}
        for number in self.running - self.on_air.keys():
            self.nodes[number].hear(step, sorted(self._inboxes[number]))
            if self.nodes[number].role is Role.HALTED:
                self.running.remove(number)
        self._inboxes.clear()
