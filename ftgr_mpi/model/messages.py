"""What nodes say: its size in words, and its form on the wire.

A message is a named tuple, and each of its fields is a whole number, a bool, an enum member, or a
tuple of these.
"""

from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import Enum
from itertools import islice, repeat
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.base.node_sets import Nodes, Scattered, Span
from ftgr_mpi.model.values import ClassFinder, decode, encode, number_of

Message: TypeAlias = Any
Buffer: TypeAlias = bytes | memoryview

# On the wire, each field begins with its form.
_NUMBER, _VALUE, _OWN_NUMBER, _COLUMN, _ABSENT = range(5)
_ONLY_INT = frozenset({int})


class MessageBatch(NamedTuple):
    """One message from each of some nodes, or from one node to each of some receivers.

    Where those messages differ, a field is an array: it has a value for each receiver, or for each
    node from the senders' start to their stop. A field that is a range holds each one's own number.
    """

    senders: Nodes
    message: Message
    receivers: Ints | None = None  # ascending; None for a broadcast
    leads: bool = False  # whether its sender speaks as the leader

    def part(self, senders: Nodes) -> "MessageBatch":
        if senders == self.senders:
            return self
        inside = slice(senders.start - self.senders.start, senders.stop - self.senders.start)
        fields = (field[inside] if _varies(field) else field for field in self.message)
        return self._replace(senders=senders, message=self.message._make(fields))

    def messages(self, places: Ints | None = None) -> list[Message]:
        """The plain message of each sender or for each receiver; or those at some places."""
        if places is None and isinstance(self.senders, Scattered):
            places = self.senders.members() - self.senders.start
        elif places is None:
            places = np.arange(len(self.senders if self.receivers is None else self.receivers))
        if not any(map(_varies, self.message)):
            return [self.message] * len(places)
        columns = [
            np.asarray(f)[places].tolist() if _varies(f) else [f] * len(places)
            for f in self.message
        ]
        return list(map(tuple.__new__, repeat(type(self.message)), zip(*columns, strict=True)))


class Codec:
    """A message costs a tag for its kind, and a word for each number."""

    def __init__(
        self, kinds: Sequence[type], word: int, classes: Callable[[], Iterable[type]] = list
    ) -> None:
        """`classes` lists those that the protocol's code can reach; see `ClassFinder`."""
        self._find_class = ClassFinder(classes)
        self._kinds = kinds
        self._word = word
        self._too_wide = 1 << word
        self.tags = {kind: tag for tag, kind in enumerate(kinds)}
        self.tag_bits = max(0, len(kinds) - 1).bit_length()

    def words(self, message: Message) -> int:
        """A number that is too wide for a word costs as many as it fills."""
        total = 0
        for field in message:
            if type(field) is int:
                total += 1 if 0 <= field < self._too_wide else self._words_filled(field)
            elif type(field) is range:
                total += 1
            elif isinstance(field, bool | Enum):
                total += self._words_filled(number_of(field))
            elif type(field) is not tuple:
                total += max(self._words_filled(int(end)) for end in (field.min(), field.max()))
            elif not _ONLY_INT.issuperset(map(type, field)):
                total += self.words(field)
            elif field:
                fits = min(field) >= 0 and max(field) < self._too_wide
                total += len(field) if fits else sum(map(self._words_filled, field))
        return total

    def bits(self, words: int) -> int:
        return self.tag_bits + self._word * words

    def encode(self, batches: Sequence[MessageBatch]) -> bytes:
        """The numbers, behind their count; then the arrays, each in its own type."""
        if not batches:
            return b""
        numbers = [0]
        columns: list[Buffer] = []
        for senders, message, receivers, leads in batches:
            numbers += senders.start, senders.stop, leads, self.tags[type(message)], len(message)
            for field in (
                senders.bits if isinstance(senders, Scattered) else None,
                receivers,
                *message,
            ):
                if type(field) is int:
                    numbers += _NUMBER, field
                elif type(field) is tuple or isinstance(field, bool | Enum):
                    numbers += _VALUE, *encode(field)
                elif field is None or type(field) is range:
                    numbers.append(_ABSENT if field is None else _OWN_NUMBER)
                else:
                    numbers += _COLUMN, ord(field.dtype.char), len(field)
                    columns += [np.ascontiguousarray(field).data, bytes(-field.nbytes % 8)]
        numbers[0] = len(numbers)
        return b"".join([array("q", numbers), *columns])

    def decode(self, data: Buffer) -> list[MessageBatch]:
        wire = memoryview(data).cast("q")
        at = wire[0]
        numbers: Iterator[int] = iter(wire[1:at].tolist())
        batches = []
        for start in numbers:
            stop, leads, tag, width = islice(numbers, 4)
            fields: list[Any] = []
            for form in islice(numbers, 2 + width):
                if form == _NUMBER:
                    fields.append(next(numbers))
                elif form == _COLUMN:
                    column: Array = np.frombuffer(data, chr(next(numbers)), next(numbers), 8 * at)
                    at += -(-column.nbytes // 8)
                    fields.append(column)
                elif form in (_OWN_NUMBER, _ABSENT):
                    fields.append(range(start, stop) if form == _OWN_NUMBER else None)
                else:
                    fields.append(decode(numbers, self._find_class))
            bits, receivers = fields[:2]
            senders = range(start, stop) if bits is None else Scattered(Span(start, stop), bits)
            message: Message = tuple.__new__(self._kinds[tag], fields[2:])
            batches.append(MessageBatch(senders, message, receivers, bool(leads)))
        return batches

    def _words_filled(self, number: int) -> int:
        bits = number.bit_length() if number >= 0 else (~number).bit_length() + 1
        return max(1, -(-bits // self._word))


def _varies(field: object) -> bool:
    return isinstance(field, range | np.ndarray)
