"""Sets of nodes in three forms: a span of consecutive nodes, packed bits, and ranges.

Nodes are numbered from 1, and 0 stands for nobody.

- `Bits` is a set within some `Span`, packed 64 nodes to a word. The span packs and reads it. Node j
  is bit j % 64 of the word j // 64 - span.first_word. So the words of different spans line up, and
  no bits are ever shifted. Bits outside the span are 0.
- *Range ends* are a set as an array with a row (start, stop) for each range of consecutive nodes.
- `Nodes` is a set that knows its own span: a `range`, or else a `Scattered`.
"""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

import numpy as np

from ftgr_mpi.base.arrays import Array, Bits, Flags, Ints

_FULL_WORD = 2**64 - 1
_MOST_RANGES = 8


class Span:
    """The nodes start, ..., stop - 1. Its methods take and give sets that are packed by it.

    Attributes:
        size: How many nodes it has.
        first_word, words: The number of the word that holds `start`, and how many words a set has.
    """

    __slots__ = ("first_word", "size", "start", "stop", "words")

    def __init__(self, start: int, stop: int) -> None:
        self.start = start
        self.stop = max(start, stop)
        self.size = self.stop - start
        self.first_word = start // 64
        self.words = (stop - 1) // 64 - self.first_word + 1 if self.size else 0

    def __contains__(self, node: int) -> bool:
        return self.start <= node < self.stop

    def nodes(self) -> Ints:
        return np.arange(self.start, self.stop, dtype=np.int64)

    def nobody(self) -> Bits:
        return np.zeros(self.words, dtype=np.uint64)

    def everyone(self) -> Bits:
        bits = np.full(self.words, _FULL_WORD, dtype=np.uint64)
        if self.size:
            bits[0] &= np.uint64(_FULL_WORD << self.start % 64 & _FULL_WORD)
            bits[-1] &= np.uint64(_FULL_WORD >> -self.stop % 64)
        return bits

    def overlap(self, nodes: range) -> "Span":
        """The nodes that are both in this span and in a range."""
        return Span(max(nodes.start, self.start), min(nodes.stop, self.stop))

    def words_of(self, part: "Span") -> slice:
        """Where the words of a span inside this one lie among ours."""
        offset = part.first_word - self.first_word
        return slice(offset, offset + part.words)

    def locate(self, node: int) -> tuple[int, np.uint64]:
        """The word that holds a node, and the node's bit in it."""
        return node // 64 - self.first_word, np.uint64(1 << node % 64)

    def pack(self, nodes: Ints | list[int]) -> Bits:
        """The set of some nodes of this span, which may be in any order and may repeat."""
        nodes = np.asarray(nodes, dtype=np.int64)
        if len(nodes) > self.words:  # for many nodes, this way is quicker
            flags = np.zeros(self.size, dtype=np.bool_)
            flags[nodes - self.start] = True
            return self.pack_flags(flags)
        bits = self.nobody()
        ones = np.uint64(1) << (nodes % 64).astype(np.uint64)
        np.bitwise_or.at(bits, nodes // 64 - self.first_word, ones)
        return bits

    def pack_flags(self, flags: Flags) -> Bits:
        """The inverse of `flags`. A single flag stands for all the nodes."""
        padded = np.zeros(self.words * 64, dtype=np.bool_)
        padded[self.start % 64 :][: self.size] = flags
        return np.packbits(padded, bitorder="little").view("<u8")

    def flags(self, bits: Bits) -> Flags:
        """One flag for each node of the span."""
        return _unpack(bits)[self.start % 64 :][: self.size]

    def holds(self, bits: Bits, node: int) -> bool:
        """Whether a set has a node."""
        word, bit = self.locate(node)
        return bool(bits[word] & bit)

    def count_in(self, bits: Bits, nodes: range) -> int:
        """How many of these nodes a set holds."""
        part = self.overlap(nodes)
        return count(bits[self.words_of(part)] & part.everyone())

    def first(self, bits: Bits) -> int:
        """The lowest node of a set; `stop` if it is empty."""
        word = int((bits != 0).argmax()) if bits.size else 0
        if not bits.size or not (found := bits.item(word)):
            return self.stop
        lowest_bit = (found & -found).bit_length() - 1
        return int((self.first_word + word) * 64 + lowest_bit)

    def range_ends(self, bits: Bits) -> Ints:
        """A set's ranges of consecutive nodes, as rows of (start, stop)."""
        # A range starts or stops at each node whose bit differs from the bit before it.
        changes = np.append(bits ^ (bits << np.uint64(1)), np.uint64(0))
        changes[1:] ^= bits >> np.uint64(63)
        return self.members(changes).reshape(-1, 2)

    def ranges(self, bits: Bits) -> list[range]:
        return [range(*ends) for ends in self.range_ends(bits).tolist()]

    def pack_ranges(self, ranges: Iterable[range]) -> Bits:
        """This span's share of some ranges, which may reach beyond it."""
        bits = self.nobody()
        for nodes in ranges:
            part = self.overlap(nodes)
            bits[self.words_of(part)] |= part.everyone()
        return bits

    def add_up(self, totals: Array, sets: Iterable[tuple["Span", Bits, int]]) -> None:
        """For each (part, bits, weight), add the weight to the total of every node in that set.

        `totals` has a number for each node of this span. Each set is packed by its `part` of it.
        """
        # Adding bytes is several times quicker, so weights of 1 are collected until a byte is full.
        ones = np.zeros(self.size, dtype=np.uint8)
        for index, (part, bits, weight) in enumerate(sets, 1):
            inside = slice(part.start - self.start, part.stop - self.start)
            if weight == 1:
                ones[inside] += part.flags(bits).view(np.uint8)
            else:
                totals[inside] += part.flags(bits) * totals.dtype.type(weight)
            if index % 255 == 0:
                totals += ones
                ones[:] = 0
        totals += ones

    def members(self, bits: Bits) -> Ints:
        """The nodes in a set, ascending."""
        occupied = bits.nonzero()[0]
        if not occupied.size:
            return occupied
        if 2 * len(occupied) > len(bits):
            return _unpack(bits).nonzero()[0] + self.first_word * 64
        # Few words are occupied, so unpack only those.
        positions = _unpack(bits[occupied]).nonzero()[0]
        members: Ints = (occupied[positions >> 6] + self.first_word) * 64 + (positions & 63)
        return members


def count(bits: Bits) -> int:
    """How many nodes a set holds."""
    return int(np.bitwise_count(bits).sum(dtype=np.uint32))


def range_ends_of(nodes: Ints) -> Ints:
    """Some ascending nodes, as rows of (start, stop).

    >>> range_ends_of(np.array([2, 3, 7])).tolist()
    [[2, 4], [7, 8]]
    """
    is_first = np.diff(nodes, prepend=-2) != 1
    return np.column_stack([nodes[is_first], nodes[np.roll(is_first, -1)] + 1])


def ranges_of(nodes: Ints) -> list[range]:
    """Some ascending nodes, as ranges."""
    return [range(*ends) for ends in range_ends_of(nodes).tolist()]


def flags_of(range_ends: Ints, start: int, stop: int) -> Flags:
    """For each node from `start` up to `stop`, whether it is in one of some ascending ranges."""
    inner = np.clip(range_ends.ravel(), start, stop)
    borders = np.concatenate([[start], inner, [stop]], dtype=np.int64)
    is_inside = np.arange(len(borders) - 1) % 2 == 1  # gaps and ranges take turns
    return np.repeat(is_inside, borders[1:] - borders[:-1])


def block_bounds(n: int, ranks: int) -> Ints:
    """Rank r hosts the nodes from bounds[r] up to bounds[r + 1].

    >>> block_bounds(7, 3).tolist()
    [1, 4, 6, 8]
    """
    rank = np.arange(ranks + 1, dtype=np.int64)
    return 1 + rank * (n // ranks) + np.minimum(rank, n % ranks)


def _unpack(bits: Bits) -> Flags:
    octets = bits.astype("<u8", copy=False).view(np.uint8)
    return np.unpackbits(octets, bitorder="little").view(np.bool_)


class Scattered:
    """A set of nodes that would take too many ranges to list, kept as the bits of a span.

    It can be used in place of a `range` of nodes: it has `start`, `stop` and a length, and can be
    iterated over and searched.
    """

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

    def count_below(self, borders: Ints) -> Ints:
        """For each of some node numbers from `start` to `stop`: how many members are lower."""
        bits = np.append(self.bits, np.uint64(0))  # `stop` may lie in the word after the last
        in_earlier_words = np.append(0, np.bitwise_count(self.bits).cumsum(dtype=np.int64))
        word = borders // 64 - self.span.first_word
        lower_bits = (np.uint64(1) << (borders % 64).astype(np.uint64)) - np.uint64(1)
        return np.asarray(in_earlier_words[word] + np.bitwise_count(bits[word] & lower_bits))

    def within(self, nodes: range) -> "Scattered":
        """Those members that are in a range."""
        part = self.span.overlap(nodes)
        return Scattered(part, self.bits[self.span.words_of(part)] & part.everyone())


Nodes: TypeAlias = range | Scattered


def in_few_parts(span: Span, bits: Bits) -> list[range] | list[Scattered]:
    """A set as a few ranges if it is that simple, or else as one `Scattered`.

    The engine does some work for each part in each round, so there must never be many.
    """
    range_ends = span.range_ends(bits)
    if len(range_ends) <= _MOST_RANGES:
        return [range(*ends) for ends in range_ends.tolist()]
    return [Scattered(span, bits).within(range(range_ends.item(0), range_ends.item(-1)))]


def as_ranges(nodes: Nodes) -> list[range]:
    """A set as ranges, however many that takes."""
    return [nodes] if isinstance(nodes, range) else nodes.span.ranges(nodes.bits)
