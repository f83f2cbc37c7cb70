"""Crashes as users write them, by ID, and their translation to and from node numbers."""

import re
from collections.abc import Iterable, Iterator, Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import NUMBER, quoted, whole_number
from ftgr_mpi.crashes.faults import EVERYONE, NOBODY, Fault, Reach
from ftgr_mpi.degrees.ids import Id, Ids

_LONG_RANGE = 32  # a saved list writes this many IDs in a row as a range


class Crash(NamedTuple):
    """`node` stops in `round`, and of that round's messages only those to `reaches` go out.

    `reaches` is "all", "none", a list of IDs and ranges such as "4..9", or
    {"fraction": 0.5, "seed": 7}.
    """

    node: Id
    round: int
    reaches: Any = "none"


def resolve_schedule(
    entries: Iterable[tuple[str, Any]], ids: Ids, seed: int, source: str
) -> list[Fault]:
    """Validate a whole schedule. Each entry comes with the place that it was written."""
    places: dict[int, str] = {}
    faults = []
    for place, entry in entries:
        for fault in resolve(entry, ids, seed, place):
            if fault.node in places:
                first = places[fault.node].rpartition(", ")[2]
                name = quoted(ids.name(fault.node))
                raise InputError(f"{place}: node {name} crashes twice (first at {first})")
            places[fault.node] = place
            faults.append(fault)
    if len(faults) == len(ids):
        raise InputError(f"{source}: all {len(ids)} nodes crash, and at least one must survive")
    return faults


def resolve(entry: Any, ids: Ids, seed: int, place: str) -> Iterator[Fault]:
    """The crashes of one entry: several if its node is a range."""
    node, round_number, reaches = _fields(entry, place)
    round_number = whole_number(round_number, f"{place}: the round", lowest=1)
    reach = _reach(reaches, ids, seed, place)
    return (Fault(victim, round_number, reach) for victim in range(*_range(node, ids, place)))


def describe(fault: Fault, ids: Ids) -> Crash:
    """The inverse of `resolve`."""
    reach = fault.reach
    reaches: Any
    if reach.ranges:
        reaches = []
        for start, stop in reach.ranges:
            if stop - start >= _LONG_RANGE and ids.are_machine_integers:
                reaches.append(f"{ids.name(start)}..{ids.name(stop - 1)}")
            else:
                reaches += ids.names(list(range(start, stop)))
    elif reach.fraction in (0, 1):
        reaches = "all" if reach.fraction else "none"
    else:
        reaches = {"fraction": reach.fraction, "seed": reach.seed}
    return Crash(ids.name(fault.node), fault.round, reaches)


def _fields(entry: Any, place: str) -> Crash:
    if isinstance(entry, Mapping):
        if unknown := [key for key in entry if key not in Crash._fields]:
            raise InputError(f"{place}: unknown key {quoted(unknown[0])}; use node, round, reaches")
        if missing := [key for key in Crash._fields if key not in entry]:
            raise InputError(f'{place}: "{missing[0]}" is missing')
        return Crash(**entry)
    if isinstance(entry, tuple) and len(entry) == len(Crash._fields):
        return Crash(*entry)
    raise InputError(f"{place}: expected a node, a round and whom it reaches, not {quoted(entry)}")


def _range(name: Id, ids: Ids, place: str) -> tuple[int, int]:
    """The nodes that an ID or a range names, as (start, stop). An ID wins over a range."""
    if (node := ids.number(name)) is not None:
        return node, node + 1
    if isinstance(name, str):
        if re.fullmatch(r"[0-9]+\.0+", name):
            return _range(name.partition(".")[0], ids, place)
        if ends := re.fullmatch(r"(.+?)\.\.(.+)", name) or re.fullmatch(r"(\d+)[-–](\d+)", name):
            first, last = (_range(end.strip(), ids, place)[0] for end in ends.groups())
            if first > last:
                raise InputError(f"{place}: the range {quoted(name)} runs backwards")
            return first, last + 1
    raise InputError(f"{place}: unknown node {quoted(name)}")


def _reach(reaches: Any, ids: Ids, seed: int, place: str) -> Reach:
    if isinstance(reaches, Reach):
        return reaches
    if isinstance(reaches, str):
        return reach_from_text(reaches.strip(), ids, seed, place)
    if isinstance(reaches, Mapping):
        if "fraction" not in reaches or not set(reaches) <= {"fraction", "seed"}:
            raise InputError(f'{place}: a sample has the keys "fraction" and, if you like, "seed"')
        seed = whole_number(reaches.get("seed", seed), f"{place}: the seed")
        return _sample(reaches["fraction"], seed, place)
    if isinstance(reaches, Real) and not isinstance(reaches, Integral) and 0 < float(reaches) < 1:
        return _sample(reaches, seed, place)
    if not isinstance(reaches, Iterable):
        raise InputError(
            f'{place}: reaches must be a list of IDs, "all", "none" or a fraction, '
            f"not {quoted(reaches)}"
        )
    return Reach.of_ranges(_range(name, ids, f"{place}, reaches") for name in reaches)


def reach_from_text(text: str, ids: Ids, seed: int, place: str) -> Reach:
    if text.lower() in ("all", "none"):
        return EVERYONE if text.lower() == "all" else NOBODY
    if not text:
        raise InputError(f'{place}: reaches is empty; write "none" if no message gets out')
    if ids.number(text) is not None:
        return _reach([text], ids, seed, place)
    if text.endswith("%") and NUMBER.fullmatch(percent := text[:-1].strip().replace(",", ".")):
        return _sample(float(percent) / 100, seed, place)
    if re.fullmatch(r"0?\.[0-9]*[1-9][0-9]*", text):
        return _sample(float(text), seed, place)
    if text == "1.0" or re.fullmatch(r"0,[0-9]+", text):
        raise InputError(
            f"{place}: reaches {quoted(text)} could be IDs or a fraction; write a percentage, "
            "or IDs with spaces between them"
        )
    names: list[str] = []
    for part in re.split(r"[,;|]", text.removeprefix("[").removesuffix("]")):
        names += [part.strip()] if ids.number(part.strip()) is not None else part.split()
    return _reach(names, ids, seed, place)


def _sample(fraction: Any, seed: int, place: str) -> Reach:
    if (
        isinstance(fraction, bool)
        or not isinstance(fraction, Real)
        or not 0 <= float(fraction) <= 1
    ):
        raise InputError(f"{place}: the fraction {quoted(fraction)} is not between 0 and 1")
    return Reach.of_sample(float(fraction), seed)
