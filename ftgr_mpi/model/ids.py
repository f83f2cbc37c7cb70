"""Users' IDs, and the numbers 1..n that stand for them inside the program.

The IDs are sorted, and a node's *number* is its ID's position in that order, from 1. An array of
*labels* holds IDs as they were given, in any order and perhaps repeated. Its type is int64 if they
all fit, and object otherwise.
"""

import re
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import quoted

Id: TypeAlias = Any  # an integer or text; from Python, anything hashable
Place: TypeAlias = Callable[[int], str]  # says where the item at an index came from

_LONGEST_PACKED = 64  # bytes; packing pads every ID to the longest
# _FIRST_BYTES[k] is the mask that keeps the first k bytes of a big-endian 64-bit word.
_FIRST_BYTES = np.array([2**64 - 2 ** (64 - 8 * count) for count in range(9)], dtype=np.uint64)
# Python may be set to refuse integers of over 640 digits.
_INTEGER = re.compile(r"[+-]?[0-9]{1,600}")
PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,599}")  # as `str` writes an integer
# XML cannot carry these, and on a terminal or in a line-based file they would not stay text.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")


class Ids:
    """Translates between node numbers and IDs. The ID of node k is `labels[k - 1]`.

    The IDs are distinct and sorted: as numbers if all are integers, and otherwise as text.
    """

    def __init__(self, labels: Array) -> None:
        self.labels = labels  # int64 if they all fit, else objects

    @staticmethod
    def numbered(n: int) -> "Ids":
        """The IDs 1..n, for nodes that have none of their own."""
        return _Numbered(n)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def are_machine_integers(self) -> bool:
        """Whether the labels are an array of int64."""
        return bool(self.labels.dtype != object)

    @property
    def are_texts(self) -> bool:
        return not self.are_machine_integers and isinstance(self.name(1), str)

    def name(self, node: int) -> Id:
        """The ID of the node with this number."""
        return self.labels.item(node - 1)

    def names(self, nodes: Array | list[int]) -> list[Id]:
        names: list[Id] = self._labels_of(np.asarray(nodes, dtype=np.int64)).tolist()
        return names

    def subset(self, nodes: Array) -> "Ids":
        """The IDs of these nodes, which ascend."""
        return self if len(nodes) == len(self) else Ids(self._labels_of(nodes))

    def texts(self) -> list[str]:
        return list(map(str, self.labels.tolist()))

    def number(self, label: Id) -> int | None:
        """The number of the node with this ID, which may be given as text; None if there is none.

        As in a dictionary, the keys 2 and 2.0 find the same node.
        """
        is_whole_float = isinstance(label, float | np.floating) and label.is_integer()
        text = str(int(label) if is_whole_float else label)
        if not self.are_machine_integers:
            spellings = [str(label), text]
            if not isinstance(label, str):
                spellings.append(f"{text}.0")
            return next(filter(None, map(self._numbers.get, spellings)), None)
        if not PLAIN_INTEGER.fullmatch(text) or not -(2**63) <= int(text) < 2**63:
            return None
        return self._number_of(int(text))

    def _labels_of(self, nodes: Array) -> Array:
        labels: Array = self.labels[nodes - 1]
        return labels

    def _number_of(self, label: int) -> int | None:
        index = int(self.labels.searchsorted(label))
        return index + 1 if index < len(self) and self.labels.item(index) == label else None

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {text: node for node, text in enumerate(self.texts(), 1)}


class _Numbered(Ids):
    """The IDs 1..n, which take no memory until `labels` is asked for."""

    def __init__(self, n: int) -> None:
        self._n = n

    @cached_property
    def labels(self) -> Array:  # type: ignore[override]
        return np.arange(1, self._n + 1, dtype=np.int64)

    def __len__(self) -> int:
        return self._n

    @property
    def are_machine_integers(self) -> bool:
        return True

    def name(self, node: int) -> Id:
        return int(node)

    def _labels_of(self, nodes: Array) -> Array:
        return nodes.astype(np.int64, copy=False)

    def _number_of(self, label: int) -> int | None:
        return label if 1 <= label <= self._n else None


