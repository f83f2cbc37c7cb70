"""Getting every rank onto the same list of protocols."""

from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.model.protocol import Protocol
from ftgr_mpi.parallel.world import World
from ftgr_mpi.protocols.registry import BUILT_IN
from ftgr_mpi.run.execution import join_protocol
from ftgr_mpi.sweeping.digest import code_digest
from ftgr_mpi.sweeping.plan import items_of
from ftgr_mpi.sweeping.rows import storable


class Loaded(NamedTuple):
    protocol: Protocol
    code: str  # as in the column of that name


def join_protocols(world: World, given: object) -> dict[str, Loaded]:
    """Collective. Rank 0's protocols, under the names that their rows have."""
    items = world.on_each(partial(_listed, given, world.is_root))
    protocols = [
        join_protocol(world, items[i] if i < len(items) else None)
        for i in range(world.bcast(len(items)))
    ]
    loaded = world.on_each(lambda: list(map(_with_code, protocols)))
    names = world.bcast([storable(protocol.name) for protocol in protocols])
    codes = world.allgather([each.code for each in loaded])
    world.on_root(partial(_check_one_class_a_name, names, codes))
    return dict(zip(names, loaded, strict=True))


def _listed(given: object, counts: bool) -> list[object]:
    """Only commas divide a text, for a path may have spaces."""
    if isinstance(given, str):
        given = [name.strip() for name in given.split(",")]
    with suppress(*() if counts else (InputError,)):
        return items_of(given, "protocol")
    return []


def _with_code(protocol: Protocol) -> Loaded:
    return Loaded(protocol, "" if protocol.name in BUILT_IN else code_digest(protocol.node))


def _check_one_class_a_name(names: list[str], codes_by_rank: Iterable[list[str]]) -> None:
    first: dict[str, str] = {}
    for rank, codes in enumerate(codes_by_rank):
        for name, code in zip(names, codes, strict=True):
            if first.setdefault(name, code) != code:
                raise InputError(
                    f"{name} is not the same on rank {rank} as on rank 0: its code, or a value "
                    "that it uses, differs"
                    if rank
                    else f"two different protocols are named {name}: give each class a "
                    "__qualname__ of its own"
                )
