"""Agreement on any word-sized values: the protocol never looks at what a degree means."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ftgr_mpi.base.arrays import Array
from ftgr_mpi.base.errors import InputError, ProtocolError
from ftgr_mpi.crashes.adversary import Adversary
from ftgr_mpi.degrees.ids import Id
from ftgr_mpi.degrees.sequence import label_values, split_labels
from ftgr_mpi.parallel.guard import guard
from ftgr_mpi.parallel.launcher import world_of
from ftgr_mpi.run.execution import execute
from ftgr_mpi.scenario.assembly import Crashes, Scenario, build_scenario


@dataclass(frozen=True)
class Agreement:
    """The vector that every survivor holds."""

    values: dict[Id, Any]  # in the order of the IDs; only crashed nodes can be missing
    crashed: list[Id]
    rounds: int
    messages: int

    def delivered(self, sender: Id) -> Any:
        """Reliable broadcast: the sender's value, or None if all agree that it crashed."""
        return None if sender in self.crashed and sender not in self.values else self.values[sender]

    @property
    def decision(self) -> Any:
        """Consensus: the value of the lowest node in the vector."""
        return next(iter(self.values.values()))


def agree(
    values: Any,
    *,
    comm: Any = None,
    model: str = "cc",
    capacity: int | None = None,
    knowledge: str = "kt1",
    crashes: Crashes | None = None,
    adversary: str | Adversary | None = None,
    faults: int | None = None,
    seed: int = 0,
) -> Agreement:
    """Agree on one 64-bit integer, float or boolean for each node. Options are as for `realize`.

    >>> agree({"a": -7, "b": 40}, crashes=[("a", 1, "none")]).values
    {'b': 40}
    """
    world = world_of(comm)
    dtype: np.dtype[Any] = np.dtype(np.int64)

    def prepare() -> Scenario:
        nonlocal dtype
        labels, given = split_labels(values, "values")
        array = _as_words(given)
        dtype = array.dtype
        words = array.astype(np.int64) if dtype == np.bool_ else array.view(np.int64)
        inputs = label_values(labels, words, "values", lambda index: f"values, item {index + 1}")
        network = {"model": model, "capacity": capacity, "knowledge": knowledge}
        return build_scenario(
            inputs, crashes, adversary, world.size, faults=faults, seed=seed, **network
        )

    def finish() -> Agreement:
        assert scenario and outcome
        if outcome.violations:
            raise ProtocolError("; ".join(outcome.violations))
        words, names = outcome.view.degrees, scenario.ids.names
        agreed = words.astype(dtype) if dtype == np.bool_ else words.view(dtype)
        return Agreement(
            dict(zip(names(outcome.view.nodes), agreed.tolist(), strict=True)),
            names(sorted(fault.node for fault in outcome.faults)),
            outcome.totals.rounds,
            outcome.totals.messages,
        )

    with guard(world):
        scenario = world.on_root(prepare)
        outcome = execute(world, scenario)
        return world.from_root(finish)


def _as_words(given: Array | list[Any]) -> Array:
    """The first 64-bit type that holds every value exactly."""
    items = given if isinstance(given, list) else given.tolist()
    if not items:
        raise InputError("values: there are none")
    if all(isinstance(item, bool | np.bool_) for item in items):
        return np.array(items, dtype=np.bool_)
    if all(isinstance(item, int | np.integer) for item in items):
        lowest, highest = min(map(int, items)), max(map(int, items))
        for dtype in (np.int64, np.uint64):
            if np.iinfo(dtype).min <= lowest and highest <= np.iinfo(dtype).max:
                return np.array(items, dtype=dtype)
    elif all(_is_exact_float(item) for item in items):
        return np.array(items, dtype=np.float64)
    raise InputError("values: each must fit one 64-bit word, and all be integers or all floats")


def _is_exact_float(item: object) -> bool:
    return isinstance(item, float | np.float32) or (isinstance(item, int) and abs(item) <= 2**53)
