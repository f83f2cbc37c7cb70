"""Runs of consecutive nodes, and subsets of them packed 64 to a word.

Nodes are numbered from 1, and 0 stands for nobody. Node j is always bit j % 64 of word j // 64,
whichever span holds it, so sets from different spans line up without shifting.
"""

import numpy as np

from ftgr_mpi.base.arrays import Bits, Flags, Ints

_FULL_WORD = 2**64 - 1


class Span:
    """The nodes start, ..., stop - 1."""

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

    def between(self, start: int, stop: int) -> Bits:
        """This span's nodes from `start` up to, but not including, `stop`."""
        part = Span(max(start, self.start), min(stop, self.stop))
        bits = self.nobody()
        bits[self.words_of(part)] = part.everyone()
        return bits

    def words_of(self, part: "Span") -> slice:
        """Where the words of a span inside this one lie among ours."""
        offset = part.first_word - self.first_word
        return slice(offset, offset + part.words)

    def locate(self, node: int) -> tuple[int, np.uint64]:
        """The word that holds a node, and the node's bit in it."""
        return node // 64 - self.first_word, np.uint64(1 << node % 64)

    def discard(self, bits: Bits, node: int) -> None:
        """Take a node out of a set. It need not be one of this span's."""
        if node in self:
            word, bit = self.locate(node)
            bits[word] &= ~bit

    def pack(self, nodes: Ints | list[int]) -> Bits:
        nodes = np.asarray(nodes, dtype=np.int64)
        if len(nodes) > self.words:
            flags = np.zeros(self.size, dtype=np.bool_)
            flags[nodes - self.start] = True
            return self.pack_flags(flags)
        bits = self.nobody()
        ones = np.uint64(1) << (nodes % 64).astype(np.uint64)
        np.bitwise_or.at(bits, nodes // 64 - self.first_word, ones)
        return bits

    def pack_flags(self, flags: Flags) -> Bits:
        padded = np.zeros(self.words * 64, dtype=np.bool_)
        padded[self.start % 64 :][: self.size] = flags
        return np.packbits(padded, bitorder="little").view("<u8")

    def flags(self, bits: Bits) -> Flags:
        """One flag for each node of the span."""
        return _unpack(bits)[self.start % 64 :][: self.size]

    def members_up_to(self, last: int, *sets: Bits) -> list[int]:
        """The nodes up to `last` that are in all of the sets. Quick when `last` is early."""
        offset = self.first_word * 64
        shared = (1 << max(0, min(last + 1, self.stop) - offset)) - 1
        words = -(-shared.bit_length() // 64)
        for bits in sets:
            shared &= int.from_bytes(bits[:words].astype("<u8").tobytes(), "little")
        found = []
        while shared:
            found.append(offset + (shared & -shared).bit_length() - 1)
            shared &= shared - 1
        return found

    def members(self, bits: Bits) -> Ints:
        """The nodes in a set, ascending. `bits` may be just the first words of the set."""
        occupied = bits.nonzero()[0]
        if not occupied.size:
            return occupied
        if 2 * len(occupied) > len(bits):
            return _unpack(bits).nonzero()[0] + self.first_word * 64
        positions = _unpack(bits[occupied]).nonzero()[0]
        members: Ints = (occupied[positions >> 6] + self.first_word) * 64 + (positions & 63)
        return members


def count(bits: Bits) -> int:
    """How many nodes a set holds."""
    return int(np.bitwise_count(bits).sum(dtype=np.uint32))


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
