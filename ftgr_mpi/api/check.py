"""Checking a protocol, as one call. The searches themselves are in `ftgr_mpi.checking`."""

import logging
import os
from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from ftgr_mpi.base import limits
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import whole_number
from ftgr_mpi.base.phrases import option, quoted
from ftgr_mpi.base.progress import ProgressCallback, ProgressReporter
from ftgr_mpi.checking import exhaustive, sampling
from ftgr_mpi.checking.findings import Findings
from ftgr_mpi.checking.result import (
    CheckResult,
    conclude,
    facts,
    headline,
    picture_of,
    story_lines,
)
from ftgr_mpi.checking.search import Search
from ftgr_mpi.checking.settings import CheckSettings, declared_reductions, properties_and_bounds
from ftgr_mpi.files.crashes import write_crashes
from ftgr_mpi.files.output import check_distinct, check_writable, delivering, replacing
from ftgr_mpi.files.readers.source import PathLike
from ftgr_mpi.hosting.shared_state import SharedState
from ftgr_mpi.model.draws import Draws
from ftgr_mpi.model.faults import Fault
from ftgr_mpi.model.ids import Ids
from ftgr_mpi.model.network import Network
from ftgr_mpi.model.node import Node
from ftgr_mpi.model.parameters import Params, parameters_set
from ftgr_mpi.model.protocol import Protocol
from ftgr_mpi.parallel.launcher import world_of
from ftgr_mpi.parallel.world import World, guard
from ftgr_mpi.protocols.registry import DEFAULT
from ftgr_mpi.run.execution import join_protocol
from ftgr_mpi.run.scenario import Crashes, resolve_crashes
from ftgr_mpi.run.settings import Settings, check_callables, check_faults


def check(
    nodes: int,
    *,
    comm: Any = None,
    protocol: str | type[Node] = DEFAULT,
    params: Params | None = None,
    faults: int | None = None,
    model: str | None = None,
    capacity: int | None = None,
    knowledge: str = "kt1",
    degrees: str | Iterable[int] | None = None,
    reading: str | None = None,
    random: int | bool | None = None,
    seed: int = 0,
    max_states: int = exhaustive.DEFAULT_MAX_STATES,
    crashes: Crashes | None = None,
    save_crashes: PathLike | None = None,
    report: PathLike | None = None,
    force: bool = False,
    progress: ProgressCallback | None = None,
    stop: Callable[[], object] | None = None,
) -> CheckResult:
    """Hold a protocol to its properties against every adversary, or against many random ones.

    The search is exhaustive in the Congested Clique under KT1, up to 16 nodes, and there it also
    tries every outcome of the nodes' discrete draws from `self.random`. Elsewhere it samples.

    Parameters:
        nodes: How many nodes there are, n.
        comm: An mpi4py communicator. The call is then collective: rank 0's arguments count, the
            ranks share the random runs, and every rank gets the result or the error.
        protocol: "paper", "roll-call", a `Node` class, "FILE.py:Class" or "module:Class".
        params: New values for the protocol's plain class attributes, such as {"t": 2}.
        faults: At most this many nodes crash. The default is n - 1.
        model: "cc", the Congested Clique and the default, or "ncc", in which a node may send and
            receive only `capacity` messages a round. That is ⌈log₂ n⌉ unless it is given.
        capacity: See `model`.
        knowledge: "kt1", or "kt0" to hide from a node who is at the end of a link.
        degrees: One for each node, as a list or a text such as "1,1,2". The default is 0..n-1,
            and also degrees that are unsorted, repeated and unrelated to the nodes' numbers.
        reading: The name of a broken variant of a built-in protocol, to check instead.
        random: Try this many random adversaries instead of all. True means 2,000.
        seed: For the random search, KT0's links, and whatever `crashes` leaves to chance.
        max_states: Give up as inconclusive if one exhaustive search has more than this many.
        crashes: Judge only this schedule: a list of `Crash`, or a crash file's path.
        save_crashes: A JSON file for the counterexample, if there is one.
        report: An HTML file for a page that steps through the counterexample, or through the
            run of `crashes`.
        force: Replace a file that is already there.
        progress: Called on rank 0 now and then, with the runs or states so far and their share of
            all runs, or of `max_states`.
        stop: Polled on the ranks that search. Once it is true, all raise Interrupted.

    Raises InputError for bad input. Raises ProtocolError for a mistake in a protocol's code, and
    for a node that is not deterministic, shares state, or has state that cannot be compared.
    After an interruption, or a mistake in one of the runs, the error's `result` has the findings.

    >>> result = check(3, protocol="roll-call")
    >>> result.holds, result.worst_rounds
    (True, [3, 4, 5])
    """
    world = world_of(comm)
    request = CheckRequest(
        nodes=nodes,
        protocol=protocol,
        params=params,
        faults=faults,
        model=model,
        capacity=capacity,
        knowledge=knowledge,
        degrees=degrees,
        reading=reading,
        random=random,
        seed=seed,
        max_states=max_states,
        crashes=crashes,
    )

    def write_files(result: CheckResult) -> CheckResult:
        with delivering():
            if save_crashes is not None and result.counterexample is not None:
                write_crashes(save_crashes, result.counterexample, force)
                result = replace(result, crash_file=os.fspath(save_crashes))
            if report is not None:
                write_report(report, result, reading, force)
        return result

    with guard(world):
        world.on_each(partial(check_callables, progress=progress, stop=stop))
        world.on_root(partial(check_destinations, request, [save_crashes, report], force))
        reporter = ProgressReporter(progress if world.is_root else None, stop)
        return PlannedCheck(world, request).run(reporter, write_files)


