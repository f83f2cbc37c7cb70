"""One whole check: which searches are made, and what the verdict rests on.

An exhaustive check of a user's protocol has up to four parts:

1. The search itself, with the reductions that the protocol declares.
2. A test of those reductions: the same search with and without them, at sizes where that is quick.
   If the two differ, the first search is made again without them.
3. Both of these again with other degrees, unless the user chose the degrees.
4. A replay of the nodes in other processes, to test that they are deterministic.

The project's tests do parts 2 and 4 for the built-in protocols, so a check leaves them out.
"""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ftgr_mpi.base.errors import Interrupted, ProtocolError, UncheckableError
from ftgr_mpi.base.phrases import counted
from ftgr_mpi.checking import exhaustive, sampling
from ftgr_mpi.checking.determinism import HistorySample, compare_processes
from ftgr_mpi.checking.findings import Findings, Sample, Witness
from ftgr_mpi.checking.progress import ProgressReporter
from ftgr_mpi.checking.sampling import random_adversary
from ftgr_mpi.checking.settings import REDUCTIONS, CheckSettings, mixed_degrees
from ftgr_mpi.checking.trial import ERROR, replay, try_strategy
from ftgr_mpi.hosting.shared_state import describe_global_draw, global_random_state
from ftgr_mpi.model.faults import Fault
from ftgr_mpi.model.network import Network
from ftgr_mpi.parallel.world import World, was_raised_everywhere

_PROBES_PER_NODE = 6  # random runs before an exhaustive search
_QUICK_STATES = 30_000  # the most that a test of the reductions may explore at one size
_GROWTH = 8  # one more node multiplies the states by at least about this
_REPEATABLE_STATES = 100_000  # a larger search of a built-in protocol gets no other degrees


