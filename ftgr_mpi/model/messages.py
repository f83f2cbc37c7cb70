"""What nodes say: batches of messages, their cost in words, and their form between ranks.

A message is a named tuple, and `values` says what its fields may hold.
"""

from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice, repeat
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.base.node_sets import Nodes, Scattered, Span
from ftgr_mpi.model.values import ClassFinder, count_words, decode, encode

Message: TypeAlias = Any
Buffer: TypeAlias = bytes | memoryview

# In an encoded batch, each field begins with one of these forms.
_NUMBER, _VALUE, _OWN_NUMBER, _ARRAY = range(4)


class MessageBatch(NamedTuple):
    """Many messages of one kind, stored once.

    A batch is either a broadcast by each of `senders`, or the messages that one sender addresses to
    each of `receivers`. A field of `message` in which those messages differ is one of these:

    - In a broadcast, an array with field[j - senders.start] as the value of sender j.
    - In a broadcast, range(senders.start, senders.stop), if each sender's value is its own number.
    - For addressed messages, an array with a value for each receiver.
    """

    senders: Nodes
    message: Message
    receivers: Ints | None = None  # ascending; None for a broadcast
    leads: bool = False  # whether the sender speaks as the protocol's leader

    def part(self, senders: Nodes) -> "MessageBatch":
        """The broadcasts of some of the senders."""
        if senders == self.senders:
            return self
        inside = slice(senders.start - self.senders.start, senders.stop - self.senders.start)
        fields = (field[inside] if _varies(field) else field for field in self.message)
        return self._replace(senders=senders, message=self.message._make(fields))

    def messages(self, places: Ints | None = None) -> list[Message]:
        """The single messages: one for each sender of a broadcast, or else for each receiver."""
        if places is None and isinstance(self.senders, Scattered):
            places = self.senders.members() - self.senders.start
        elif places is None:
            places = np.arange(len(self.senders if self.receivers is None else self.receivers))
        if not any(map(_varies, self.message)):
            return [self.message] * len(places)
        columns = [
            np.asarray(field)[places].tolist() if _varies(field) else [field] * len(places)
            for field in self.message
        ]
        return list(map(tuple.__new__, repeat(type(self.message)), zip(*columns, strict=True)))


class Codec:
    """Counts what a protocol's messages cost, and encodes what its nodes send between ranks.

    Parameters:
        kinds: The protocol's message classes. A kind's position among them is its *tag*.
        word: The bits in a word.
        classes: Lists the classes that the protocol's code can reach; see `ClassFinder`.
    """

    def __init__(
        self, kinds: Sequence[type], word: int, classes: Callable[[], Iterable[type]] = list
    ) -> None:
        self.kinds = kinds
        self.word = word
        self.tags = {kind: tag for tag, kind in enumerate(kinds)}
        self.tag_bits = max(0, len(kinds) - 1).bit_length()
        self._find_class = ClassFinder(classes)
        self._too_wide = 1 << word

    def words(self, message: Message) -> int:
        """The size of a message. In a batch, a field that varies costs as much as its widest."""
        total = 0
        for field in message:
            if type(field) is range or (type(field) is int and 0 <= field < self._too_wide):
                total += 1
            elif isinstance(field, np.ndarray):
                total += max(count_words(int(end), self.word) for end in (field.min(), field.max()))
            else:
                total += count_words(field, self.word)
        return total

    def bits(self, words: int) -> int:
        """The cost of a message of so many words, with the tag that names its kind."""
        return self.tag_bits + self.word * words

    def encode(self, batches: Sequence[MessageBatch]) -> bytes:
        """Batches as a list of 64-bit numbers, followed by the raw bytes of their arrays.

        The first number is the length of the list. Each batch then has five numbers, the bits of
        scattered senders, its receivers, and its fields. Each array is padded to 8 bytes.
        """
        if not batches:
            return b""
        numbers = [0]
        arrays: list[Buffer] = []
        for senders, message, receivers, leads in batches:
            numbers += senders.start, senders.stop, leads, self.tags[type(message)], len(message)
            bits = senders.bits if isinstance(senders, Scattered) else None
            for field in (bits, receivers, *message):
                if type(field) is int:
                    numbers += _NUMBER, field
                elif type(field) is range:
                    numbers.append(_OWN_NUMBER)
                elif isinstance(field, np.ndarray):
                    numbers += _ARRAY, ord(field.dtype.char), len(field)
                    arrays += [np.ascontiguousarray(field).data, bytes(-field.nbytes % 8)]
                else:
                    numbers += _VALUE, *encode(field)
        numbers[0] = len(numbers)
        return b"".join([array("q", numbers), *arrays])

    def decode(self, data: Buffer) -> list[MessageBatch]:
        """The inverse of `encode`. The arrays of the result are views of `data`."""
        words = memoryview(data).cast("q")
        next_array = words[0]  # the word at which it begins
        numbers: Iterator[int] = iter(words[1:next_array].tolist())
        batches = []
        for start in numbers:
            stop, leads, tag, field_count = islice(numbers, 4)
            fields: list[Any] = []
            for form in islice(numbers, 2 + field_count):
                if form == _NUMBER:
                    fields.append(next(numbers))
                elif form == _OWN_NUMBER:
                    fields.append(range(start, stop))
                elif form == _ARRAY:
                    dtype, length = chr(next(numbers)), next(numbers)
                    values: Array = np.frombuffer(data, dtype, length, offset=8 * next_array)
                    next_array += -(-values.nbytes // 8)
                    fields.append(values)
                else:
                    fields.append(decode(numbers, self._find_class))
            bits, receivers = fields[:2]
            senders = range(start, stop) if bits is None else Scattered(Span(start, stop), bits)
            message: Message = tuple.__new__(self.kinds[tag], fields[2:])
            batches.append(MessageBatch(senders, message, receivers, bool(leads)))
        return batches

    def decode_value(self, numbers: Iterator[int]) -> Any:
        """Take one value that `values.encode` wrote from the front of `numbers`."""
        return decode(numbers, self._find_class)

    def encode_decisions(self, decisions: Sequence[Any]) -> bytes:
        """Some nodes' decisions as 64-bit numbers. Each different decision is written once.

        The numbers are: how many decisions there are, the index of each among the different ones,
        and the different ones.
        """
        indexes: dict[tuple[int, ...], int] = {}
        numbers = array("q", [len(decisions)])
        numbers.extend(indexes.setdefault(tuple(encode(each)), len(indexes)) for each in decisions)
        for encoded in indexes:
            numbers.extend(encoded)
        return numbers.tobytes()

    def decode_decisions(self, data: Buffer) -> list[Any]:
        """The inverse of `encode_decisions`. Equal decisions come back as one object."""
        numbers = iter(memoryview(data).cast("q"))
        indexes = list(islice(numbers, next(numbers)))
        different = [self.decode_value(numbers) for _ in range(max(indexes, default=-1) + 1)]
        return [different[index] for index in indexes]


def _varies(field: object) -> bool:
    """Whether a field of a batch has a different value for each of its messages."""
    return isinstance(field, range | np.ndarray)
