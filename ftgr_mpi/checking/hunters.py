"""Random adversaries that go where protocols break.

Failures need several like crashes in a row, so each run keeps to a habit of its own.
"""

from random import Random

from ftgr_mpi.base import seeded
from ftgr_mpi.checking.question import Question
from ftgr_mpi.crashes.faults import Fault, Outlook, Reach, Strategy
from ftgr_mpi.interface.node import Node

_OPENING_STEPS = 2
_STYLES = ("nobody", "next", "one", "last", "all but one", "half")


def hunter(question: Question, seed: int, run: int) -> Strategy:
    """Run 0 has no crashes. A protocol with no leader to aim at meets both kinds in turn."""
    if run == 0:
        return lambda outlook: ()
    has_leader = question.protocol.node.leads is not Node.leads
    make = _splitter if has_leader or run % 3 == 0 else _chain
    return make(question, Random(seeded.key(seed, run)))


def _splitter(question: Question, dice: Random) -> Strategy:
    """Splits some views in the first steps, then goes for the nodes that speak."""
    n = question.network.n
    left = dice.choice([question.faults, dice.randint(0, question.faults)])
    in_opening = min(left, dice.choice([1, 1, 2, dice.randint(0, left)]))
    pool = dice.choice(
        [range(1, n + 1), range(n - in_opening + 1, n + 1), range(1, in_opening + 1)]
    )
    opening = {node: dice.choice([1, 1, 2]) for node in dice.sample(pool, in_opening)}
    left -= in_opening
    eagerness, habit = dice.choice([0.2, 0.5, 1.0, 1.0]), dice.choice(_STYLES)

    def strike(outlook: Outlook) -> list[Fault]:
        nonlocal left
        if outlook.step <= _OPENING_STEPS:
            victims = [node for node, step in opening.items() if step == outlook.step]
            return [_crash(node, outlook, dice.choice(_STYLES), dice) for node in victims]
        speakers, is_aimed = outlook.speakers(), dice.random() < 0.95
        targets = speakers if is_aimed else outlook.running.nonzero()[0].tolist()
        if not left or not targets or dice.random() >= eagerness:
            return []
        victims = dice.sample(targets, dice.randint(1, min(left, len(speakers) or 1, len(targets))))
        left -= len(victims)
        style = habit if dice.random() < 0.85 else dice.choice(_STYLES)
        return [_crash(node, outlook, style, dice) for node in victims]

    return strike


def _chain(question: Question, dice: Random) -> Strategy:
    """Passes a secret along: whoever the last crash singled out is the next to crash."""
    left, first_step = question.faults, dice.choice([1, 1, 1, 2, dice.randint(1, 6)])
    habit = dice.choice(["one", "one", "next", *_STYLES])
    steadiness, width = dice.choice([1.0, 1.0, 0.7]), dice.choice([1, 1, 2, 3])
    marked: set[int] = set()

    def strike(outlook: Outlook) -> list[Fault]:
        nonlocal left, marked
        if outlook.step < first_step or not left or dice.random() >= steadiness:
            return []
        running = set(outlook.running.nonzero()[0].tolist())
        speakers = running.intersection(outlook.speakers())
        is_loyal = dice.random() < steadiness
        targets = sorted((is_loyal and marked & speakers) or speakers or running)
        victims = dice.sample(targets, min(left, len(targets), dice.randint(1, width)))
        left -= len(victims)
        style = habit if dice.random() < steadiness else dice.choice(_STYLES)
        faults = [_crash(node, outlook, style, dice) for node in victims]
        reached = running.intersection(faults[0].reached(question.network.n))
        marked = min(reached, running - reached, key=len)
        return faults

    return strike


def _crash(node: int, outlook: Outlook, style: str, dice: Random) -> Fault:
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
