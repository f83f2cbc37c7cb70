"""`verify`: find the protocol of a trace, and compare the trace with a replay of its run."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import option, quoted
from ftgr_mpi.files.readers.source import PathLike
from ftgr_mpi.model.node import Node
from ftgr_mpi.model.parameters import Params
from ftgr_mpi.model.protocol import Protocol
from ftgr_mpi.protocols.registry import BUILT_IN, find_protocol, set_parameters
from ftgr_mpi.run.settings import check_callables
from ftgr_mpi.trace.reader import Trace, opened, trace_file_of
from ftgr_mpi.trace.trace_file import TraceFile
from ftgr_mpi.trace.verification import Comparison, Verification


def verify(
    trace: Trace | PathLike,
    *,
    protocol: str | type[Node] | None = None,
    params: Mapping[str, Any] | None = None,
    progress: Callable[[int, float], None] | None = None,
) -> Verification:
    """Run a trace's input and crashes again in this process, and compare all that it recorded.

    Parameters:
        trace: A path, or an open `Trace`.
        protocol: For a trace of your own protocol: its `Node` class, "FILE.py:Class" or
            "module:Class". Code is never run because a trace names it.
        params: The protocol's parameters. Those that the run was given are in the trace, and need
            not be repeated. Give one to confirm it, or if the class's default has changed since.
        progress: Called now and then, with the round and the share done.

    Raises InputError for a damaged trace, for a `protocol` that is missing or not the trace's, and
    for a parameter that contradicts the trace's.

    >>> from tempfile import TemporaryDirectory
    >>> from ftgr_mpi import realize
    >>> with TemporaryDirectory() as folder:
    ...     _ = realize([2, 2, 2], trace=f"{folder}/t.h5")
    ...     print(verify(f"{folder}/t.h5"))
    Verified: 4 rounds, D' and the graph match a replay.
    """
    check_callables(progress=progress)
    with opened(trace) as recorded:
        trace_file = trace_file_of(recorded)
        _check_name(trace_file, protocol)
        further = _further_params(trace_file, {} if params is None else params)
        verdict = Comparison(trace_file, _load(trace_file, protocol, further), progress).verdict()
    if verdict.difference and further:
        values = ", ".join(f"{name}={quoted(value)}" for name, value in further.items())
        note = f"the replay was given {values}, and the recorded run was not"
        return replace(verdict, difference=f"{verdict.difference}; {note}")
    return verdict


def _load(trace_file: TraceFile, given: str | type[Node] | None, further: Params) -> Protocol:
    """The protocol to replay, with the trace's parameters and the caller's further ones."""
    path, settings = trace_file.path, trace_file.settings
    protocol = find_protocol(given or settings.protocol, settings.reading)
    if protocol.simulation:  # only `check` can run such a variant, and it writes no trace
        cause = f"no run can have the reading {settings.reading}"
        raise InputError(f"{path}: the trace is damaged ({cause})")
    try:
        set_parameters(protocol, settings.params)
    except InputError as error:
        raise InputError(f"{path}: its parameters do not fit this class: {error}") from None
    return set_parameters(protocol, {**settings.params, **further})


def _check_name(trace_file: TraceFile, given: str | type[Node] | None) -> None:
    """Refuse a protocol that is not the trace's, before any of its code is run."""
    path, recorded = trace_file.path, trace_file.settings.protocol
    if given is None and recorded not in BUILT_IN:
        raise InputError(
            f"{path}: its protocol, {recorded!r}, is not built in, and code is never run "
            f"because a trace names it. If you trust that class, give it as {option('protocol')}"
        )
    name = f":{given.__qualname__}" if isinstance(given, type) else str(given or recorded)
    if _class_name(name) != _class_name(recorded):
        wanted = f"its protocol is {recorded!r}, not {name.removeprefix(':')!r}"
        remedy = f"; leave {option('protocol')} out" if recorded in BUILT_IN else ""
        raise InputError(f"{path}: {wanted}{remedy}")


def _further_params(trace_file: TraceFile, given: Params) -> Params:
    """Those of the caller's parameters that the trace does not have. The others must agree."""
    if not isinstance(given, Mapping):
        raise InputError(f"params: expected {{name: value}}, not {quoted(given)}")
    for name, recorded in trace_file.params.items():
        if name in given and np.any(given[name] != recorded):
            raise InputError(
                f"{trace_file.path}: its run had {name}={quoted(recorded)}, not "
                f"{name}={quoted(given[name])}. A trace holds the parameters of its run, so "
                f"{option('params', flag='--param')} can be left out"
            )
    return {name: value for name, value in given.items() if name not in trace_file.params}


def _class_name(protocol: str) -> tuple[bool, str]:
    """Whether a name is a class's, and its last part. The class's file may have moved since."""
    _, colon, name = protocol.rpartition(":")
    return bool(colon), name.rpartition(".")[2]
