"""Random search, for sizes beyond the exhaustive one, for the NCC and for KT0."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise

from ftgr_mpi.base import seeded
from ftgr_mpi.base.errors import FtgrError, Interrupted, ProtocolError
from ftgr_mpi.base.limits import MAX_INTEGER
from ftgr_mpi.checking.determinism import HistorySample
from ftgr_mpi.checking.findings import Findings, Sample
from ftgr_mpi.checking.hunters import hunter
from ftgr_mpi.checking.question import Question, mixed_degrees
from ftgr_mpi.checking.replica import History
from ftgr_mpi.checking.trial import Trial, confirm, try_strategy
from ftgr_mpi.crashes.faults import Fault, Outlook
from ftgr_mpi.network.messages import Message
from ftgr_mpi.parallel.world import World

DEFAULT_RUNS = 2000
_BATCH = 240  # runs between looks at the findings, whatever the number of ranks
_CONFIRM_EVERY = 16  # runs
_VARY_EVERY = 4  # runs
_REPLAYED_NODES = 200  # about so many nodes' histories are offered for the test of determinism


def search(
    question: Question,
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
        trial = _play(question, run, partial(progress, run))
        if run % _CONFIRM_EVERY == 0:
            confirm(trial)
        trials = [trial]
        for degrees in _other_degrees(question, run) if varies_degrees else ():
            trials.append(_play(replace(question, degrees=degrees), run, partial(progress, run)))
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
    batch = _affordable(_BATCH, question.network.n)
    for first, stop in pairwise(chain([0], range(1, runs, batch), [runs])):
        share = range(first + world.rank, stop, world.size)
        samples, errors = world.on_each(partial(attempts, share))
        batches = sorted(pair for each in world.collect(samples) for pair in each.items())
        for _, (sample, *_) in batches:
            findings.note_sample(sample)
        for _, (_, *others) in batches:
            for sample in others:
                findings.note_failures(sample)
        earliest = min(world.collect(min(errors, default=stop)))
        world.raise_first(errors.get(earliest))
        if findings.is_decided:
            break
    findings.finished = findings.explored == runs


def collect_histories(
    question: Question, runs: int, histories: HistorySample, poll: Callable[[], None]
) -> None:
    """Play the first few runs again, and offer what each node was given in them."""
    inboxes: dict[int, list[list[tuple[int, Message]]]] = defaultdict(list)

    def observe(trial: Trial, moment: str) -> None:
        for number, inbox in trial.simulation.heard.items() if moment == "heard" else ():
            inboxes[number].append(inbox)

    for run in range(min(runs, max(2, _REPLAYED_NODES // question.network.n))):
        inboxes.clear()
        _play(question, run, poll, observe)
        for number, heard in inboxes.items():
            histories.offer(partial(History, question.arguments_of(number), tuple(heard), False))


def _play(
    question: Question,
    run: int,
    poll: Callable[[], None],
    observe: Callable[[Trial, str], None] | None = None,
) -> Trial:
    strategy = hunter(question, question.seed, run)

    def strike(outlook: Outlook) -> Iterable[Fault]:
        poll()
        return strategy(outlook)

    return try_strategy(
        replace(question, seed=(question.seed + run) & MAX_INTEGER), strike, observe
    )


def _other_degrees(question: Question, run: int) -> list[tuple[int, ...]]:
    """The lists of degrees that a run is repeated with."""
    n = question.network.n
    if run == 0:
        return mixed_degrees(n)
    if run % _VARY_EVERY:
        return []
    return [tuple(seeded.key(question.seed, run, node) % (2 * n + 2) for node in range(n))]


def default_runs(n: int) -> int:
    return _affordable(DEFAULT_RUNS, n)


def _affordable(runs: int, n: int) -> int:
    """Fewer runs on a large clique, where each costs at least n²."""
    return max(8, min(runs, runs * 32**2 // n**2))
