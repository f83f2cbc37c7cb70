"""Users' IDs, and the numbers 1..n that stand for them inside."""

import re
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import plain_naturals

Id: TypeAlias = Any  # an integer or text; from Python, anything hashable
Place: TypeAlias = Callable[[int], str]  # says where the item at an index came from

_LONGEST_PACKED = 64  # characters; packing pads every ID to the longest
_INTEGER = re.compile(r"[+-]?[0-9]{1,600}")
_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,599}")
# XML cannot carry these, and on a terminal or in a line-based file they would not stay text.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")


class Ids:
    """The IDs of nodes 1..n in order: as numbers if all are integers, else as text."""

    def __init__(self, labels: Array) -> None:
        self.labels = labels  # int64 if they all fit, else objects

    @staticmethod
    def numbered(n: int) -> "Ids":
        return _Numbered(n)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def are_machine_integers(self) -> bool:
        return bool(self.labels.dtype != object)

    def name(self, node: int) -> Id:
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
        """The node with this ID, given as it is or as text."""
        text = str(int(label) if isinstance(label, float) and label.is_integer() else label)
        if not self.are_machine_integers:
            return self._numbers.get(text)
        if not _PLAIN_INTEGER.fullmatch(text) or abs(int(text) + 0.5) > 2**63:
            return None
        return self._number_of(int(text))

    def _labels_of(self, nodes: Array) -> Array:
        labels: Array = self.labels[nodes - 1]
        return labels

    def _number_of(self, label: int) -> int | None:
        place = int(self.labels.searchsorted(label))
        return place + 1 if place < len(self) and self.labels.item(place) == label else None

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


def labels_from_text(texts: list[str]) -> Array:
    """IDs as read from a file. They become integers only if that loses nothing: 007 stays text."""
    if (numbers := plain_naturals(texts)) is not None:
        return numbers
    if all(text.endswith(".0") and _PLAIN_INTEGER.fullmatch(text[:-2]) for text in texts):
        texts = [text[:-2] for text in texts]  # an integer column that went through floats
    if all(map(_PLAIN_INTEGER.fullmatch, texts)):
        return labels_from_objects(list(map(int, texts)))
    return np.array(texts, dtype=object)


def labels_from_objects(values: Sequence[Hashable]) -> Array:
    if all(isinstance(value, Integral) and not isinstance(value, bool) for value in values):
        integers = [int(value) for value in values]  # type: ignore[call-overload]
        fit = all(-(2**63) <= integer < 2**63 for integer in integers)
        return np.array(integers, dtype=np.int64 if fit else object)
    return np.fromiter(values, dtype=object, count=len(values))


def sort_labels(labels: Array, place: Place) -> tuple[Ids, Ints, Ints]:
    """The distinct IDs in order; the order that sorts `labels`; and each label's node number."""
    if labels.dtype == object:
        texts = list(map(str, labels.tolist()))
        _check_texts(texts, place)
        if all(map(_INTEGER.fullmatch, texts)):
            keys = _ranks([(int(text), text) for text in texts])
        else:
            keys = _text_keys(texts)
    else:
        keys = labels[np.newaxis]
    order = np.lexsort(keys[::-1]) if len(keys) > 1 else keys[0].argsort()
    in_order = keys.take(order, axis=1)
    is_new = np.ones(len(labels), dtype=np.bool_)
    is_new[1:] = (in_order[:, 1:] != in_order[:, :-1]).any(axis=0)
    numbers = np.empty(len(labels), dtype=np.int64)
    numbers[order] = is_new.cumsum()
    return Ids(labels[order[is_new]]), order, numbers


def _text_keys(texts: list[str]) -> Array:
    """Rows of numbers whose columns sort as the texts do: UTF-8 keeps the characters' order."""
    if max(map(len, texts), default=0) > _LONGEST_PACKED:
        return _ranks(texts)
    encoded: list[Any] = texts if all(map(str.isascii, texts)) else list(map(str.encode, texts))
    octets = np.array(encoded, dtype="S").view(np.uint8).reshape(len(texts), -1)
    shared = int((octets != octets[0]).any(axis=0).argmax())  # a common prefix decides nothing
    padded = np.zeros((len(texts), (octets.shape[1] - shared) // 8 * 8 + 8), dtype=np.uint8)
    padded[:, : octets.shape[1] - shared] = octets[:, shared:]
    return padded.view(">u8").T.astype(np.uint64, order="C")


def _ranks(keys: list[Any]) -> Array:
    rank_of = {key: rank for rank, key in enumerate(sorted(set(keys)))}
    return np.array([[rank_of[key] for key in keys]], dtype=np.int64)


def _check_texts(texts: list[str], place: Place) -> None:
    if "" in texts:
        raise InputError(f"{place(texts.index(''))}: the ID is empty")
    joined = "".join(texts)
    if not joined.isprintable() and _CONTROL.search(joined):
        index = next(index for index, text in enumerate(texts) if _CONTROL.search(text))
        raise InputError(f"{place(index)}: the ID {texts[index]!r} holds a control character")