def labels_from_objects(values: Sequence[Hashable]) -> Array:
    """An array of labels: integers if all are whole numbers, since 1.0 and 1 are one key."""
    kinds = set(map(type, values))
    if all(issubclass(kind, Integral | float | np.floating) and kind is not bool for kind in kinds):
        numbers: Any = values
        if kinds <= {int} or all(number % 1 == 0 for number in numbers):
            integers = list(map(int, numbers))
            fit = min(integers, default=0) >= -(2**63) and max(integers, default=0) < 2**63
            return np.array(integers, dtype=np.int64 if fit else object)
    return np.fromiter(values, dtype=object, count=len(values))


def first_repeat(numbers: Ints) -> int:
    """The index of the first number that has come before."""
    is_first = np.zeros(len(numbers), dtype=np.bool_)
    is_first[np.unique(numbers, return_index=True)[1]] = True
    return int(is_first.argmin())


def number_labels(labels: Array, place: Place) -> tuple[Ids, Ints]:
    """The distinct IDs in order, and each label's node number."""
    are_naturals = labels.dtype != object and labels.min(initial=0) >= 0
    if are_naturals and labels.max(initial=0) < 4 * len(labels):
        is_present = np.zeros(labels.max() + 1, dtype=np.bool_)  # quicker than sorting
        is_present[labels] = True
        return Ids(np.flatnonzero(is_present)), is_present.cumsum()[labels]
    ids, _, numbers = sort_labels(labels, place)
    return ids, numbers


def sort_labels(labels: Array, place: Place) -> tuple[Ids, Ints, Ints]:
    """The distinct IDs in order; the order that sorts `labels`; and each label's node number.

    An ID that is empty or holds a control character is refused.
    """
    # keys[:, i] stands for labels[i]. Columns compare, from row 0 down, as their labels do.
    if labels.dtype == object:
        texts = list(map(str, labels.tolist()))
        joined = "\n".join(texts)
        _check_texts(texts, joined, place)
        if all(map(_INTEGER.fullmatch, texts)):
            keys = _sorted_positions([(int(text), text) for text in texts])
        else:
            keys = _text_keys(texts, joined)
    else:
        keys = labels[np.newaxis]
    order = np.lexsort(keys[::-1]) if len(keys) > 1 else keys[0].argsort()
    in_order = keys.take(order, axis=1)
    is_new = np.ones(len(labels), dtype=np.bool_)
    is_new[1:] = (in_order[:, 1:] != in_order[:, :-1]).any(axis=0)
    numbers = np.empty(len(labels), dtype=np.int64)
    numbers[order] = is_new.cumsum()
    return Ids(labels[order[is_new]]), order, numbers


def _text_keys(texts: list[str], joined: str) -> Array:
    """Sort keys for texts, which NumPy sorts much more quickly than Python sorts strings.

    keys[r, i] holds bytes 8r to 8r + 7 of texts[i] in UTF-8, padded with zeros, as a big-endian
    integer. UTF-8 keeps the order of the characters. `joined` has the texts with line ends between.
    """
    data = f"{joined}\n".encode() + bytes(_LONGEST_PACKED + 8)
    octets = np.frombuffer(data, dtype=np.uint8)
    ends = np.flatnonzero(octets == ord("\n"))
    starts = np.concatenate([[0], ends[:-1] + 1])
    if (ends - starts).max() > _LONGEST_PACKED:
        return _sorted_positions(texts)
    while octets[starts[0]] != ord("\n") and (octets[starts] == octets[starts[0]]).all():
        starts += 1  # a common prefix decides nothing
    words: Array = np.ndarray(len(data) - 7, ">u8", data, strides=(1,))  # one at every byte
    lengths = ends - starts
    offsets = range(0, max(1, lengths.max()), 8)
    return np.array(
        [words[starts + at] & _FIRST_BYTES[(lengths - at).clip(0, 8)] for at in offsets]
    )


def _sorted_positions(keys: list[Any]) -> Array:
    """One row of sort keys: the position of each key among the distinct keys in order."""
    position = {key: index for index, key in enumerate(sorted(set(keys)))}
    return np.array([[position[key] for key in keys]], dtype=np.int64)


def _check_texts(texts: list[str], joined: str, place: Place) -> None:
    """Refuse bad IDs. The tests on `joined` are quick, and spare a loop over good ones."""
    if "\n\n" in f"\n{joined}\n" and "" in texts:
        raise InputError(f"{place(texts.index(''))}: the ID is empty")
    if joined.count("\n") >= len(texts) or not joined.replace("\n", " ").isprintable():
        for index, text in enumerate(texts):
            if _CONTROL.search(text):
                raise InputError(f"{place(index)}: the ID {quoted(text)} holds a control character")