@dataclass(frozen=True)
class CheckRequest:
    """The arguments of `check` that say what to check, as the user gave them."""

    nodes: int
    protocol: str | type[Node]
    params: Params | None
    faults: int | None
    model: str | None
    capacity: int | None
    knowledge: str
    degrees: str | Iterable[int] | None
    reading: str | None
    random: int | bool | None
    seed: int
    max_states: int
    crashes: Crashes | None

    @property
    def crash_file(self) -> str | None:
        return os.fspath(self.crashes) if isinstance(self.crashes, str | os.PathLike) else None


class _Plan(NamedTuple):
    """Rank 0's request once it is validated, in a form that can be sent to the other ranks."""

    settings: Settings
    faults: int
    degrees: tuple[int, ...]
    varies_degrees: bool  # whether to try other degrees too
    runs: int | None  # None for an exhaustive search
    max_states: int
    schedule: tuple[list[Fault], Draws] | None  # the one run to judge, in place of a search


class PlannedCheck:
    """A check whose request has been found valid. Making one is collective."""

    def __init__(self, world: World, request: CheckRequest) -> None:
        self._world, self._crash_file = world, request.crash_file
        self._protocol = join_protocol(world, request.protocol, request.reading, request.params)
        self._plan = world.from_root(partial(_plan, request, self._protocol))

    @property
    def is_exhaustive(self) -> bool:
        return self._plan.runs is None and self._plan.schedule is None

    def shows_in_a_run(self, violated: str | None) -> bool:
        """Whether `realize` would report this failure, given the counterexample.

        A run tests only the requirements, and cannot host a variant that acts inside a step.
        """
        is_lesser = violated in properties_and_bounds(self._protocol.node)
        return not is_lesser and not self._protocol.simulation

    def run(
        self,
        reporter: ProgressReporter,
        finish: Callable[[CheckResult], CheckResult] = lambda result: result,
    ) -> CheckResult:
        """Collective. Search, and return the result or raise the error that carries it.

        Either way the result first passes through `finish`, on rank 0.
        """
        with parameters_set(self._protocol.node):
            settings = self._world.on_each(self._settings)
            findings = self._search(Search(settings, self._plan.varies_degrees, reporter))

            def conclude_on_root() -> CheckResult:
                result, error = conclude(settings, findings)
                result = finish(replace(result, crash_file=self._crash_file))
                if error:
                    error.result = result
                    raise error
                return result

            return self._world.from_root(conclude_on_root)

    def _settings(self) -> CheckSettings:
        plan, node_type = self._plan, self._protocol.node
        return CheckSettings(
            self._protocol,
            plan.settings.network,
            plan.faults,
            plan.degrees,
            plan.settings.knowledge,
            plan.settings.seed,
            SharedState(node_type),
            declared_reductions(node_type),
        )

    def _search(self, search: Search) -> Findings:
        world, plan = self._world, self._plan
        if plan.schedule is not None:
            return search.replay(world, *plan.schedule)
        if plan.runs is not None:
            return search.sample(world, plan.runs)
        return world.from_root(partial(search.explore, plan.max_states))


