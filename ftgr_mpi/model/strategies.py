"""The named adversaries, for any protocol. A protocol may bring sharper ones of the same names.

Each is a pure function of the network, F and the seed.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from heapq import merge
from itertools import islice
from random import Random
from typing import TypeAlias

from ftgr_mpi.base.node_sets import Nodes
from ftgr_mpi.model.faults import AdversaryView, Fault, Reach, Strategy, compact
from ftgr_mpi.model.network import Network

StrategyMaker: TypeAlias = Callable[[Network, int, int], Strategy]


class Scheduled:
    """Follows a schedule that was fixed beforehand."""

    def __init__(self, network: Network, faults: Iterable[Fault]) -> None:
        self.faults = compact(faults)
        self.by_step: dict[int, list[Fault]] = defaultdict(list)
        for fault in self.faults:
            self.by_step[network.step_of(fault.round)].append(fault)

    def __call__(self, adversary_view: AdversaryView) -> Sequence[Fault]:
        return self.by_step.get(adversary_view.step, ())


def early(network: Network, faults: int, seed: int) -> Strategy:
    """Seeded nodes crash in round 1, each reaching a seeded half."""
    victims, half = Random(seed).sample(range(1, network.n + 1), faults), Reach.of_sample(0.5, seed)
    return Scheduled(network, (Fault(node, 1, half) for node in victims))


def slowest(network: Network, faults: int, seed: int) -> Strategy:
    """Node i crashes as step i begins, reaching only the next: no step is ever clean."""
    return Scheduled(
        network,
        (
            Fault(node, network.rounds_of(node).start, Reach.of_nodes([node + 1]))
            for node in range(1, faults + 1)
        ),
    )


def random(network: Network, faults: int, seed: int, last_word: type | None = None) -> Strategy:
    """In each step a seeded half of the remaining victims crash, each reaching a seeded subset.

    A victim that is about to halt, as its `last_word` shows, crashes at once.
    """
    generator = Random(seed)
    victims = generator.sample(range(1, network.n + 1), faults)

    def strike(adversary_view: AdversaryView) -> list[Fault]:
        due = {*victims[len(victims) // 2 :], *saying(last_word, adversary_view, victims)}
        victims[:] = [node for node in victims if node not in due]
        return [crash_at_random(node, adversary_view, generator, seed) for node in sorted(due)]

    return strike


def leader(network: Network, faults: int, seed: int, last_word: type | None = None) -> Strategy:
    """Half of the crashes split the views in round 1. Then each step's leader is cut off.

    Where no node says that it leads, the lowest speaker is taken for the leader. Once that one
    says its `last_word`, the rest of the crashes fall on the lowest who do.
    """
    generator, half = Random(seed), Reach.of_sample(0.5, seed)
    kills = faults // 2
    splitters = generator.sample(range(kills + 2, network.n + 1), faults - kills)

    def strike(adversary_view: AdversaryView) -> list[Fault]:
        nonlocal kills
        if adversary_view.step == 1:
            return [Fault(node, 1, half) for node in splitters]
        if not kills or not adversary_view.batches:
            return []
        batch = max(adversary_view.batches, key=lambda batch: batch.leads)
        victims = [batch.senders.start]
        if type(batch.message) is last_word:
            victims = list(islice(merge(*_speakers(last_word, adversary_view)), kills))
        kills -= len(victims)
        return [Fault(node, generator.choice(adversary_view.rounds), half) for node in victims]

    return strike


def crash_at_random(
    node: int, adversary_view: AdversaryView, generator: Random, seed: int
) -> Fault:
    return Fault(
        node,
        generator.choice(adversary_view.rounds),
        Reach.of_sample(generator.randint(0, 16) / 16, seed),
    )


def saying(kind: type | None, adversary_view: AdversaryView, nodes: list[int]) -> list[int]:
    """Those of the nodes that are about to send a message of this kind."""
    parts = _speakers(kind, adversary_view)
    return [node for node in nodes if any(node in part for part in parts)] if parts else []


def _speakers(kind: type | None, adversary_view: AdversaryView) -> list[Nodes]:
    return [batch.senders for batch in adversary_view.batches if type(batch.message) is kind]


STRATEGIES: dict[str, StrategyMaker] = {
    "random": random,
    "early": early,
    "leader": leader,
    "slowest": slowest,
}
