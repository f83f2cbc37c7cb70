"""Random search, for sizes beyond the exhaustive one, for the NCC and for KT0."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise
from random import Random

from ftgr_mpi.base import seeded
from ftgr_mpi.base.errors import FtgrError, Interrupted, ProtocolError
from ftgr_mpi.base.limits import MAX_INTEGER
from ftgr_mpi.checking.determinism import HistorySample
from ftgr_mpi.checking.findings import Findings, Sample
from ftgr_mpi.checking.replica import History
from ftgr_mpi.checking.settings import CheckSettings, mixed_degrees
from ftgr_mpi.checking.trial import Trial, confirm, try_strategy
from ftgr_mpi.model.faults import AdversaryView, Fault, Reach, Strategy
from ftgr_mpi.model.messages import Message
from ftgr_mpi.model.node import Node
from ftgr_mpi.parallel.world import World

DEFAULT_RUNS = 2000
_BATCH = 240  # runs between looks at the findings, whatever the number of ranks
_CONFIRM_EVERY = 16  # runs
_VARY_EVERY = 4  # runs
_REPLAYED_NODES = 200  # about so many nodes' histories are offered for the test of determinism


def search(
    settings: CheckSettings,
    findings: Findings,
    runs: int,
    varies_degrees: bool,
    world: World,
    progress: Callable[[int], None],
) -> None:
    """Collective. Try `runs` random adversaries, and record the outcome in `findings`.

    Run i depends on (seed, i) alone, so the ranks do not change the findings. With
    `varies_degrees`, some runs are repeated with other degrees. `progress` is called in every step,
    with the number of the run.
    """
    findings.has_random_degrees = varies_degrees

    def attempt(run: int) -> list[Sample]:
        """The run with the question's degrees, and then any with other degrees."""
        trial = _play(settings, run, partial(progress, run))
        if run % _CONFIRM_EVERY == 0:
            confirm(trial)
        trials = [trial]
        for degrees in _other_degrees(settings, run) if varies_degrees else ():
            trials.append(_play(replace(settings, degrees=degrees), run, partial(progress, run)))
        return list(map(Sample.of, trials))

    def attempts(share: range) -> tuple[dict[int, list[Sample]], dict[int, FtgrError]]:
        samples = {}
        for run in share:
            try:
                samples[run] = attempt(run)
            except (Interrupted, ProtocolError) as error:
                return samples, {run: error}
        return samples, {}

    # Run 0 has no crashes and goes first, alone: it is by far the quickest.
    batch = _affordable(_BATCH, settings.network.n)
    for first, stop in pairwise(chain([0], range(1, runs, batch), [runs])):
        share = range(first + world.rank, stop, world.size)
        samples, errors = world.on_each(partial(attempts, share))
        batches = sorted(pair for each in world.allgather(samples) for pair in each.items())
        for _, (sample, *_) in batches:
            findings.note_sample(sample)
        for _, (_, *others) in batches:
            for sample in others:
                findings.note_failures(sample)
        earliest = min(world.allgather(min(errors, default=stop)))
        world.raise_first(errors.get(earliest))
        if findings.is_decided:
            break
    findings.finished = findings.explored == runs