def _plan(request: CheckRequest, protocol: Protocol) -> _Plan:
    n = whole_number(request.nodes, option("nodes"), 1, limits.MAX_SPECIFIED_NODES)
    # A variant with a simulation of its own acts between the rounds of one step of the NCC.
    if protocol.simulation and request.model == "cc":
        without = option("model", "cc")
        raise InputError(f"{request.reading} is a reading of the NCC; leave out {without}")
    settings = Settings(
        n=n,
        model=request.model or ("ncc" if protocol.simulation else "cc"),
        capacity=request.capacity,
        knowledge=request.knowledge,
        seed=request.seed,
        reading=request.reading,
        paced=protocol.node.paced,
    ).validated()

    runs: int | None = None
    if request.random is True:
        runs = sampling.DEFAULT_RUNS
    elif request.random is not None and request.random is not False:
        runs = whole_number(request.random, option("random"), 1)
    elif not exhaustive.covers(n, settings.model, settings.knowledge):
        runs = sampling.default_runs(n)

    schedule = None
    if request.crashes is not None:
        schedule = resolve_crashes(request.crashes, Ids.numbered(n), settings.seed)
    return _Plan(
        settings,
        faults=n - 1 if request.faults is None else check_faults(request.faults, n),
        degrees=tuple(range(n)) if request.degrees is None else _degrees(request.degrees, n),
        varies_degrees=request.degrees is None,
        runs=runs,
        max_states=whole_number(request.max_states, option("max_states"), 1),
        schedule=schedule,
    )


def _degrees(given: object, n: int) -> tuple[int, ...]:
    name = option("degrees")
    values = given.split(",") if isinstance(given, str) else given
    if not isinstance(values, Iterable) or isinstance(values, Mapping | Set):
        raise InputError(f"{name}: expected a list of numbers, not {quoted(given)}")
    degrees = tuple(whole_number(each, f"{name}: the degree") for each in islice(values, n + 1))
    if len(degrees) != n:
        raise InputError(f"{name} must have one degree for each of the {n} nodes")
    return degrees


def check_destinations(request: CheckRequest, paths: list[PathLike | None], force: bool) -> None:
    """Refuse, before the search, any output that could not be written after it."""
    check_distinct(paths, inputs=[request.crash_file])
    for path in paths:
        if path is not None:
            check_writable(path, force)


def write_report(path: PathLike, result: CheckResult, reading: str | None, force: bool) -> bool:
    """Write a page that steps through the result's run. Returns False if it has no run."""
    warn = logging.getLogger("ftgr_mpi").warning
    if not result.story:
        warn("%s was not written, because there is no counterexample to show", os.fspath(path))
        return False
    from ftgr_mpi.reporting.page import counterexample_page  # matplotlib is slow to import
    from ftgr_mpi.trace.replay import MAX_NODES, MAX_ROUNDS, Replay

    picture = picture_of(result)
    if picture is None:
        warn(
            f"{os.fspath(path)} has only the story: the stepper shows a run that `ftgr run` can "
            f"make, of up to {MAX_NODES} nodes and {MAX_ROUNDS:,} rounds"
        )
    network, faults, replay = picture or (Network(result.nodes), [], Replay([]))
    words = headline(result), facts(result, reading), story_lines(result, for_html=True)
    page = counterexample_page(*words, network, faults, replay, has_passed=not result.violated)
    with replacing(path, force) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
    return True
