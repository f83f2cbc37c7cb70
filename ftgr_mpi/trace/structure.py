"""Comparing a trace's datasets, types and attributes with those that its run would be given."""

from collections.abc import Iterator, Mapping
from typing import Any

import h5py
import numpy as np

from ftgr_mpi.base.phrases import quoted
from ftgr_mpi.run.scenario import Scenario
from ftgr_mpi.trace import contents, layout
from ftgr_mpi.trace.trace_file import TraceFile


def differences(trace_file: TraceFile, scenario: Scenario) -> Iterator[str]:
    """`trace_file` must be `reading`."""
    file, version = trace_file.file, trace_file.version
    has_texts = not trace_file.ids.are_machine_integers
    types = {name: code for name, (code, _) in layout.growing(scenario.protocol).items()}
    types |= {name: code for name, (code, _) in layout.SINGLE.items()}
    types |= {"input/ids": h5py.string_dtype() if has_texts else "i8", "input/degrees": "i8"}
    types = {name: code for name, code in types.items() if layout.is_in_version(name, version)}
    parameters = contents.parameters(scenario)
    for name in layout.PARAMETERS_NEW_IN_2 if version == 1 else ():
        del parameters[name]

    # A type in place of a value marks a label, which no replay can confirm.
    attributes: dict[str, dict[str, Any]] = {name.rpartition("/")[0]: {} for name in types}
    attributes |= {name: {"description": str} for name in types}
    attributes[""] = {"format": layout.FORMAT, "format_version": max(version, 1)}
    attributes[""] |= {"protocol_description": str} if version > 1 else {}
    attributes["software"] = dict.fromkeys(contents.SOFTWARE, str)
    attributes["parameters"] = parameters | {"ranks": int}
    attributes["input/ids"] |= {"are_integers": bool} if has_texts else {}

    groups = [group for group in attributes if group not in types]
    found = {
        f"{group}/{name}".lstrip("/") for group in groups for name in file.get(f"/{group}", ())
    }
    yield from _missing(found | {""}, set(attributes), "/{}")
    for name, code in types.items():
        recorded, replayed = (
            _type_name(t) for t in (trace_file.item(name).dtype, np.dtype(code).base)
        )
        if recorded != replayed:
            yield differing(f"the type of /{name}", recorded, replayed)
    for name, expected in attributes.items():
        yield from _attribute_differences(name, trace_file.item(name or "/").attrs, expected)


def differing(what: str, recorded: object, replayed: object) -> str:
    return f"{what} is {recorded} in the trace and {replayed} in the replay"


def _attribute_differences(owner: str, found: Any, expected: Mapping[str, Any]) -> Iterator[str]:
    yield from _missing(set(found), set(expected), f"the attribute {{}} of /{owner}")
    for name, replayed in expected.items():
        recorded = value.item() if isinstance(value := found[name], np.generic) else value
        is_label = isinstance(replayed, type)
        if type(recorded) is not (replayed if is_label else type(replayed)):
            yield f"the attribute {name} of /{owner} has the wrong type"
        elif not is_label and recorded != replayed:
            yield differing(f"{name} in /{owner}", quoted(recorded), quoted(replayed))


def _missing(recorded: set[str], replayed: set[str], what: str) -> Iterator[str]:
    for name in sorted(recorded ^ replayed):
        has, lacks = ("trace", "replay") if name in recorded else ("replay", "trace")
        yield f"{what.replace('{}', name)} is in the {has} and not in the {lacks}"


def _type_name(dtype: np.dtype[Any]) -> str:
    names = h5py.check_enum_dtype(dtype)
    return f"{dtype.name} {dict(sorted(names.items()))}" if names else dtype.name