def collect_histories(
    settings: CheckSettings, runs: int, histories: HistorySample, poll: Callable[[], None]
) -> None:
    """Play the first few runs again, and offer what each node was given in them."""
    inboxes: dict[int, list[list[tuple[int, Message]]]] = defaultdict(list)

    def observe(trial: Trial, moment: str) -> None:
        for number, inbox in trial.simulation.heard.items() if moment == "heard" else ():
            inboxes[number].append(inbox)

    for run in range(min(runs, max(2, _REPLAYED_NODES // settings.network.n))):
        inboxes.clear()
        _play(settings, run, poll, observe)
        for number, heard in inboxes.items():
            histories.offer(partial(History, settings.arguments_of(number), tuple(heard), False))


def _play(
    settings: CheckSettings,
    run: int,
    poll: Callable[[], None],
    observe: Callable[[Trial, str], None] | None = None,
) -> Trial:
    strategy = random_adversary(settings, settings.seed, run)

    def strike(adversary_view: AdversaryView) -> Iterable[Fault]:
        poll()
        return strategy(adversary_view)

    return try_strategy(
        replace(settings, seed=(settings.seed + run) & MAX_INTEGER), strike, observe
    )


def _other_degrees(settings: CheckSettings, run: int) -> list[tuple[int, ...]]:
    """The lists of degrees that a run is repeated with."""
    n = settings.network.n
    if run == 0:
        return mixed_degrees(n)
    if run % _VARY_EVERY:
        return []
    return [tuple(seeded.key(settings.seed, run, node) % (2 * n + 2) for node in range(n))]


def default_runs(n: int) -> int:
    return _affordable(DEFAULT_RUNS, n)


def _affordable(runs: int, n: int) -> int:
    """Fewer runs on a large clique, where each costs at least n²."""
    return max(8, min(runs, runs * 32**2 // n**2))


# Random adversaries that go where protocols break.
#
# Failures need several like crashes in a row, so each run keeps to a habit of its own.


_OPENING_STEPS = 2
_STYLES = ("nobody", "next", "one", "last", "all but one", "half")


def random_adversary(settings: CheckSettings, seed: int, run: int) -> Strategy:
    """Run 0 has no crashes. A protocol with no leader to aim at meets both kinds in turn."""
    if run == 0:
        return lambda adversary_view: ()
    has_leader = settings.protocol.node.leads is not Node.leads
    make = _splitter if has_leader or run % 3 == 0 else _chain
    return make(settings, Random(seeded.key(seed, run)))


def _splitter(settings: CheckSettings, generator: Random) -> Strategy:
    """Splits some views in the first steps, then goes for the nodes that speak."""
    n = settings.network.n
    left = generator.choice([settings.faults, generator.randint(0, settings.faults)])
    in_opening = min(left, generator.choice([1, 1, 2, generator.randint(0, left)]))
    pool = generator.choice(
        [range(1, n + 1), range(n - in_opening + 1, n + 1), range(1, in_opening + 1)]
    )
    opening = {node: generator.choice([1, 1, 2]) for node in generator.sample(pool, in_opening)}
    left -= in_opening
    eagerness, habit = generator.choice([0.2, 0.5, 1.0, 1.0]), generator.choice(_STYLES)

    def strike(adversary_view: AdversaryView) -> list[Fault]:
        nonlocal left
        if adversary_view.step <= _OPENING_STEPS:
            victims = [node for node, step in opening.items() if step == adversary_view.step]
            return [
                _crash(node, adversary_view, generator.choice(_STYLES), generator)
                for node in victims
            ]
        speakers, is_aimed = adversary_view.speakers(), generator.random() < 0.95
        targets = speakers if is_aimed else adversary_view.running.nonzero()[0].tolist()
        if not left or not targets or generator.random() >= eagerness:
            return []
        victims = generator.sample(
            targets, generator.randint(1, min(left, len(speakers) or 1, len(targets)))
        )
        left -= len(victims)
        style = habit if generator.random() < 0.85 else generator.choice(_STYLES)
        return [_crash(node, adversary_view, style, generator) for node in victims]

    return strike


def _chain(settings: CheckSettings, generator: Random) -> Strategy:
    """Passes a secret along: whoever the last crash singled out is the next to crash."""
    left, first_step = settings.faults, generator.choice([1, 1, 1, 2, generator.randint(1, 6)])
    habit = generator.choice(["one", "one", "next", *_STYLES])
    steadiness, width = generator.choice([1.0, 1.0, 0.7]), generator.choice([1, 1, 2, 3])
    marked: set[int] = set()

    def strike(adversary_view: AdversaryView) -> list[Fault]:
        nonlocal left, marked
        if adversary_view.step < first_step or not left or generator.random() >= steadiness:
            return []
        running = set(adversary_view.running.nonzero()[0].tolist())
        speakers = running.intersection(adversary_view.speakers())
        is_loyal = generator.random() < steadiness
        targets = sorted((is_loyal and marked & speakers) or speakers or running)
        victims = generator.sample(targets, min(left, len(targets), generator.randint(1, width)))
        left -= len(victims)
        style = habit if generator.random() < steadiness else generator.choice(_STYLES)
        faults = [_crash(node, adversary_view, style, generator) for node in victims]
        reached = running.intersection(faults[0].reached(settings.network.n))
        marked = min(reached, running - reached, key=len)
        return faults

    return strike


def _crash(node: int, adversary_view: AdversaryView, style: str, generator: Random) -> Fault:
    others = [other for other in adversary_view.running.nonzero()[0].tolist() if other != node]
    anyone = generator.sample(others, min(1, len(others)))
    reached = {
        "nobody": [],
        "next": [other for other in others if other > node][:1],
        "one": anyone,
        "last": others[-1:],
        "all but one": [other for other in others if other not in anyone],
        "half": [other for other in others if generator.random() < 0.5],
    }[style]
    # In the NCC, only a crash in the step's first round can hide the message from a group.
    when = generator.choice([adversary_view.rounds[0], generator.choice(adversary_view.rounds)])
    return Fault(node, when, Reach.of_nodes(reached))
