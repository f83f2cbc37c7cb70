"""Random search, for sizes beyond the exhaustive one and for the NCC."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise
from random import Random

from ftgr_mpi.base import seeded
from ftgr_mpi.base.errors import Interrupted
from ftgr_mpi.checking.findings import Findings, Sample
from ftgr_mpi.checking.properties import Subject, try_strategy
from ftgr_mpi.crashes.faults import Fault, Outlook, Reach, Strategy
from ftgr_mpi.parallel.world import World
from ftgr_mpi.protocols.paper.messages import OPENING_STEPS

DEFAULT_RUNS = 2000
_BATCH = 240  # runs between looks at the findings, whatever the number of ranks
_STYLES = ("nobody", "next", "one", "last", "all but one", "half")


def search(
    subject: Subject,
    runs: int,
    seed: int,
    world: World,
    progress: Callable[[int], None] = lambda runs: None,
    should_stop: Callable[[], bool] = lambda: False,
) -> Findings:
    """Collective. Run i depends on (seed, i) alone, so the ranks do not change the findings."""
    findings = Findings("random")

    def attempt(index: int) -> tuple[int, Sample]:
        strategy = hunter(subject, Random(seeded.key(seed, index)))

        def strike(outlook: Outlook) -> Iterable[Fault]:
            if should_stop():
                raise Interrupted(f"interrupted after {findings.explored:,} runs with no verdict")
            return strategy(outlook) if index else ()

        return index, Sample.of(try_strategy(subject, strike))

    # Run 0 has no crashes and goes first, alone: it is by far the quickest.
    batch = _affordable(_BATCH, subject)
    for first, stop in pairwise([0, *range(1, runs, batch), runs]):
        attempts = map(attempt, range(first + world.rank, stop, world.size))
        ours: list[tuple[int, Sample]] = world.on_each(partial(list, attempts))
        for _, sample in sorted(pair for pairs in world.collect(ours) for pair in pairs):
            findings.note_sample(sample)
        progress(findings.explored)
        if findings.is_decided:
            break
    findings.finished = findings.explored == runs
    return findings


def default_runs(subject: Subject) -> int:
    return _affordable(DEFAULT_RUNS, subject)


def _affordable(runs: int, subject: Subject) -> int:
    """Fewer runs on a large clique, where each costs at least n²."""
    return max(8, min(runs, runs * 32**2 // subject.network.n**2))


def hunter(subject: Subject, dice: Random) -> Strategy:
    """Splits some views in the opening, then goes for the active nodes.

    Failures need several like crashes in a row, so each run keeps to a habit of its own.
    """
    n = subject.network.n
    left = dice.choice([subject.faults, dice.randint(0, subject.faults)])
    in_opening = min(left, dice.choice([1, 1, 2, dice.randint(0, left)]))
    pool = dice.choice(
        [range(1, n + 1), range(n - in_opening + 1, n + 1), range(1, in_opening + 1)]
    )
    opening = {node: dice.choice([1, 1, 2]) for node in dice.sample(pool, in_opening)}
    left -= in_opening
    eagerness, habit = dice.choice([0.2, 0.5, 1.0, 1.0]), dice.choice(_STYLES)

    def crash(node: int, outlook: Outlook, style: str) -> Fault:
        others = [other for other in outlook.running.nonzero()[0].tolist() if other != node]
        anyone = dice.sample(others, min(1, len(others)))
        reached = {
            "nobody": [],
            "next": [other for other in others if other > node][:1],
            "one": anyone,
            "last": others[-1:],
            "all but one": [other for other in others if other not in anyone],
            "half": [other for other in others if dice.random() < 0.5],
        }[style]
        # In the NCC, only a crash in the step's first round can hide the message from a group.
        when = dice.choice([outlook.rounds[0], dice.choice(outlook.rounds)])
        return Fault(node, when, Reach.of_nodes(reached))

    def strike(outlook: Outlook) -> list[Fault]:
        nonlocal left
        if outlook.step <= OPENING_STEPS:
            victims = [node for node, step in opening.items() if step == outlook.step]
            return [crash(node, outlook, dice.choice(_STYLES)) for node in victims]
        speakers, is_aimed = outlook.senders.tolist(), dice.random() < 0.95
        targets = speakers if is_aimed else outlook.running.nonzero()[0].tolist()
        if not left or not targets or dice.random() >= eagerness:
            return []
        victims = dice.sample(targets, dice.randint(1, min(left, len(speakers) or 1, len(targets))))
        left -= len(victims)
        style = habit if dice.random() < 0.85 else dice.choice(_STYLES)
        return [crash(node, outlook, style) for node in victims]

    return strike
