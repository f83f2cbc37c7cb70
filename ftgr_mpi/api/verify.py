"""Holding a trace against a replay of its run."""

from collections.abc import Callable

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import option
from ftgr_mpi.files.readers.source import PathLike
from ftgr_mpi.model.node import Node
from ftgr_mpi.model.protocol import Protocol
from ftgr_mpi.protocols.registry import BUILT_IN, find_protocol
from ftgr_mpi.run.settings import check_callables
from ftgr_mpi.trace.reader import Trace, opened, trace_file_of
from ftgr_mpi.trace.verification import Comparison, Verification


def verify(
    trace: Trace | PathLike,
    *,
    protocol: str | type[Node] | None = None,
    progress: Callable[[int, float], None] | None = None,
) -> Verification:
    """Run a trace's input and crashes again in this process, and compare all that it recorded.

    Parameters:
        trace: A path, or an open `Trace`.
        protocol: For a trace of your own protocol: its `Node` class, "FILE.py:Class" or
            "module:Class". Code is never run because a trace names it.
        progress: Called now and then, with the round and the share done.

    Raises InputError for a damaged trace, and for a `protocol` that is missing or not the trace's.

    >>> from tempfile import TemporaryDirectory
    >>> from ftgr_mpi import realize
    >>> with TemporaryDirectory() as folder:
    ...     _ = realize([2, 2, 2], trace=f"{folder}/t.h5")
    ...     print(verify(f"{folder}/t.h5"))
    Verified: 4 rounds, D' and the graph match a replay.
    """
    check_callables(progress=progress)
    with opened(trace) as recorded:
        return Comparison(
            trace_file_of(recorded), _protocol_for(recorded, protocol), progress
        ).verdict()


def _protocol_for(trace: Trace, given: str | type[Node] | None) -> Protocol:
    """A user's class may have moved, so it is matched by its own name alone."""
    recorded, reading = trace.protocol, trace_file_of(trace).settings.reading
    if given is None and recorded not in BUILT_IN:
        raise InputError(
            f"{trace.path}: its protocol, {recorded!r}, is not built in, and code is never run "
            f"because a trace names it. If you trust that class, give it as {option('protocol')}"
        )
    name = f":{given.__qualname__}" if isinstance(given, type) else str(given or recorded)
    if _class_name(name) != _class_name(recorded):
        wanted = f"its protocol is {recorded!r}, not {name.removeprefix(':')!r}"
        remedy = f"; leave {option('protocol')} out" if recorded in BUILT_IN else ""
        raise InputError(f"{trace.path}: {wanted}{remedy}")
    protocol = find_protocol(given or recorded, reading)
    if protocol.simulation:
        raise InputError(
            f"{trace.path}: the trace is damaged (no run can have the reading {reading})"
        )
    return protocol


def _class_name(protocol: str) -> tuple[bool, str]:
    _, colon, name = protocol.rpartition(":")
    return bool(colon), name.rpartition(".")[2]
