"""An open trace file, in terms of datasets and node numbers, and checked for damage."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from functools import cached_property
from operator import index
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ftgr_mpi.base.arrays import Array, Edges, Flags, Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.files.hdf5 import Hdf5Reader, reading_errors
from ftgr_mpi.files.output import partial_path
from ftgr_mpi.files.readers.source import PathLike
from ftgr_mpi.model.faults import NOBODY, Fault
from ftgr_mpi.model.ids import Ids, labels_from_objects, sort_labels
from ftgr_mpi.model.judging import Fate
from ftgr_mpi.model.narration import Narrator
from ftgr_mpi.protocols.registry import BUILT_IN, built_in
from ftgr_mpi.run.settings import Settings
from ftgr_mpi.trace import layout, tables
from ftgr_mpi.trace.layout import RunState, require, within


class TraceFile:
    """It is the `RecordedRun` that an `Narrator` is told from."""

    def __init__(self, path: PathLike) -> None:
        self.path, self._reader = _open(Path(path))
        self.file = self._reader.root
        self._items: dict[str, Any] = {}
        try:
            with self.reading():
                # The markers first: whatever they vouch for was flushed before them.
                self.status = RunState(self.read("status").item())
                self.complete = self.status is RunState.COMPLETE
                self.round_count: int = self.read("committed_rounds").item()
                self.version = int(self.file.attrs["format_version"])
                self.parameters = _plain(self.file["parameters"].attrs)
                self.software = _plain(self.file["software"].attrs)
                self.settings = _settings(self.parameters)
                self.network = self.settings.network
                # Only a built-in protocol is looked up: a trace never makes us run a user's code.
                name = self.settings.protocol
                self.protocol = built_in(name) if name in BUILT_IN else None
                self._reader.patiently(self._check)
        except InputError:
            self.close()
            raise

    def close(self) -> None:
        self._reader.close()

    def item(self, name: str) -> Any:
        """A group or a dataset. Opening one is slow, so each is opened once."""
        if name not in self._items:
            self._items[name] = self.file[name]
        return self._items[name]

    def read(self, name: str, where: Any = ()) -> Array:
        with self.reading():
            return np.asarray(self._reader.patiently(lambda: self._dataset(name)[where]))

    def column(self, name: str, first: int = 1, last: int | None = None) -> Ints:
        stop = self.round_count if last is None else max(0, min(index(last), self.round_count))
        return self.read(f"rounds/{name}", slice(max(index(first), 1) - 1, stop)).astype(np.int64)

    def of_node(self, name: str, node: int) -> int:
        return int(self.read(f"nodes/{name}", node - 1))

    def nodes_of(self, rank: int) -> range:
        share, extra = divmod(self.settings.n, self.parameters["ranks"])
        return range(*(1 + r * share + min(r, extra) for r in (rank, rank + 1)))

    def died_with(self, rank: int, fault: Fault) -> range:
        """Those of a crash's nodes that the loss of a rank accounts for."""
        hosted = self.nodes_of(rank)
        if fault.reach != NOBODY or self.lost[rank] != fault.round:
            return range(0)
        return range(max(hosted.start, fault.node), min(hosted.stop, fault.nodes.stop))

    @contextmanager
    def reading(self) -> Iterator[None]:
        if not self.file:
            raise InputError(f"{self.path}: the trace was closed; open it again to read more")
        with reading_errors(self.path, "trace"):
            yield

    @cached_property
    def narrator(self) -> Narrator:
        return (self.protocol.narrator if self.protocol else Narrator)(self)

    @cached_property
    def columns(self) -> dict[str, str]:
        """The description of each column of the round table."""
        own = self.protocol.columns if self.protocol else self.file["rounds"]
        return {
            name: str(self.item(f"rounds/{name}").attrs["description"])
            for name in [*layout.ROUNDS, *own]
        }

    @property
    def own_columns(self) -> dict[str, str]:
        return {name: text for name, text in self.columns.items() if name not in layout.ROUNDS}

    @cached_property
    def ids(self) -> Ids:
        with self.reading():
            dataset = self._dataset("input/ids")
            if dataset.dtype != object:
                labels = dataset[()]
            elif dataset.attrs["are_integers"]:
                labels = labels_from_objects([int(text) for text in dataset.asstr()[()]])
            else:
                labels = dataset.asstr()[()]
            with _as_damage("/input/ids"):
                ids, _, numbers = sort_labels(labels, lambda row: f"row {row}")
            require((np.diff(numbers) == 1).all(), "/input/ids are repeated or unsorted")
            return ids

    @cached_property
    def degrees(self) -> Ints:
        with self.reading():
            return within("input/degrees", self.read("input/degrees"), 0, 2**63 - 1)

    @cached_property
    def faults(self) -> list[Fault]:
        """The crashes of the committed rounds."""
        with self.reading():
            table = {name: self.read(f"crashes/{name}") for name in layout.CRASHES}
            return tables.decode_crashes(table, self.settings.n, self.round_count, self.complete)

    @cached_property
    def lost(self) -> dict[int, int]:
        """The first round that each dead rank missed."""
        if self.version == 1:
            return {}
        with self.reading():
            ranks, rounds = self.read("lost/rank"), self.read("lost/round")
            within("lost/rank", ranks, 1, self.parameters["ranks"] - 1, ascending=True)
            if self.complete:
                within("lost/round", rounds, 1, self.round_count + 1)
            return dict(zip(ranks.tolist(), rounds.tolist(), strict=self.complete))

    @property
    def has_graph(self) -> bool:
        """Whether the run finished and built an overlay."""
        return self.complete and self.read("result/edge_count").item() != layout.ABSENT

    @cached_property
    def kept(self) -> Array:
        """The nodes of D', once the run is complete."""
        with self.reading():
            nodes = self.read("result/nodes")
            return within("result/nodes", nodes, 1, self.settings.n, ascending=True)

    @cached_property
    def is_kept_crashed(self) -> Flags:
        """For each node of D'."""
        return np.asarray(self.read("nodes/fate")[self.kept - 1] == Fate.CRASHED)

    @cached_property
    def edge_positions(self) -> Edges:
        """The edges, as positions in D'."""
        positions = np.full(self.settings.n + 1, -1, dtype=np.int32)
        positions[self.kept] = np.arange(len(self.kept))
        with self.reading():
            ends = within("result/edges", self.read("result/edges"), 1, self.settings.n)
            return within("result/edges", positions.take(ends), 0, len(self.kept))

    @cached_property
    def wording(self) -> dict[str, bytes]:
        """The sentences as they are stored, and in format 2 the replay and the seal."""
        names = [*layout.REMARKS, *(layout.SEAL if self.version > 1 else ())]
        found = {name: self.read(f"result/{name}").item() for name in names}
        return found | {"replay": self.read("replay").tobytes() if self.version > 1 else b""}

    def _dataset(self, name: str) -> h5py.Dataset:
        return bounded(self.item(name), self._reader.size())

    def _check(self) -> None:
        n, rounds, own = self.settings.n, self.round_count, self.own_columns
        check_datasets(self.item, self.version, n, rounds, self.complete, own)
        if self.round_count and not self.complete:
            check_tails(self.file, self.round_count, self._reader.size())


