"""Checking a protocol, as one call."""

import os
from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from ftgr_mpi.base import limits
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import whole_number
from ftgr_mpi.base.phrases import option, quoted
from ftgr_mpi.checking import exhaustive, sampling
from ftgr_mpi.checking.findings import Findings
from ftgr_mpi.checking.progress import ProgressReporter
from ftgr_mpi.checking.result import CheckResult, conclude
from ftgr_mpi.checking.search import Search
from ftgr_mpi.checking.settings import CheckSettings, declared_reductions
from ftgr_mpi.files.crashes import write_crashes
from ftgr_mpi.files.output import check_distinct, check_writable, delivering
from ftgr_mpi.files.readers.source import PathLike
from ftgr_mpi.hosting.shared_state import SharedState
from ftgr_mpi.model.faults import Fault
from ftgr_mpi.model.ids import Ids
from ftgr_mpi.model.node import Node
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
    faults: int | None = None,
    model: str | None = None,
    capacity: int | None = None,
    knowledge: str = "kt1",
    degrees: str | Iterable[int] | None = None,
    reading: str | None = None,
    random: int | bool | None = None,
    seed: int = 0,
    max_states: int = exhaustive.DEFAULT_BUDGET,
    crashes: Crashes | None = None,
    save_crashes: PathLike | None = None,
    force: bool = False,
    progress: Callable[[int, float], None] | None = None,
    stop: Callable[[], object] | None = None,
) -> CheckResult:
    """Hold a protocol to its properties against every adversary, or against many random ones.

    The search is exhaustive in the Congested Clique under KT1, up to 16 nodes. Elsewhere it
    samples.

    Parameters:
        nodes: How many nodes there are, n.
        comm: An mpi4py communicator. The call is then collective: rank 0's arguments count, the
            ranks share the random runs, and every rank gets the result or the error.
        protocol: "paper", "roll-call", a `Node` class, "FILE.py:Class" or "module:Class".
        faults: At most this many nodes crash. The default is n - 1.
        model: "cc", the Congested Clique and the default, or "ncc", in which a node may send and
            receive only `capacity` messages a round. That is ⌈log₂ n⌉ unless it is given.
        capacity: See `model`.
        knowledge: "kt1", or "kt0" to hide from a node who is at the end of a link.
        degrees: One for each node, as a list or a text such as "1,1,2". The default is 0..n-1,
            and also degrees that are unsorted, repeated and unrelated to the nodes' numbers.
        reading: The name of a broken variant of a built-in protocol, to check instead.
        random: Try this many random adversaries instead of all. True picks the number.
        seed: For the random search, KT0's links, and samples in `crashes` without a seed.
        max_states: Give up as inconclusive if one exhaustive search has more than this many.
        crashes: Judge only this schedule: a list of `Crash`, or a crash file's path.
        save_crashes: A JSON file for the counterexample, if there is one.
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
    with guard(world):
        world.on_each(partial(check_callables, progress=progress, stop=stop))
        chosen = join_protocol(world, protocol, reading)
        settings = Settings(nodes, model or "", capacity, knowledge, seed=seed, reading=reading)
        plan = world.from_root(
            partial(_plan, chosen, settings, faults, degrees, random, max_states, crashes)
        )
        source = os.fspath(crashes) if isinstance(crashes, str | os.PathLike) else None
        world.on_root(partial(check_destination, save_crashes, source, force))
        check_settings = world.on_each(partial(plan.check_settings, chosen))
        reporter = ProgressReporter(
            progress if world.is_root else None, stop, may_warn=world.is_root
        )
        findings = _search(world, check_settings, plan, reporter)
        return world.from_root(
            partial(_conclude, check_settings, findings, save_crashes, source, force)
        )


class _Plan(NamedTuple):
    """Rank 0's arguments, validated."""

    settings: Settings
    faults: int
    degrees: tuple[int, ...]
    varies_degrees: bool  # whether to try other degrees too
    runs: int | None  # None for an exhaustive search
    budget: int
    schedule: list[Fault] | None

    def check_settings(self, protocol: Protocol) -> CheckSettings:
        given, node_type = self.settings, protocol.node
        return CheckSettings(
            protocol,
            given.network,
            self.faults,
            self.degrees,
            given.knowledge,
            given.seed,
            SharedState(node_type),
            declared_reductions(node_type),
        )


def _plan(
    protocol: Protocol,
    settings: Settings,
    faults: int | None,
    degrees: str | Iterable[int] | None,
    random: int | bool | None,
    max_states: int,
    crashes: Crashes | None,
) -> _Plan:
    n = whole_number(settings.n, option("nodes"), 1, limits.MAX_SPECIFIED_NODES)
    if protocol.simulation and settings.model == "cc":
        without = option("model", "cc")
        raise InputError(f"{settings.reading} is a reading of the NCC; leave out {without}")
    model = settings.model or ("ncc" if protocol.simulation else "cc")
    settings = replace(settings, n=n, model=model, paced=protocol.node.paced).validated()
    if random is None or random is False:
        runs = None if exhaustive.covers(n, model, settings.knowledge) else sampling.default_runs(n)
    else:
        runs = (
            sampling.DEFAULT_RUNS if random is True else whole_number(random, option("random"), 1)
        )
    return _Plan(
        settings,
        n - 1 if faults is None else check_faults(faults, n),
        tuple(range(n)) if degrees is None else _degrees(degrees, n),
        degrees is None,
        runs,
        whole_number(max_states, option("max_states"), 1),
        None if crashes is None else resolve_crashes(crashes, Ids.numbered(n), settings.seed)[0],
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


def check_destination(path: PathLike | None, source: str | None, force: bool) -> None:
    if path is not None:
        check_distinct([path], inputs=[source])
        check_writable(path, force)


def _search(
    world: World, settings: CheckSettings, plan: _Plan, reporter: ProgressReporter
) -> Findings:
    search = Search(settings, plan.varies_degrees, reporter)
    if plan.schedule is not None:
        return search.replay(world, plan.schedule)
    if plan.runs:
        return search.sample(world, plan.runs)
    return world.from_root(partial(search.explore, plan.budget))


def _conclude(
    settings: CheckSettings,
    findings: Findings,
    path: PathLike | None,
    source: str | None,
    force: bool,
) -> CheckResult:
    """Save any counterexample, and return the result or raise the error that carries it."""
    result, error = conclude(settings, findings)
    result = replace(result, crash_file=source)
    if path is not None and result.counterexample is not None:
        with delivering():
            write_crashes(path, result.counterexample, force)
        result = replace(result, crash_file=os.fspath(path))
    if error:
        error.result = result
        raise error
    return result
