"""From what a user gives as `protocol` to a Protocol."""

from dataclasses import replace
from importlib import import_module

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import option, quoted
from ftgr_mpi.hosting.importing import import_class
from ftgr_mpi.model.node import Node
from ftgr_mpi.model.protocol import Protocol
from ftgr_mpi.protocols.loading import check_declarations

# Each folder has a module `protocol` with a PROTOCOL. The first is the default.
BUILT_IN = {
    "paper": "ftgr_mpi.protocols.paper",
    "roll-call": "ftgr_mpi.protocols.roll_call",
}
DEFAULT = next(iter(BUILT_IN))


def built_in(name: str) -> Protocol:
    protocol: Protocol = import_module(f"{BUILT_IN[name]}.protocol").PROTOCOL
    return protocol


def all_variants() -> dict[str, str]:
    """The protocol of each broken variant."""
    return {reading: name for name in BUILT_IN for reading in built_in(name).variants}


def find_protocol(given: str | type[Node], reading: str | None = None) -> Protocol:
    """This imports and runs a user's file, so `given` must never come from a trace or a table."""
    if isinstance(given, str) and given in BUILT_IN:
        protocol = built_in(given)
    elif isinstance(given, str) and ":" not in given:
        raise InputError(
            f"unknown protocol {quoted(given)}; choose from {', '.join(BUILT_IN)}, or name your "
            "own as FILE.py:Class or module:Class"
        )
    else:
        node_type = check_declarations(import_class(given) if isinstance(given, str) else given)
        name = given if isinstance(given, str) else f"{given.__module__}:{given.__qualname__}"
        protocol = Protocol(name, node_type, source=given if isinstance(given, str) else None)
    if reading is None:
        return protocol
    if not isinstance(reading, str) or reading not in all_variants():
        raise InputError(
            f"unknown reading {quoted(reading)}; choose from {', '.join(all_variants())}"
        )
    if reading not in protocol.variants:
        owner = option("protocol", all_variants()[reading])
        raise InputError(f"{reading} is not a reading of {protocol.name}; it goes with {owner}")
    return replace(protocol.variants[reading], name=protocol.name)


def load_protocol(name: str) -> type[Node]:
    """The node class of a protocol, to subclass or to pass as `protocol=`.

    Parameters:
        name: "paper", "roll-call", "FILE.py:Class" or "module:Class".

    >>> load_protocol("roll-call").most_steps.formula
    'f+3'
    """
    return find_protocol(name).node
