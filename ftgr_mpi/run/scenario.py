"""Putting a caller's arguments together into something that can be run."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

from ftgr_mpi.base import limits
from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import whole_number
from ftgr_mpi.base.phrases import option, quoted
from ftgr_mpi.files.crashes import read_crashes
from ftgr_mpi.files.readers.source import PathLike
from ftgr_mpi.model.degrees import Degrees, ids_of
from ftgr_mpi.model.draws import Draws
from ftgr_mpi.model.faults import NOBODY, Fault, Strategy
from ftgr_mpi.model.ids import Ids
from ftgr_mpi.model.network import Rules
from ftgr_mpi.model.protocol import Protocol
from ftgr_mpi.model.schedule import Crash, Schedule, resolve_draws, resolve_schedule
from ftgr_mpi.model.strategies import STRATEGIES, Adversary, Scheduled, as_strategy
from ftgr_mpi.overlay.update import PreviousOverlay
from ftgr_mpi.run.settings import CUSTOM, Settings, check_choice

Crashes: TypeAlias = PathLike | Iterable[Crash | Mapping[str, Any]]

MAX_HOSTED_NODES = 10_000  # node by node, each holds a D' of its own
_BYTES_PER_HOSTED_PAIR = 80
_BYTES_PER_NODE = 15  # on every rank; docs/cluster.md has the full estimate


@dataclass(frozen=True)
class Scenario:
    """Held by rank 0 alone."""

    settings: Settings
    protocol: Protocol
    ids: Ids
    values: Ints
    strategy: Strategy
    ranks: int = 1
    kills: Mapping[int, int] = field(default_factory=dict)  # the round before which a rank dies
    previous: PreviousOverlay | None = None  # node number v is position v - 1 in it
    draws: Draws = field(default_factory=dict)  # the random draws that a crash file scripts

    @cached_property
    def rules(self) -> Rules:
        settings = self.settings
        return Rules.of(
            settings.network, self.values, settings.knowledge, settings.seed, self.draws
        )


def build_scenario(
    degrees: Degrees,
    protocol: Protocol,
    settings: Settings,
    crashes: Crashes | None = None,
    adversary: str | Adversary | None = None,
    ranks: int = 1,
    kills: Mapping[int, int] | None = None,
) -> Scenario:
    """`settings` need not name n, the protocol or the adversary."""
    ids = ids_of(degrees)
    if crashes is not None and adversary is not None:
        raise InputError(f"give {option('crashes')} or {option('adversary')}, not both")
    if isinstance(adversary, str):
        check_choice("adversary", adversary, STRATEGIES)
    elif adversary is not None and not callable(getattr(adversary, "crashes", None)):
        raise InputError("an adversary is a name, or an object with a crashes(step) method")
    if protocol.simulation:
        raise InputError(f"{settings.reading} acts inside a step, so only check can run it")
    settings = replace(
        settings,
        n=len(ids),
        adversary=adversary if adversary is None or isinstance(adversary, str) else CUSTOM,
        protocol=protocol.name,
        paced=protocol.node.paced,
        congest=protocol.is_congest,
    ).validated()

    faults, draws = resolve_crashes(crashes, ids, settings.seed)
    if isinstance(adversary, str):
        strategy = protocol.adversaries[adversary](
            settings.network, settings.faults or 0, settings.seed
        )
    elif adversary is not None:
        strategy = as_strategy(adversary, ids, settings.faults, settings.seed)
    else:
        strategy = Scheduled(settings.network, faults)
    scenario = Scenario(
        settings, protocol, ids, degrees.array, strategy, ranks, _checked(kills, ranks), draws=draws
    )
    check_size(scenario)
    return scenario


def check_size(scenario: Scenario) -> None:
    n, protocol = scenario.settings.n, scenario.protocol
    block = -(-n // scenario.ranks)
    if not protocol.has_block_form:
        if n > MAX_HOSTED_NODES:
            what = scenario.settings.reading or protocol.name
            raise InputError(f"{what} runs node by node, up to n = {MAX_HOSTED_NODES:,}")
        needed, purpose = n * block * _BYTES_PER_HOSTED_PAIR, f"each rank, for {n:,} nodes,"
    else:
        uneven = _heard_unevenly(scenario)
        needed = n * _BYTES_PER_NODE + block * uneven * 3 // 8
        purpose = f"each rank, for {n:,} nodes and {uneven:,} crashes,"
    limits.check_memory(needed, purpose, each_other_rank=needed if scenario.ranks > 1 else 0)


def _heard_unevenly(scenario: Scenario) -> int:
    """How many different sets of hearers the crashes in the first two steps can make."""
    network, strategy = scenario.settings.network, scenario.strategy
    if not isinstance(strategy, Scheduled):
        return scenario.settings.faults or 0
    return sum(
        fault.size if fault.reach.depends_on_sender else -(-fault.size // network.group_size)
        for step in (1, 2)
        for fault in strategy.by_step.get(step, ())
        if fault.reach != NOBODY or fault.round > network.rounds_of(step).start
    )


def resolve_crashes(crashes: Crashes | None, ids: Ids, seed: int) -> tuple[list[Fault], Draws]:
    """The faults that a list or a file names, and the draws that it scripts, by node number."""
    if crashes is None:
        return [], {}
    if isinstance(crashes, str | os.PathLike):
        return read_crashes(crashes, ids, seed)
    if isinstance(crashes, Crash | Mapping) or not isinstance(crashes, Iterable):
        raise InputError(f"crashes: expected a list of crashes or a path, not {quoted(crashes)}")
    entries = ((f"crashes, entry {number}", entry) for number, entry in enumerate(crashes, 1))
    draws = crashes.draws.items() if isinstance(crashes, Schedule) else ()
    return resolve_schedule(entries, ids, seed, "crashes"), resolve_draws(draws, ids, "crashes")


def _checked(kills: Mapping[int, int] | None, ranks: int) -> dict[int, int]:
    name = option("kill_rank")
    if kills is not None and not isinstance(kills, Mapping):
        raise InputError(f"{name}: expected {{rank: round}}, not {quoted(kills)}")
    if kills and ranks == 1:
        raise InputError(f"{name} needs more than one rank")
    return {
        whole_number(rank, f"{name}: the rank", 0, ranks - 1): whole_number(
            when, f"{name}: the round", 1
        )
        for rank, when in (kills or {}).items()
    }
