"""A recorded run as a protocol may read it, and questions about its crashes. Nodes are numbers."""

import typing
from bisect import bisect_left
from collections.abc import Iterable
from operator import attrgetter

import numpy as np

from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.base.phrases import listed
from ftgr_mpi.base.span import Span
from ftgr_mpi.crashes.faults import Fault
from ftgr_mpi.degrees.ids import Id, Ids
from ftgr_mpi.network.models import Network


class Record(typing.Protocol):
    network: Network
    round_count: int
    complete: bool

    @property
    def ids(self) -> Ids: ...

    @property
    def faults(self) -> list[Fault]:
        """By round and node."""

    @property
    def columns(self) -> dict[str, str]:
        """The description of each column of the round table."""

    @property
    def own_columns(self) -> dict[str, str]:
        """Those that the protocol added."""

    def column(self, name: str, first: int = 1, last: int | None = None) -> Ints: ...

    def of_node(self, name: str, node: int) -> int:
        """A node's value in the protocol's milestone column, once the run is complete."""


def faults_in(record: Record, first: int, last: int) -> list[Fault]:
    start, stop = (
        bisect_left(record.faults, r, key=attrgetter("round")) for r in (first, last + 1)
    )
    return record.faults[start:stop]


def fault_of(record: Record, node: int) -> Fault | None:
    alone = range(node, node + 1)
    return next((fault.on(alone) for fault in record.faults if node in fault.nodes), None)


def victims(record: Record, faults: Iterable[Fault]) -> list[Id]:
    return record.ids.names([node for fault in faults for node in fault.nodes])


def reached_in_step(network: Network, fault: Fault, step: int) -> Ints:
    """Whom a crashed node's broadcast of a step went out to, if it made one."""
    rounds = network.rounds_of(step)
    offsets = network.offset(fault.node, np.arange(1, network.n + 1))
    flags = np.append(False, offsets < fault.round - rounds.start)
    if fault.round in rounds:
        start, stop = network.audience(
            np.array([fault.node]), np.array([fault.round - rounds.start])
        )
        group = Span(int(start[0]), int(stop[0]))
        flags[group.start : group.stop] = group.flags(fault.reach.within(group, fault.node))
    flags[fault.node] = False
    return flags.nonzero()[0]


def tell_reached(record: Record, nodes: Ints) -> str:
    others = record.network.n - 1
    if len(nodes) == others:
        return "everyone"
    if len(nodes) > 8:
        return f"{len(nodes):,} of {others:,} nodes"
    return "node " * (len(nodes) == 1) + listed(record.ids.names(nodes))  # or 15 reads as a count
