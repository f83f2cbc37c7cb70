"""Random search, for sizes beyond the exhaustive one, for the NCC and for KT0."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise

from ftgr_mpi.base.errors import ProtocolError
from ftgr_mpi.base.limits import MAX_INTEGER
from ftgr_mpi.checking.findings import Findings, Sample
from ftgr_mpi.checking.hunters import hunter
from ftgr_mpi.checking.question import Question
from ftgr_mpi.checking.trial import confirm, try_strategy
from ftgr_mpi.crashes.faults import Fault, Outlook
from ftgr_mpi.parallel.world import World

DEFAULT_RUNS = 2000
_BATCH = 240  # runs between looks at the findings, whatever the number of ranks
_CONFIRM_EVERY = 16  # runs


def search(
    question: Question, runs: int, world: World, progress: Callable[[int], None]
) -> Findings:
    """Collective. Run i depends on (seed, i) alone, so the ranks do not change the findings.

    `progress` is called in every step, with the number of the run.
    """
    findings, seed = Findings("random"), question.seed

    def attempt(run: int) -> Sample:
        strategy = hunter(question, seed, run)

        def strike(outlook: Outlook) -> Iterable[Fault]:
            progress(run)
            return strategy(outlook)

        trial = try_strategy(replace(question, seed=(seed + run) & MAX_INTEGER), strike)
        if run % _CONFIRM_EVERY == 0:
            confirm(trial)
        return Sample.of(trial)

    def attempts(share: range) -> tuple[dict[int, Sample], dict[int, ProtocolError]]:
        samples = {}
        for run in share:
            try:
                samples[run] = attempt(run)
            except ProtocolError as mistake:
                return samples, {run: mistake}
        return samples, {}

    # Run 0 has no crashes and goes first, alone: it is by far the quickest.
    batch = _affordable(_BATCH, question.network.n)
    for first, stop in pairwise(chain([0], range(1, runs, batch), [runs])):
        share = range(first + world.rank, stop, world.size)
        samples, mistakes = world.on_each(partial(attempts, share))
        earliest = min(world.collect(min(mistakes, default=stop)))
        world.raise_first(mistakes.get(earliest))
        for _, sample in sorted(pair for each in world.collect(samples) for pair in each.items()):
            findings.note_sample(sample)
        if findings.is_decided:
            break
    findings.finished = findings.explored == runs
    return findings


def default_runs(n: int) -> int:
    return _affordable(DEFAULT_RUNS, n)


def _affordable(runs: int, n: int) -> int:
    """Fewer runs on a large clique, where each costs at least n²."""
    return max(8, min(runs, runs * 32**2 // n**2))
