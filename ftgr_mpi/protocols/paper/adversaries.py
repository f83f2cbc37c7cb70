"""The named adversaries, aimed at this protocol."""

from collections import defaultdict
from random import Random

from ftgr_mpi.model.faults import NOBODY, AdversaryView, Fault, Reach, Strategy
from ftgr_mpi.model.network import Network
from ftgr_mpi.model.strategies import STRATEGIES, Scheduled, crash_at_random, saying
from ftgr_mpi.protocols.paper.node import OPENING_STEPS, AllOkay


def slowest(network: Network, faults: int, seed: int) -> Strategy:
    """The first nodes in line fall silent after one hello: each costs a timeout and an entry."""
    second_hello = network.rounds_of(2).start
    return Scheduled(network, [Fault(1, second_hello, NOBODY, faults)] if faults else [])


def random(network: Network, faults: int, seed: int) -> Strategy:
    """Seeded victims, rounds and subsets, over the whole run.

    Only crashes in the opening make a run long, so a third of the victims go there. The rest are
    spread over the steps that those cause. One who would halt before its time crashes as it exits.
    """
    generator = Random(seed)
    victims = generator.sample(range(1, network.n + 1), faults)
    opening = [generator.randint(1, OPENING_STEPS) for _ in range(-(-faults // 3))]
    # An entry takes two steps, and the active node misses a second hello half of the time.
    last_step = 2 * opening.count(1) + opening.count(2) + OPENING_STEPS + 2
    steps = opening + [
        generator.randint(OPENING_STEPS + 1, last_step) for _ in victims[len(opening) :]
    ]
    due = defaultdict(list)
    for victim, step in zip(victims, steps, strict=True):
        due[step].append(victim)

    def strike(adversary_view: AdversaryView) -> list[Fault]:
        now = {*due.pop(adversary_view.step, ()), *saying(AllOkay, adversary_view, victims)}
        return [crash_at_random(node, adversary_view, generator, seed) for node in sorted(now)]

    return strike


def leader(network: Network, faults: int, seed: int) -> Strategy:
    """Half of the crashes split the views in round 1. The rest cut active nodes off mid-word."""
    generator, half = Random(seed), Reach.of_sample(0.5, seed)
    kills = faults // 2
    # The splitters stand far enough back in the line never to have been active themselves.
    splitters = generator.sample(range(kills + 2, network.n + 1), faults - kills)
    spared = 0  # the active node that was let through once, to be cut off at the repeat

    def strike(adversary_view: AdversaryView) -> list[Fault]:
        nonlocal kills, spared
        if adversary_view.step == 1:
            return [Fault(node, 1, half) for node in splitters]
        if adversary_view.step <= OPENING_STEPS or not kills or not adversary_view.batches:
            return []
        batch = adversary_view.batches[0]
        speaker = batch.senders.start
        will_repeat = speaker != spared and not isinstance(batch.message, AllOkay)
        if will_repeat and generator.random() < 0.5:
            spared = speaker
            return []
        kills -= 1
        return [Fault(speaker, generator.choice(adversary_view.rounds), half)]

    return strike


ADVERSARIES = STRATEGIES | {"random": random, "leader": leader, "slowest": slowest}