class Search:
    """Carries out one check. `findings` can be reported at any moment, as after an interruption.

    `varies_degrees` says that the user gave no degrees, so that others are tried as well.
    """

    def __init__(
        self, settings: CheckSettings, varies_degrees: bool, reporter: ProgressReporter
    ) -> None:
        self._settings, self._varies_degrees, self._reporter = settings, varies_degrees, reporter
        self._histories = HistorySample()
        self._random_state = global_random_state()
        self._seen: dict[str, Witness] = {}  # failures in real runs, which `findings` may lack
        self._states = 0  # explored by all the searches that have ended
        self.findings = Findings("exhaustive")

    def replay(self, world: World, schedule: list[Fault]) -> Findings:
        """Collective. Judge one schedule of crashes."""
        self.findings = Findings("replay", finished=True)
        sample = world.from_root(lambda: Sample.of(replay(self._settings, schedule)))
        self.findings.note_sample(sample)
        world.on_each(self._check_global_random_state)
        return self.findings

    def sample(self, world: World, runs: int) -> Findings:
        """Collective. Try `runs` random adversaries. Rank 0's findings are the complete ones."""
        settings, findings = self._settings, Findings("random")
        self.findings, progress = findings, partial(self._reporter.runs, runs)

        def test_determinism() -> None:
            poll = partial(progress, runs)
            if findings.finished and not settings.protocol.is_built_in:
                sampling.collect_histories(settings, runs, self._histories, poll)
                self._compare_processes(poll)

        try:
            try:
                sampling.search(settings, findings, runs, self._varies_degrees, world, progress)
            except UncheckableError:
                world.on_each(self._check_global_random_state)  # the likeliest cause
                raise
            world.on_each(self._check_global_random_state)
            world.on_root(test_determinism)
        except Interrupted as interruption:
            if world.size > 1 and not was_raised_everywhere(interruption):
                raise
            self._note_interruption(interruption)
        return findings

    def explore(self, budget: int) -> Findings:
        """Try every adversary, on this rank alone. `budget` is the most states for one search."""
        try:
            try:
                self._explore_all_degrees(budget)
            except UncheckableError:
                self._check_global_random_state()  # the likeliest cause
                raise
            self._check_global_random_state()
            if self.findings.finished and not self._settings.protocol.is_built_in:
                self._compare_processes(partial(self._report, budget, 0))
        except Interrupted as interruption:
            self._note_interruption(interruption)
        if not self.findings.is_decided:
            self.findings.failures = self._seen | self.findings.failures
        return self.findings

    def _explore_all_degrees(self, budget: int) -> None:
        settings = self._settings
        self._probe_for_sharing()
        first = self._explore_soundly(settings, budget, is_first=True)
        is_too_large = settings.protocol.is_built_in and first.explored > _REPEATABLE_STATES
        if not self._varies_degrees or is_too_large:
            return
        for degrees in mixed_degrees(settings.network.n):
            if first.failures or not first.finished:
                return
            other = self._explore_soundly(replace(settings, degrees=degrees), budget)
            first.assumptions = other.assumptions | first.assumptions
            first.failures, first.finished = other.failures, other.finished
            first.other_degrees += [degrees] if other.finished and not other.failures else []

    def _explore_soundly(
        self, settings: CheckSettings, budget: int, is_first: bool = False
    ) -> Findings:
        """Search with one list of degrees, using the reductions unless they prove false.

        The findings of the first list are those that get reported.
        """
        findings = Findings("exhaustive")
        self.findings = findings if is_first else self.findings
        seen = self._probe_at_random(settings, budget)
        # The states of an endless run could outgrow the budget long before the step limit.
        if at_once := next((name for name in (ERROR, "termination") if name in seen), None):
            findings.failures = {k: v for k, v in seen.items() if v == seen[at_once]}
        try:
            self._run_search(settings, findings, budget, self._histories)
            if findings.finished and (missed := seen.keys() - findings.failures.keys()):
                raise exhaustive.ContradictionError(f"it missed a run that breaks {min(missed)}")
            if findings.finished and settings.reductions:
                findings.assumptions = self._test_reductions(settings, findings, budget)
        except exhaustive.ContradictionError as contradiction:
            name = settings.protocol.node.__name__
            if not settings.reductions:
                raise UncheckableError(
                    f"the search of {name} contradicts itself: {contradiction}. So its nodes or "
                    "its properties are not deterministic"
                ) from None
            declared = " or ".join(f"`{reduction}`" for reduction in settings.reductions)
            logging.getLogger("ftgr_mpi").warning(
                f"{name}'s {declared} promises too much, for the search went wrong with it: "
                f"{contradiction}. The verdict is from a search without it"
            )
            return self._explore_soundly(replace(settings, reductions=()), budget, is_first)
        finally:
            self._seen = findings.failures | self._seen
        return findings

    def _test_reductions(
        self, settings: CheckSettings, found: Findings, budget: int
    ) -> dict[str, str]:
        """Compare searches with and without the reductions, at each size for which that is quick.

        `found` is the search with them at the full size. Returns the assumptions that the verdict
        rests on, in words. Raises ContradictionError if a comparison shows a difference.
        """
        n, largest = settings.network.n, 0
        for size in () if settings.protocol.is_built_in else range(min(n, 2), n + 1):
            smaller = replace(
                settings,
                network=Network(size),
                faults=min(settings.faults, size - 1),
                degrees=settings.degrees[:size],
            )
            whole = self._search_quickly(replace(smaller, reductions=()), budget)
            reduced = found if size == n else self._search_quickly(smaller, budget)
            if whole.finished or whole.is_decided:
                if whole.summary() != reduced.summary():
                    raise exhaustive.ContradictionError(f"it changes the findings at n = {size}")
                largest = size if whole.finished else largest
            if whole.explored * _GROWTH > _QUICK_STATES:
                break
        tested = f"tested up to n = {largest}" if largest else "too large a search to test"
        tested = "tested with the package" if settings.protocol.is_built_in else tested
        return {name: f"{REDUCTIONS[name]} ({tested})" for name in settings.reductions}

    def _search_quickly(self, settings: CheckSettings, budget: int) -> Findings:
        findings = Findings("exhaustive")
        try:
            self._run_search(settings, findings, budget, HistorySample(), _QUICK_STATES)
        except ProtocolError as error:
            # A protocol need not work at a size that nobody asked about.
            if isinstance(error, Interrupted) or settings.network == self._settings.network:
                raise
        return findings

    def _run_search(
        self,
        settings: CheckSettings,
        findings: Findings,
        budget: int,
        histories: HistorySample,
        most_states: int | None = None,
    ) -> None:
        report = partial(self._report, budget)
        try:
            exhaustive.explore(settings, findings, most_states or budget, report, histories)
        finally:
            self._states = self._reporter.done

    def _report(self, budget: int, states: int) -> None:
        patterns = exhaustive.crash_patterns(self._settings.network.n, self._settings.faults)
        self._reporter.states(budget, patterns, self._states + states)

    def _probe_for_sharing(self) -> None:
        """If an earlier run left its degrees in a shared place, only other degrees change that."""
        settings = self._settings
        replay(settings, [])
        replay(replace(settings, degrees=tuple(d ^ 1 for d in settings.degrees)), [])
        settings.shared_state.check(1)

    def _probe_at_random(self, settings: CheckSettings, budget: int) -> dict[str, Witness]:
        """The failures in a few random runs. These use no reduction, so the search must agree."""
        seen: dict[str, Witness] = {}
        for run in range(_PROBES_PER_NODE * settings.network.n):
            self._report(budget, 0)
            trial = try_strategy(settings, random_adversary(settings, 0, run))
            failures = dict.fromkeys(trial.broken, Witness.of(trial))
            self._seen = failures | self._seen
            if ERROR in failures or "termination" in failures:
                return failures
            seen = failures | seen
        return seen

    def _compare_processes(self, poll: Callable[[], None]) -> None:
        if why := compare_processes(self._settings.protocol, self._histories.histories, poll):
            self.findings.assumptions["determinism"] = (
                "a node does the same in every process. That was not tested, because the class "
                f"could not be replayed in another one: {why}"
            )

    def _check_global_random_state(self) -> None:
        if global_random_state() != self._random_state:
            raise UncheckableError(describe_global_draw(self._settings.protocol.node)) from None

    def _note_interruption(self, interruption: Interrupted) -> None:
        findings, message = self.findings, str(interruption)
        if not isinstance(interruption, ProtocolError):  # that kind names a node and a line
            message = f"interrupted after {counted(findings.explored, findings.unit)}"
            message += "" if findings.failures or self._seen else " with no verdict"
        findings.finished, findings.interruption = False, message
