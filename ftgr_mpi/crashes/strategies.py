"""The built-in adversaries. Each is a pure function of the network, F and the seed."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from random import Random

import numpy as np

from ftgr_mpi.crashes.faults import NOBODY, Fault, Outlook, Reach, Strategy
from ftgr_mpi.network.models import Network
from ftgr_mpi.protocols.paper.messages import KIND, OPENING_STEPS, Kind


def scheduled(network: Network, faults: Iterable[Fault]) -> Strategy:
    """Follow a schedule that was fixed beforehand."""
    by_step = defaultdict(list)
    for fault in faults:
        by_step[network.step_of(fault.round)].append(fault)
    return lambda outlook: by_step.get(outlook.step, ())


def early(network: Network, faults: int, seed: int) -> Strategy:
    """Seeded nodes crash in round 1, each reaching a seeded half."""
    victims = Random(seed).sample(range(1, network.n + 1), faults)
    return scheduled(network, (Fault(node, 1, Reach.of_sample(0.5, seed)) for node in victims))


def slowest(network: Network, faults: int, seed: int) -> Strategy:
    """The first nodes in line fall silent after one hello: each costs a timeout and an entry."""
    second_hello = network.rounds_of(2).start
    return scheduled(network, (Fault(node, second_hello, NOBODY) for node in range(1, faults + 1)))


def random(network: Network, faults: int, seed: int) -> Strategy:
    """Seeded victims, rounds and subsets, over the whole run.

    Only crashes in the opening make a run long, so a third of the victims go there. The rest are
    spread over the steps that those cause. One who would halt before its time crashes as it exits.
    """
    dice = Random(seed)
    victims = dice.sample(range(1, network.n + 1), faults)
    opening = [dice.randint(1, OPENING_STEPS) for _ in range(-(-faults // 3))]
    # An entry takes two steps, and the active node misses a second hello half of the time.
    last_step = 2 * opening.count(1) + opening.count(2) + OPENING_STEPS + 2
    steps = opening + [dice.randint(OPENING_STEPS + 1, last_step) for _ in victims[len(opening) :]]
    due = defaultdict(list)
    for victim, step in zip(victims, steps, strict=True):
        due[step].append(victim)
    marked = np.zeros(network.n + 1, dtype=np.bool_)
    marked[victims] = True

    def strike(outlook: Outlook) -> list[Fault]:
        exiting = outlook.senders[outlook.payloads[:, KIND] == Kind.ALL_OKAY]
        now = {*due.pop(outlook.step, ()), *exiting[marked[exiting]].tolist()}
        return [
            Fault(
                node, dice.choice(outlook.rounds), Reach.of_sample(dice.randint(0, 16) / 16, seed)
            )
            for node in sorted(now)
        ]

    return strike


def leader(network: Network, faults: int, seed: int) -> Strategy:
    """Half of the crashes split the views in round 1. The rest cut active nodes off mid-word."""
    dice = Random(seed)
    kills = faults // 2
    # The splitters stand far enough back in the line never to have been active themselves.
    splitters = dice.sample(range(kills + 2, network.n + 1), faults - kills)
    spared = 0  # the active node that was let through once, to be cut off at the repeat

    def strike(outlook: Outlook) -> list[Fault]:
        nonlocal kills, spared
        if outlook.step == 1:
            return [Fault(node, 1, Reach.of_sample(0.5, seed)) for node in splitters]
        if outlook.step <= OPENING_STEPS or not kills or not outlook.senders.size:
            return []
        speaker = int(outlook.senders[0])
        will_repeat = speaker != spared and outlook.payloads[0, KIND] != Kind.ALL_OKAY
        if will_repeat and dice.random() < 0.5:
            spared = speaker
            return []
        kills -= 1
        return [Fault(speaker, dice.choice(outlook.rounds), Reach.of_sample(0.5, seed))]

    return strike


STRATEGIES: dict[str, Callable[[Network, int, int], Strategy]] = {
    "random": random,
    "early": early,
    "leader": leader,
    "slowest": slowest,
}
