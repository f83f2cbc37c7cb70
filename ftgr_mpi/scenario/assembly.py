"""Putting a caller's arguments together into something that can be run."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from ftgr_mpi.base import limits
from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import quoted
from ftgr_mpi.crashes.adversary import Adversary, as_strategy
from ftgr_mpi.crashes.faults import Fault, Strategy
from ftgr_mpi.crashes.schedule import Crash, resolve_schedule
from ftgr_mpi.crashes.strategies import STRATEGIES, scheduled
from ftgr_mpi.degrees.ids import Ids
from ftgr_mpi.degrees.sequence import Degrees, ids_of
from ftgr_mpi.files.crashes import read_crashes
from ftgr_mpi.files.source import PathLike
from ftgr_mpi.protocols.paper.messages import OPENING_STEPS
from ftgr_mpi.scenario.settings import CUSTOM, Settings, check_choice

Crashes: TypeAlias = PathLike | Iterable[Crash | Mapping[str, Any]]

_BYTES_PER_NODE = 150  # on every rank, and on the low side; docs/cluster.md has the full estimate


@dataclass(frozen=True)
class Scenario:
    """Held by rank 0 alone."""

    settings: Settings
    ids: Ids
    values: Ints
    strategy: Strategy


def build_scenario(
    degrees: Degrees,
    crashes: Crashes | None,
    adversary: str | Adversary | None,
    ranks: int,
    **options: Any,
) -> Scenario:
    ids = ids_of(degrees)
    if crashes is not None and adversary is not None:
        raise InputError("give --crashes or --adversary, not both")
    if isinstance(adversary, str):
        check_choice("adversary", adversary, STRATEGIES)
    elif adversary is not None and not callable(getattr(adversary, "crashes", None)):
        raise InputError("an adversary is a name, or an object with a crashes(step) method")
    name = adversary if adversary is None or isinstance(adversary, str) else CUSTOM
    settings = Settings(len(ids), adversary=name, **options).validated()

    expected = settings.faults or 0
    if isinstance(adversary, str):
        strategy = STRATEGIES[adversary](settings.network, expected, settings.seed)
    elif adversary is not None:
        strategy = as_strategy(adversary, ids, settings.faults, settings.seed)
    else:
        faults = _schedule(crashes, ids, settings.seed)
        expected = sum(settings.network.step_of(fault.round) <= OPENING_STEPS for fault in faults)
        strategy = scheduled(settings.network, faults)
    _check_memory(settings, expected, ranks)
    return Scenario(settings, ids, degrees.array, strategy)


def _schedule(crashes: Crashes | None, ids: Ids, seed: int) -> list[Fault]:
    if crashes is None:
        return []
    if isinstance(crashes, str | os.PathLike):
        return read_crashes(crashes, ids, seed)
    if isinstance(crashes, Crash | Mapping) or not isinstance(crashes, Iterable):
        raise InputError(f"crashes: expected a list of crashes or a path, not {quoted(crashes)}")
    entries = ((f"crashes, entry {number}", entry) for number, entry in enumerate(crashes, 1))
    return resolve_schedule(entries, ids, seed, "crashes")


def _check_memory(settings: Settings, opening_crashes: int, ranks: int) -> None:
    n = settings.n
    if settings.reading and n > limits.MAX_SPECIFIED_NODES:
        raise InputError(f"--reading runs node by node, up to n = {limits.MAX_SPECIFIED_NODES:,}")
    needed = n * _BYTES_PER_NODE + n // ranks * opening_crashes * 3 // 8
    limits.check_memory(needed, f"each rank, for {n:,} nodes and {opening_crashes:,} crashes,")
