"""A degree for each node, from whatever Python object holds them."""

import os
from collections.abc import ItemsView, Iterable, Iterator, Mapping, Sequence, Set
from itertools import islice
from typing import Any

import numpy as np

from ftgr_mpi.base import limits
from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import whole_number
from ftgr_mpi.base.phrases import option, quoted
from ftgr_mpi.model.graph import Graph, from_matrix, simplify
from ftgr_mpi.model.ids import Id, Ids, Place, first_repeat, labels_from_objects, sort_labels

_IDS_AT_ONCE = 1 << 16


class Degrees(Mapping[Id, int]):
    """A read-only mapping from ID to degree, in the order of the IDs.

    `read_degrees` returns one, `realize` accepts one, and a result's `degrees` is one.

    Attributes
    ----------
    array
        The degrees in that order, as a NumPy array of int64.
    notes
        Sentences on how a file was read, and on what was set aside or assumed.

    Examples
    --------
    >>> from ftgr_mpi import realize
    >>> degrees = realize({"bo": 2, "ann": 1, "cy": 1}).degrees
    >>> degrees["bo"], list(degrees), degrees.array.tolist()
    (2, ['ann', 'bo', 'cy'], [1, 2, 1])
    """

    def __init__(self, ids: Ids, array: Ints, notes: Sequence[str] = ()) -> None:
        self._ids = ids
        self.array = array
        self.notes = tuple(notes)

    def __len__(self) -> int:
        return len(self.array)

    def __iter__(self) -> Iterator[Id]:
        for first in range(1, len(self) + 1, _IDS_AT_ONCE):
            yield from self._ids.names(np.arange(first, min(first + _IDS_AT_ONCE, len(self) + 1)))

    def __getitem__(self, label: Id) -> int:
        if (node := self._ids.number(label)) is None:
            raise KeyError(label)
        return int(self.array[node - 1])

    def __repr__(self) -> str:
        shown = ", ".join(f"{label!r}: {degree}" for label, degree in islice(self.items(), 8))
        return f"Degrees({{{shown}{', ...' if len(self) > 8 else ''}}})"


def ids_of(degrees: Degrees) -> Ids:
    """The IDs. This is a function so that it stays out of the public interface of `Degrees`."""
    return degrees._ids


def label_values(
    labels: Array | None, values: Ints, source: str, place: Place, is_file: bool = False
) -> Degrees:
    """Pair values with their IDs, or with 1..n if there are none. A repeated ID is refused.

    In messages, `source` names the whole input, and `place` one of its items.
    """
    if not len(values):
        raise InputError(f"{source}: there are no degrees")
    limits.check_nodes(len(values), source)
    if labels is None:
        return Degrees(Ids.numbered(len(values)), values)
    ids, order, numbers = sort_labels(labels, place)
    if len(ids) < len(labels):
        repeat = first_repeat(numbers)
        original = int((numbers == numbers[repeat]).argmax())
        hint = f". If this is an edge list, use {option('from_graph', True)}." if is_file else ""
        raise InputError(
            f"{place(repeat)}: the ID {quoted(labels.item(repeat))} is repeated (first at "
            f"{place(original).rpartition(', ')[2]}){hint}"
        )
    return Degrees(ids, values[order])


def degree_array(values: Array | list[Any], place: Place, copy: bool = True) -> Ints:
    """The values as int64. The first that is negative, or is not whole, is refused.

    With `copy=False`, an array of int64 is returned as it is.
    """
    if isinstance(values, list) and set(map(type, values)) == {int}:
        values = np.array(values, dtype=np.int64 if max(map(abs, values)) < 2**63 else object)
    if isinstance(values, np.ndarray) and values.dtype.kind in "iuf":
        with np.errstate(all="ignore"):
            whole = values.astype(np.int64, copy=copy)
        if whole.min(initial=0) >= 0 and (values.dtype.kind != "f" or (whole == values).all()):
            return whole
    # Going through the items is slow, but accepts text and finds the one to name.
    items = values if isinstance(values, list) else values.tolist()
    checked = (whole_number(item, f"{place(i)}: the degree") for i, item in enumerate(items))
    return np.fromiter(checked, dtype=np.int64, count=len(items))


def split_labels(given: Any, source: str) -> tuple[Array | None, Array | list[Any]]:
    """The IDs, if any, and the values of a mapping, an array or any other iterable."""
    if hasattr(given, "columns") and hasattr(given, "items"):  # a pandas DataFrame
        raise InputError(f"{source}: expected one column of the table, as in table['degree']")
    if np.ma.isMaskedArray(given):
        if (mask := np.ma.getmaskarray(given)).any():
            raise InputError(
                f"{source}, item {mask.argmax() + 1} is masked; fill it or leave it out"
            )
        given = given.data
    if isinstance(given, ItemsView):
        given = dict(given)
    if hasattr(given, "items"):
        pairs = list(given.items())
        return labels_from_objects([label for label, _ in pairs]), [value for _, value in pairs]
    if isinstance(given, np.ndarray):
        if given.ndim != 1:
            raise InputError(f"{source}: expected one dimension, not the shape {given.shape}")
        limits.check_nodes(len(given), source)
        return None, given
    if isinstance(given, str | bytes | os.PathLike | Set) or not isinstance(given, Iterable):
        raise InputError(
            f"{source}: expected a list, array, iterator, mapping or graph, not "
            f"{type(given).__name__}. To read a file, use read_degrees()."
        )
    if isinstance(given, Sequence):
        limits.check_nodes(len(given), source)
    values = list(islice(given, limits.MAX_NODES + 1))  # an iterator may never end
    if values and all(isinstance(value, tuple) and len(value) == 2 for value in values):
        return labels_from_objects([label for label, _ in values]), [value for _, value in values]
    return None, values


def as_degrees(given: Any) -> Degrees:
    """The degrees in whatever a caller has passed: values as for `split_labels`, or a graph.

    Other libraries' graphs are known by their methods, so that none has to be imported.
    """
    if isinstance(given, Degrees):
        return given
    if hasattr(given, "adjacency") and hasattr(given, "is_directed"):  # a NetworkX graph
        graph = given.to_undirected(as_view=True)
        given = {node: len(near) - (node in near) for node, near in graph.adjacency()}
    elif hasattr(given, "get_edgelist"):  # an igraph graph, whose vertices count from 0
        ends = np.array(given.get_edgelist(), dtype=np.int64).reshape(-1, 2) + 1
        array = simplify(Graph(Ids.numbered(given.vcount()), ends), "degrees").degrees()
        names = given.vs["name"] if "name" in given.vs.attributes() else range(len(array))
        given = zip(names, array.tolist(), strict=True)
    elif hasattr(given, "tocoo"):  # a SciPy sparse matrix
        given = simplify(from_matrix(given, "degrees"), "degrees").degrees()
    labels, values = split_labels(given, "degrees")

    def place(index: int) -> str:
        if labels is None:
            return f"degrees, item {index + 1}"
        return f"degrees, node {quoted(labels.item(index))}"

    return label_values(labels, degree_array(values, place), "degrees", place)
