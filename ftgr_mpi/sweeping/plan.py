"""Which runs a sweep consists of, and their generated inputs."""

import re
from collections.abc import Sequence
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from ftgr_mpi.base import limits, seeded
from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import quoted, whole_number
from ftgr_mpi.realization.erdos_gallai import find_obstacle

FAMILIES = ("regular", "power-law")
MAX_RUNS = 1_000_000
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


def parse_numbers(text: str, option: str, lowest: int = 0) -> list[int]:
    """
    >>> parse_numbers("1,4..6", "--faults")
    [1, 4, 5, 6]
    """
    numbers: list[int] = []
    for part in re.split(r"[,\s]+", text.strip()):
        first, last = (whole_number(end, f"{option}:", lowest) for end in _ends(part))
        if not 0 <= last - first < MAX_RUNS:
            raise InputError(f"{option}: the range {quoted(part)} runs backwards, or is too long")
        numbers += range(first, last + 1)
    return numbers


def _ends(part: str) -> tuple[str, str]:
    ends = re.fullmatch(r"(\d+)(?:\.\.|-)(\d+)", part)
    return (ends[1], ends[2]) if ends else (part, part)


def make_plan(*axes: Sequence[object]) -> list[Point]:
    """Every combination of the axes, given in the order of Point's fields, that has f < n."""
    if prod(map(len, axes)) > MAX_RUNS:
        raise InputError(f"the sweep has more than {MAX_RUNS:,} runs")
    points = sorted({point for point in map(Point._make, product(*axes)) if point.faults < point.n})
    if not points:
        raise InputError("the sweep has no runs: --faults must be below --nodes")
    limits.check_nodes(points[-1].n, "--nodes")
    return points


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
