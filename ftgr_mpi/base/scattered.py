"""Nodes that lie too scattered to be listed as ranges, and still stand where a range can."""

from collections.abc import Iterator
from typing import TypeAlias

from ftgr_mpi.base.arrays import Bits, Ints
from ftgr_mpi.base.span import Span, count


class Scattered:
    """Some of the nodes from `start` up to `stop`."""

    def __init__(self, span: Span, bits: Bits) -> None:
        self.span, self.bits = span, bits
        self.start, self.stop = span.start, span.stop
        self._size = count(bits)

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[int]:
        yield from self.members().tolist()

    def __contains__(self, node: int) -> bool:
        return node in self.span and self.span.holds(self.bits, node)

    def members(self) -> Ints:
        return self.span.members(self.bits)

    def within(self, nodes: range) -> "Scattered":
        part = self.span.overlap(nodes)
        return Scattered(part, self.bits[self.span.words_of(part)] & part.everyone())


Nodes: TypeAlias = range | Scattered


def in_few_parts(span: Span, bits: Bits) -> list[range] | list[Scattered]:
    """A set as ranges, unless those would take more room than its bits."""
    edges = span.edges(bits)
    if len(edges) <= 4 + span.words // 8:
        return [range(*ends) for ends in edges.tolist()]
    return [Scattered(span, bits).within(range(edges.item(0), edges.item(-1)))]


def as_ranges(nodes: Nodes) -> list[range]:
    return [nodes] if isinstance(nodes, range) else nodes.span.ranges(nodes.bits)
