"""A node's random choices: `self.random`, and where the outcomes of its draws come from.

`self.random` is a `NodeRandom`, which has no state. It reduces each of its methods to two kinds of
draw, and asks the active `DrawSource` for their outcomes. In a run the source is `SeededDraws`. The
exhaustive search has a source of its own, which tries every outcome.

Python promises the same results across versions only for `Random.random`, so the other methods are
written out here. A seed must always give the same run: how they use their draws must never change.
"""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, MutableSequence, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from hashlib import shake_128
from importlib import import_module
from itertools import accumulate
from operator import index
from statistics import NormalDist
from typing import Any, NoReturn, TypeAlias, TypeVar

from ftgr_mpi.base.errors import ProtocolError

T = TypeVar("T")
Outcome = TypeVar("Outcome", int, float)
# For some node numbers, the outcomes of that node's first draws, in the order that it makes them.
Draws: TypeAlias = Mapping[int, Sequence[int | float]]

_FRACTION_BITS = 52
_ACTIVE_SOURCE: ContextVar["DrawSource"] = ContextVar("draw_source")
_WATCHED_SOURCES: ContextVar[list["SeededDraws"]] = ContextVar("watched_sources")


class DrawSource(ABC):
    """Decides the outcome of each draw that a node makes while this source is active."""

    @abstractmethod
    def below(self, number: int, count: int) -> int:
        """A discrete draw by node `number`: one of 0..count-1. `count` is at least 2."""

    @abstractmethod
    def fraction(self, number: int) -> float:
        """A continuous draw by node `number`: a number strictly between 0 and 1."""

    @contextmanager
    def active(self) -> Iterator[None]:
        """Nodes that are called within this block draw from this source."""
        token = _ACTIVE_SOURCE.set(self)
        try:
            yield
        finally:
            _ACTIVE_SOURCE.reset(token)


