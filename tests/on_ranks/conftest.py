"""Two ranks run every case. Each other number of ranks runs a different third of the cases.

Ranks that outnumber the cores wait for each other in every collective, which is slow.
"""

from collections import Counter
from pathlib import Path

from mpi4py import MPI

THIRD_FOR_SIZE = {1: 0, 3: 1, 4: 2}


def pytest_collection_modifyitems(items):
    third = THIRD_FOR_SIZE.get(MPI.COMM_WORLD.size) if MPI.Is_initialized() else None
    if third is None or not all(item.path.parent == Path(__file__).parent for item in items):
        return
    cases, seen, kept = Counter(item.originalname for item in items), Counter(), []
    for item in items:
        # A test with fewer than six cases is run whole.
        if cases[item.originalname] < 6 or seen[item.originalname] % 3 == third:
            kept.append(item)
        seen[item.originalname] += 1
    items[:] = kept
