"""Getting every rank onto the protocol that rank 0 was given."""

from functools import partial
from typing import Any

from ftgr_mpi.interface.protocol import Protocol
from ftgr_mpi.parallel.world import World
from ftgr_mpi.protocols.loading import warn_of_misspellings
from ftgr_mpi.protocols.registry import find_protocol


def join_protocol(world: World, given: Any, reading: str | None = None) -> Protocol:
    """Collective. A rank uses its own class if that has the same name, and imports it if not."""
    chosen = world.on_root(partial(find_protocol, given, reading))
    if chosen:
        warn_of_misspellings(chosen.node)
    name, reading = world.share((chosen.name, reading) if chosen else None)
    is_same = isinstance(given, type) and name.endswith(f":{given.__qualname__}")
    return world.on_each(lambda: chosen or find_protocol(given if is_same else name, reading))