class SeededDraws(DrawSource):
    """The draws of one run. A node's k-th draw is a hash of the seed, its number and k.

    Parameters:
        scripted: Outcomes that replace the first draws of some nodes, as a crash file gives them.
        record: Whether to keep every outcome in `recorded`, which can script the same run again.
    """

    def __init__(self, seed: int, scripted: Draws | None = None, record: bool = False) -> None:
        self._seed = seed
        self._scripted = scripted or {}
        self._record = record
        self._made: dict[int, int] = {}  # how many draws each node has made, if it has made any
        self.recorded: dict[int, list[int | float]] = {}
        _WATCHED_SOURCES.get([]).append(self)

    @property
    def was_used(self) -> bool:
        return bool(self._made)

    def below(self, number: int, count: int) -> int:
        position, outcome = self._next(number)
        if outcome is None:
            # With 64 spare bits, the remainder's bias is below one part in 2**64.
            outcome = self._hash(number, position, count.bit_length() + 64) % count
        elif not isinstance(outcome, int) or outcome >= count:
            _refuse_scripted(position, outcome, f"one of 0..{count - 1}")
        return self._keep(number, outcome)

    def fraction(self, number: int) -> float:
        position, outcome = self._next(number)
        if outcome is None:
            slot = self._hash(number, position, _FRACTION_BITS) % 2**_FRACTION_BITS
            outcome = (slot + 0.5) / 2**_FRACTION_BITS
        elif not 0 < outcome < 1:
            _refuse_scripted(position, outcome, "a number between 0 and 1")
        return self._keep(number, outcome)

    def _next(self, number: int) -> tuple[int, int | float | None]:
        """Count a draw. Returns how many the node made before, and its scripted outcome if any."""
        position = self._made.get(number, 0)
        self._made[number] = position + 1
        script = self._scripted.get(number, ())
        return position, script[position] if position < len(script) else None

    def _hash(self, number: int, position: int, bits: int) -> int:
        """A number of at least `bits` random bits."""
        text = b"%d %d %d" % (self._seed, number, position)
        return int.from_bytes(shake_128(text).digest(-(-bits // 8)))

    def _keep(self, number: int, outcome: Outcome) -> Outcome:
        if self._record:
            self.recorded.setdefault(number, []).append(outcome)
        return outcome


@contextmanager
def watching_draws() -> Iterator[Callable[[], bool]]:
    """Gives a function that says whether a run begun in this block has drawn, in this process."""
    sources: list[SeededDraws] = []
    token = _WATCHED_SOURCES.set(sources)
    try:
        yield lambda: any(source.was_used for source in sources)
    finally:
        _WATCHED_SOURCES.reset(token)


def _refuse_scripted(position: int, outcome: float, wanted: str) -> NoReturn:
    raise ProtocolError(
        f"its draw {position + 1} must be {wanted}, but the crash file gives {outcome}; that file "
        "was written for another protocol, or other parameters"
    )


class NodeRandom:
    """The methods of `random.Random` for one node, with the same arguments and meanings."""

    def __init__(self, number: int) -> None:
        self._number = number

    def _source(self) -> DrawSource:
        if (source := _ACTIVE_SOURCE.get(None)) is None:
            raise ProtocolError("self.random works only in start, speak and hear, during a run")
        return source

    def _below(self, count: int) -> int:
        return self._source().below(self._number, count) if count > 1 else 0

    # Discrete draws. The exhaustive search tries every outcome of these.

    def choice(self, seq: Sequence[T]) -> T:
        if not len(seq):
            raise IndexError("cannot choose from an empty sequence")
        return seq[self._below(len(seq))]

    def randrange(self, start: int, stop: int | None = None, step: int = 1) -> int:
        if stop is None:
            if step != 1:
                raise TypeError("randrange needs a stop if it is given a step")
            start, stop = 0, start
        start, stop, step = index(start), index(stop), index(step)
        if not range(start, stop, step):
            raise ValueError(f"empty range in randrange({start}, {stop}, {step})")
        return start + step * self._below(-((start - stop) // step))

    def randint(self, a: int, b: int) -> int:
        return self.randrange(a, b + 1)

    def getrandbits(self, k: int) -> int:
        return self._below(1 << k)

    def randbytes(self, n: int) -> bytes:
        return self.getrandbits(8 * n).to_bytes(n)

    def shuffle(self, x: MutableSequence[Any]) -> None:
        for position, item in enumerate(self.sample(list(x), len(x))):
            x[position] = item

    def sample(
        self, population: Sequence[T], k: int, *, counts: Sequence[int] | None = None
    ) -> list[T]:
        if not isinstance(population, Sequence):
            raise TypeError("the population must be a sequence; for a set or dict, use sorted(...)")
        if counts is not None:
            pairs = zip(population, counts, strict=True)
            population = [item for item, count in pairs for _ in range(count)]
        if not 0 <= k <= len(population):
            raise ValueError(f"cannot sample {k} of {len(population)} items")
        # The first k swaps of a Fisher-Yates shuffle. Only the positions that moved are stored,
        # so that sampling a few of a million nodes is quick.
        moved: dict[int, int] = {}
        chosen = []
        for first in range(k):
            other = first + self._below(len(population) - first)
            chosen.append(population[moved.get(other, other)])
            moved[other] = moved.get(first, first)
        return chosen

    def choices(
        self,
        population: Sequence[T],
        weights: Sequence[float] | None = None,
        *,
        cum_weights: Sequence[float] | None = None,
        k: int = 1,
    ) -> list[T]:
        """The draws are discrete, unless a weight is not a whole number."""
        if weights is None and cum_weights is None:
            return [self.choice(population) for _ in range(k)]
        if weights is not None and cum_weights is not None:
            raise TypeError("give weights or cum_weights, not both")
        sums = list(accumulate(weights) if weights is not None else cum_weights)  # type: ignore[arg-type]
        if not sums or len(sums) != len(population) or not 0 < sums[-1] < math.inf:
            raise ValueError("choices needs a weight for each item, and a positive, finite total")
        is_discrete = all(isinstance(total, int) for total in sums)
        points = (
            self._below(int(sums[-1])) if is_discrete else self.random() * sums[-1]
            for _ in range(k)
        )
        return [population[bisect_right(sums, point, hi=len(sums) - 1)] for point in points]

    # Continuous draws. Each puts one fraction through the inverse of its distribution function.

    def random(self) -> float:
        return self._source().fraction(self._number)

    def uniform(self, a: float, b: float) -> float:
        return a + (b - a) * self.random()

    def gauss(self, mu: float = 0.0, sigma: float = 1.0) -> float:
        return mu + sigma * NormalDist().inv_cdf(self.random())

    normalvariate = gauss

    def lognormvariate(self, mu: float, sigma: float) -> float:
        return math.exp(self.gauss(mu, sigma))

    def expovariate(self, lambd: float = 1.0) -> float:
        return -math.log(self.random()) / lambd

    def paretovariate(self, alpha: float) -> float:
        return math.exp(self.expovariate(alpha))

    def weibullvariate(self, alpha: float, beta: float) -> float:
        return alpha * math.pow(self.expovariate(), 1 / beta)

    def triangular(self, low: float = 0.0, high: float = 1.0, mode: float | None = None) -> float:
        peak = 0.5 if mode is None or high == low else (mode - low) / (high - low)
        return low + (high - low) * self._from_distribution("triang", peak)

    def betavariate(self, alpha: float, beta: float) -> float:
        return self._from_distribution("beta", alpha, beta)

    def gammavariate(self, alpha: float, beta: float) -> float:
        return self._from_distribution("gamma", alpha, 0, beta)

    def vonmisesvariate(self, mu: float, kappa: float) -> float:
        offset = self._from_distribution("vonmises", kappa) if kappa else self.uniform(0, math.tau)
        return (mu + offset) % math.tau

    def binomialvariate(self, n: int = 1, p: float = 0.5) -> int:
        return int(self._from_distribution("binom", n, p))

    def _from_distribution(self, name: str, *arguments: float) -> float:
        """A draw from the distribution of that name in scipy.stats, which is slow to import."""
        outcome = float(getattr(import_module("scipy.stats"), name).ppf(self.random(), *arguments))
        if math.isnan(outcome):
            raise ValueError(f"the arguments of the {name} distribution are out of range")
        return outcome

    def seed(self, *arguments: object, **options: object) -> NoReturn:
        raise ProtocolError(
            "self.random follows from the run's seed, and has no state to set or save; for a "
            "generator of your own, use random.Random(...)"
        )

    getstate = setstate = seed