def _settings(parameters: dict[str, Any]) -> Settings:
    known = {field.name for field in fields(Settings)} & set(parameters)
    given = Settings(**{name: parameters[name] for name in known})
    for name in ("n", "ranks"):
        is_count = type(parameters[name]) is int and 0 < parameters[name] < 2**31
        require(is_count, f"/parameters: {name} is impossible")
    with _as_damage("/parameters"):
        return given.validated()


@contextmanager
def _as_damage(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise ValueError(f"{place}: {error}") from None


def _open(path: Path) -> tuple[Path, Hdf5Reader]:
    if not os.path.exists(path):  # noqa: PTH110 - never raises
        partial = partial_path(path)
        try:
            return partial, Hdf5Reader(partial, layout.FORMAT, layout.VERSION)
        except InputError:
            if os.path.exists(partial):  # noqa: PTH110 - if not, its run may just have finished
                raise
    return path, Hdf5Reader(path, layout.FORMAT, layout.VERSION)


def _plain(attributes: Any) -> dict[str, Any]:
    return {name: np.asarray(value).item() for name, value in attributes.items()}


_BEST_COMPRESSION = 1100  # gzip's, should somebody have repacked the file


def bounded(dataset: h5py.Dataset, file_size: int) -> h5py.Dataset:
    """HDF5 lets a small file claim any number of rows."""
    require(isinstance(dataset, h5py.Dataset), f"{dataset.name} is not a dataset")
    most = file_size * (_BEST_COMPRESSION if dataset.compression else 1)
    require(dataset.nbytes <= most, f"{dataset.name} claims more rows than the file can hold")
    return dataset


def check_datasets(
    item: Callable[[str], Any],
    version: int,
    n: int,
    rounds: int,
    complete: bool,
    own_columns: Iterable[str],
) -> None:
    """The kind of value and the dimensions of each dataset, and the lengths that are known."""
    require(type(rounds) is int and rounds >= complete, "/committed_rounds is impossible")
    codes = {name: code for name, (code, _) in layout.SHARED.items()}
    codes |= dict.fromkeys(["input/degrees", *(f"rounds/{name}" for name in own_columns)], "i8")
    codes |= {f"nodes/{name}": "i8" for name in item("nodes")}
    codes["input/ids"] = "O" if getattr(item("input/ids"), "dtype", None) == "O" else "i8"
    codes |= {name: code for name, (code, _) in layout.SINGLE.items()}
    for name, code in codes.items():
        if layout.is_in_version(name, version):
            dataset, dtype = item(name), np.dtype(code)
            require(isinstance(dataset, h5py.Dataset), f"/{name} is not a dataset")
            require(dataset.dtype.kind == dtype.base.kind, f"/{name} has the wrong type")
            shape = () if name in layout.SINGLE else (*(dataset.shape or (0,))[:1], *dtype.shape)
            require(dataset.shape == shape, f"/{name} has the wrong shape")
            group = name.partition("/")[0]
            if group == "input" or (group == "nodes" and complete):
                require(shape == (n,), f"/{name} has {shape[0]:,} rows, and n is {n:,}")
            elif group == "rounds":
                require(shape[0] >= rounds, f"/{name} has {shape[0]:,} rows of {rounds:,}")
    is_paired = len(item("result/nodes")) == len(item("result/degrees"))
    require(is_paired or not complete, "/result/nodes and /result/degrees differ in length")


def check_tails(file: h5py.File, rounds: int, file_size: int) -> None:
    """The missing tail of an unclosed file reads as zeros, so look for it."""
    for dataset in file["rounds"].values():
        if dataset.chunks and not dataset.compression:
            last_chunk = (rounds - 1) // dataset.chunks[0] * dataset.chunks[0]
            chunk = dataset.id.get_chunk_info_by_coord((last_chunk,))
            end = chunk.byte_offset + (rounds - last_chunk) * dataset.dtype.itemsize
            require(end <= file_size, f"the end of {dataset.name} is missing")
