"""A protocol's nodes on a network, one point-to-point message at a time.

It shares no delivery code with the engine, so that each can be held against the other.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from ftgr_mpi.hosting.caller import Caller
from ftgr_mpi.model.draws import SeededDraws
from ftgr_mpi.model.faults import AdversaryView, Fault, Strategy, singly
from ftgr_mpi.model.judging import last_step
from ftgr_mpi.model.messages import Message, MessageBatch
from ftgr_mpi.model.network import Rules
from ftgr_mpi.model.node import Node, has_decided
from ftgr_mpi.model.parameters import parameters_set
from ftgr_mpi.model.protocol import Protocol
from ftgr_mpi.model.values import fresh_copy


@dataclass
class RoundLog:
    number: int
    sent: dict[int, dict[int, Message]]  # for each sender, by receiver
    arrivals: dict[int, int]  # for each receiver, before drops
    dropped: int
    faults: list[Fault]

    @property
    def messages(self) -> int:
        return sum(map(len, self.sent.values()))


@dataclass
class StepLog:
    number: int
    said: dict[int, list[MessageBatch]]  # by sender
    rounds: list[RoundLog] = field(default_factory=list)

    @property
    def faults(self) -> list[Fault]:
        return [fault for log in self.rounds for fault in log.faults]

    @property
    def leaders(self) -> list[int]:
        return [sender for sender, batches in self.said.items() if batches[0].leads]

    def reached(self, sender: int) -> list[int]:
        return sorted(node for log in self.rounds for node in log.sent.get(sender, ()))


class Simulation:
    def __init__(self, node_type: type[Node], rules: Rules, degrees: Sequence[int]) -> None:
        self.network = rules.network
        self.caller = Caller(node_type, rules)
        self.draws = SeededDraws(rules.seed, rules.draws, record=True)
        self._degrees = degrees
        self.nodes: dict[int, Node] = {}
        self.running: set[int] = set()
        self.faults: list[Fault] = []  # one for each node
        self.on_air: dict[
            int, tuple[list[MessageBatch], int]
        ] = {}  # with the round that each began in
        self.heard: dict[int, list[tuple[int, Message]]] = {}  # each node's inbox of the last step
        self._inboxes: defaultdict[int, dict[int, Message]] = defaultdict(dict)

    @staticmethod
    def of(protocol: Protocol, rules: Rules, degrees: Sequence[int]) -> "Simulation":
        simulation: Simulation = (protocol.simulation or Simulation)(protocol.node, rules, degrees)
        return simulation

    def start(self) -> None:
        """Make the nodes. `play` does so if that has not been done."""
        with self._calling_nodes():
            for number, degree in enumerate(self._degrees, 1):
                self.nodes[number] = self.caller.start(number, degree)
                self.running.add(number)

    def play(
        self, strategy: Strategy, on_spoken: Callable[[StepLog], None] = lambda step: None
    ) -> Iterator[StepLog]:
        """Yield after each step, until no node runs or the protocol's step limit is reached."""
        if not self.nodes:
            self.start()
        for step in range(1, last_step(self.caller.node_type, self.network.n) + 1):
            if not self.running:
                return
            with self._calling_nodes():
                log = self._speak(step)
            on_spoken(log)
            rounds = self.network.rounds_of(step)
            wanted = singly(strategy(self._adversary_view(log, rounds)))
            faults = [fault for fault in wanted if fault.node in self.running]
            for number in rounds:
                due = {fault.node: fault for fault in faults if fault.round == number}
                log.rounds.append(self._transmit(number, due))
            with self._calling_nodes():
                self._hear(step, rounds)
            yield log

    def survivors(self) -> dict[int, Node]:
        crashed = {fault.node for fault in self.faults}
        return {number: node for number, node in self.nodes.items() if number not in crashed}

    def deliver(self, sender: int, receiver: int, message: Message, round_number: int) -> None:
        self._inboxes[receiver][sender] = message

    @contextmanager
    def _calling_nodes(self) -> Iterator[None]:
        with parameters_set(self.caller.node_type), self.draws.active():
            yield

    def _speak(self, step: int) -> StepLog:
        said = {}
        for number in sorted(self.running - self.on_air.keys()):
            if batches := self.caller.speak(number, self.nodes[number], step):
                said[number] = batches
                self.on_air[number] = batches, self.network.rounds_of(step).start
        return StepLog(step, said)

    def _adversary_view(self, log: StepLog, rounds: range) -> AdversaryView:
        running = np.zeros(self.network.n + 1, dtype=np.bool_)
        running[list(self.running)] = True
        return AdversaryView(
            log.number, rounds, running, [v for each in log.said.values() for v in each]
        )

    def _transmit(self, number: int, faults: dict[int, Fault]) -> RoundLog:
        network = self.network
        log = RoundLog(number, {}, defaultdict(int), 0, sorted(faults.values()))
        for sender, (batches, began) in sorted(self.on_air.items()):
            if sender not in self.running or number >= began + network.rounds_per_step:
                continue
            group = ((sender - 1) // network.group_size + number - began) % network.rounds_per_step
            audience = range(1, network.n + 1)[group * network.group_size :][: network.group_size]
            sent = addressed(batches, audience)
            if sender in faults:
                sent = {to: sent[to] for to in faults[sender].reached(network.n) if to in sent}
            log.sent[sender] = sent
            for receiver, message in sent.items():
                log.arrivals[receiver] += 1
                if network.capacity is not None and log.arrivals[receiver] > network.capacity:
                    log.dropped += 1
                else:
                    self.deliver(sender, receiver, message, number)
        self.running -= faults.keys()
        self.faults += log.faults
        return log

    def _hear(self, step: int, rounds: range) -> None:
        self.heard = {}
        self.on_air = {node: on for node, on in self.on_air.items() if on[1] > rounds.start}
        for number in sorted(self.running - self.on_air.keys()):
            heard = self._inboxes[number]
            if self.caller.peers:
                peers = enumerate(self.caller.peers(number).tolist())
                heard = {link: heard[peer] for link, peer in peers if peer in heard}
            self.heard[number] = sorted(heard.items())
            self.caller.hear(self.nodes[number], step, _own_copy(self.heard[number]))
            if has_decided(self.nodes[number]):
                self.running.remove(number)
        self._inboxes.clear()


def _own_copy(inbox: list[tuple[int, Message]]) -> list[tuple[int, Message]]:
    """An inbox that a node may change, without changing what we log or what other nodes hear."""
    return [(link, fresh_copy(message)) for link, message in inbox]


def addressed(batches: Sequence[MessageBatch], audience: range) -> dict[int, Message]:
    """One node's messages for those in an audience, by receiver."""
    sent = {}
    for batch in batches:
        if batch.receivers is None:
            sent = dict.fromkeys(audience, batch.message)
            sent.pop(batch.senders.start, None)
        else:
            pairs = zip(batch.receivers.tolist(), batch.messages(), strict=True)
            sent |= {receiver: message for receiver, message in pairs if receiver in audience}
    return sent
