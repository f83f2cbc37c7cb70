"""Which runs a sweep consists of, and their generated inputs."""

import re
from collections.abc import Collection, Iterable, Sequence
from itertools import chain, islice, product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ftgr_mpi.base import limits, seeded
from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import whole_number
from ftgr_mpi.base.phrases import option, quoted
from ftgr_mpi.model.network import MODELS
from ftgr_mpi.model.strategies import STRATEGIES
from ftgr_mpi.overlay.degree_sequences import find_obstacle
from ftgr_mpi.run.settings import check_choice

FAMILIES = ("regular", "power-law")
MAX_RUNS = 1_000_000
FORMAT_1_PROTOCOL = "paper"  # the rows and plans of that format name none
_EXPONENT = 2.5


class Point(NamedTuple):
    """The parameters of one run. They identify its row."""

    n: int
    faults: int
    model: str
    adversary: str
    family: str
    degree: int
    seed: int
    protocol: str = FORMAT_1_PROTOCOL

    def __str__(self) -> str:
        return ", ".join(f"{name} {value}" for name, value in self._asdict().items())


def make_plan(axes: dict[str, Any], protocols: Sequence[str]) -> list[Point]:
    """Every combination that has f < n. `axes` has the lists, under the keywords of `sweep`."""
    pieces: list[Sequence[Sequence[object]]] = [  # in the order of Point's fields
        parse_numbers(axes["nodes"], "nodes", lowest=1),
        parse_numbers(axes["faults"], "faults"),
        [_names(axes["model"], "model", MODELS)],
        [_names(axes["adversary"], "adversary", STRATEGIES)],
        [_names(axes["family"], "family", FAMILIES)],
        parse_numbers(axes["degree"], "degree"),
        parse_numbers(axes["seeds"], "seeds"),
        [protocols],
    ]
    if prod(sum(map(len, axis)) for axis in pieces) > MAX_RUNS:
        raise InputError(f"the sweep has more than {MAX_RUNS:,} runs")
    grid = map(Point._make, product(*(chain(*axis) for axis in pieces)))
    points = sorted({point for point in grid if point.faults < point.n})
    if not points:
        raise InputError(
            f"the sweep has no runs: {option('faults')} must be below {option('nodes')}"
        )
    limits.check_nodes(points[-1].n, option("nodes"))
    return points


def parse_numbers(given: object, keyword: str, lowest: int = 0) -> list[range]:
    """Ranges stay ranges, so that they can be counted before they take memory.

    >>> parse_numbers("1,4..6", "faults"), parse_numbers([2, range(5, 9)], "faults")
    ([range(1, 2), range(4, 7)], [range(2, 3), range(5, 9)])
    """
    what = f"{option(keyword)}:"
    ranges, count = [], 0
    for part in items_of([given] if isinstance(given, range) else given, keyword):
        if isinstance(part, range):
            numbers = part[: MAX_RUNS + 1]
            if not numbers:
                raise InputError(f"{what} {quoted(part)} is empty")
            for end in (numbers[0], numbers[-1]):
                whole_number(end, what, lowest)
        else:
            first, last = (whole_number(end, what, lowest) for end in _ends(part))
            if last < first:
                raise InputError(f"{what} the range {quoted(part)} runs backwards")
            numbers = range(first, last + 1)[: MAX_RUNS + 1]
        ranges.append(numbers)
        if (count := count + len(numbers)) > MAX_RUNS:
            raise _too_long(keyword)
    return ranges


def _ends(part: object) -> tuple[object, object]:
    ends = re.fullmatch(r"(\d+)(?:\.\.|-)(\d+)", part) if isinstance(part, str) else None
    return (ends[1], ends[2]) if ends else (part, part)


def _names(given: object, keyword: str, choices: Collection[str]) -> list[str]:
    names = items_of(given, keyword)
    for name in names:
        check_choice(keyword, name, choices)
    return list(map(str, names))


def items_of(given: object, keyword: str) -> list[object]:
    """Those of a text with commas or of any iterable; anything else is a single item."""
    if isinstance(given, str):
        given = re.split(r"[,\s]+", given.strip(), maxsplit=MAX_RUNS)
    elif isinstance(given, np.ndarray) and not given.ndim:
        given = given.item()
    many = given if isinstance(given, Iterable) and not isinstance(given, bytes) else [given]
    items = list(islice(many, MAX_RUNS + 1))
    if not items:
        raise InputError(f"{option(keyword)} is empty")
    if len(items) > MAX_RUNS:
        raise _too_long(keyword)
    return items


def _too_long(keyword: str) -> InputError:
    return InputError(f"{option(keyword)} is too long: the sweep has more than {MAX_RUNS:,} runs")


def parse_shard(shard: str) -> tuple[int, int]:
    parts = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", str(shard))
    if not parts or int(parts[1]) >= int(parts[2]):
        raise InputError(
            f"{option('shard')} {quoted(shard)} must be I/N with 0 ≤ I < N, such as 0/4"
        )
    return int(parts[1]), int(parts[2])


def deal(points: list[Point], index: int, hands: int) -> list[Point]:
    """One of `hands` shares. Each deal starts a hand later, or one could get every slow model."""
    return [point for i, point in enumerate(points) if (i + i // hands) % hands == index]


def generate_degrees(point: Point) -> Ints:
    """A realizable sequence with a mean near `point.degree`."""
    n = point.n
    degrees = np.full(n, min(point.degree, n - 1), dtype=np.int64)
    if point.family == "power-law":
        noise = seeded.scramble(np.arange(n, dtype=np.uint64), seeded.key(point.seed, n))
        uniform = ((noise >> np.uint64(11)) + np.uint64(1)) / 2**53
        pareto = uniform ** (-1 / (_EXPONENT - 1)) * (_EXPONENT - 2) / (_EXPONENT - 1)  # mean 1
        degrees = np.minimum(np.rint(pareto * point.degree), n - 1).astype(np.int64)
    while True:
        degrees[degrees.argmax()] -= degrees.sum() % 2
        if find_obstacle(degrees) is None:
            return degrees
        degrees = np.minimum(degrees, degrees.max() * 9 // 10)  # trim the hubs until they fit
