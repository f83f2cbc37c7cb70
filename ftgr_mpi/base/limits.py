"""How large a job may be, checked before the memory is asked for."""

import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ftgr_mpi.base.errors import InputError

MAX_NODES = 100_000_000
MAX_EDGES = 2_000_000_000
MAX_FILE_BYTES = 2**31  # after decompression
MAX_INTEGER = 2**63 - 1  # for degrees, rounds and seeds
MAX_SPECIFIED_NODES = 2048  # the one-node specification keeps n² statuses

BYTES_PER_EDGE = 48  # at the peak, while the components are counted
_NOT_WORTH_ASKING = 2**26


def check_nodes(n: int, source: str) -> None:
    if n > MAX_NODES:
        raise InputError(f"{source}: {n:,} nodes are over the limit of {MAX_NODES:,}")


def check_edges(edges: int) -> None:
    if edges > MAX_EDGES:
        raise InputError(f"the graph would have {edges:,} edges, over the limit of {MAX_EDGES:,}")
    check_memory(edges * BYTES_PER_EDGE, f"a graph of {edges:,} edges")


def check_memory(needed: int, purpose: str) -> None:
    if needed > _NOT_WORTH_ASKING and needed > (free := min(_allowances(), default=needed)):
        raise InputError(
            f"{purpose} needs about {needed / 2**30:.1f} GiB of memory, "
            f"and {free / 2**30:.1f} GiB is available"
        )


def _allowances() -> Iterator[int]:
    """Each bound on memory that this system states: free RAM, ulimit, and control groups."""
    with suppress(OSError, IndexError):
        yield int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]) * 1024
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        yield address_space
    with suppress(OSError, IndexError):
        group = Path(Path("/proc/self/cgroup").read_text().split("0::/")[1].strip())
        for level in (group, *group.parents):
            with suppress(OSError, ValueError):  # "max" means no limit
                yield int((Path("/sys/fs/cgroup") / level / "memory.max").read_text())
