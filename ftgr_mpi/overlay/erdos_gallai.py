"""Whether degrees are realizable, and if not, why."""

from collections.abc import Callable

import numpy as np

from ftgr_mpi.base.arrays import Array, tally


def find_obstacle(degrees: Array, name: Callable[[int], object] = str) -> str | None:
    """Why no simple graph has these degrees, or None if one does. `name` names a position.

    >>> find_obstacle(np.array([1, 1, 1]))
    'the degrees have an odd sum'
    """
    causes = []
    largest = int(degrees.argmax())
    if degrees[largest] >= len(degrees):
        causes.append(
            f"the degree {degrees[largest]} of node {name(largest)} is too large for the "
            f"{len(degrees) - 1} other nodes left"
        )
    if np.bitwise_xor.reduce(degrees) & 1:
        causes.append("the degrees have an odd sum")
    return ", and ".join(causes) or _failing_inequality(degrees)


def _failing_inequality(degrees: Array) -> str | None:
    counts = tally(degrees, int(degrees.max()) + 1).astype(np.int64)
    values = np.arange(len(counts))
    falling = np.repeat(values[::-1], counts[::-1])[: len(counts)]
    # Once the k-th degree is below k the slack only grows, so those k need no test.
    k = np.flatnonzero(falling >= np.arange(1, len(falling) + 1)) + 1
    wanted = falling[: len(k)].cumsum()
    others_of_k_or_more = len(degrees) - counts.cumsum()[k - 1] - k
    available = k * (k - 1) + k * others_of_k_or_more + (counts * values).cumsum()[k - 1]
    failing = np.flatnonzero(wanted > available)
    if not failing.size:
        return None
    first = failing[0]
    return (
        f"the Erdős–Gallai inequality fails at k = {k[first]}: the k largest degrees sum to "
        f"{wanted[first]}, and at most {available[first]} can be met"
    )
