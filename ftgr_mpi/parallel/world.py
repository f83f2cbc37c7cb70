"""The collective operations that the rest of the package needs, and their one-process form."""

import pickle
from collections.abc import Callable
from typing import NoReturn, TypeVar, cast

from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.base.errors import FtgrError

T = TypeVar("T")
_RAISED_EVERYWHERE = "_raised_on_every_rank"  # marks an error that leaves no rank waiting


class World:
    """A world of one process. `mpi.MpiWorld` overrides what has to cross ranks."""

    rank = 0
    size = 1
    library = "none"

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    # Typed buffers, for the round loop

    def exchange(self, rows: Array, counts: Ints) -> tuple[Array, Ints]:
        """One all-to-all for each round: `counts[t, r]` of the rows go to rank r in round t.

        Rows are ordered by round and then by rank, going out and coming in. Returns the rows
        that came in, and their counts.
        """
        return rows, counts

    def gather(self, rows: Array) -> Array:
        """Every rank's rows, in rank order, on the root. The others get none."""
        return rows

    def scatter(self, values: Ints, counts: Ints) -> Ints:
        """Deal out the root's values, `counts[r]` of them to rank r."""
        return values

    def broadcast(self, words: list[int]) -> list[int]:
        return words

    def add(self, table: Ints) -> None:
        """Replace each element by its sum over all ranks."""

    def maximize(self, table: Ints) -> None:
        """Replace each element by its maximum over all ranks."""

    # Python objects, for before and after it

    def share(self, value: T | None) -> T:
        """The root's value, on every rank."""
        return cast(T, value)

    def collect(self, value: T) -> list[T]:
        """Every rank's value, on every rank."""
        return [value]

    def abort(self, status: int) -> NoReturn:
        raise SystemExit(status)

    # Failing together

    def raise_first(self, error: Exception | None) -> None:
        """If any rank brings an error, raise the lowest rank's on all of them."""
        errors = self.collect(error if self.size == 1 else _portable(error))
        for rank, first in enumerate(errors):
            if first is not None:
                shared = error if rank == self.rank and error else first
                setattr(shared, _RAISED_EVERYWHERE, True)
                raise shared

    def on_root(self, work: Callable[[], T]) -> T | None:
        """Do something on the root alone. If it fails, every rank raises its error."""
        return self.on_each(lambda: work() if self.is_root else None)

    def from_root(self, work: Callable[[], T]) -> T:
        """Like `on_root`, and every rank gets the value."""
        return self.share(self.on_root(work))

    def on_each(self, work: Callable[[], T]) -> T:
        """Do something that needs no other rank. If it fails anywhere, it fails everywhere."""
        try:
            value = work()
        except Exception as error:
            self.raise_first(error)
            raise
        self.raise_first(None)
        return value


def was_raised_everywhere(error: BaseException) -> bool:
    return hasattr(error, _RAISED_EVERYWHERE)


def _portable(error: Exception | None) -> Exception | None:
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return FtgrError(f"{type(error).__name__}: {error}")
    return error
