"""An open trace file, checked for damage."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ftgr_mpi.base.arrays import Array
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.crashes.faults import Fault, Reach
from ftgr_mpi.degrees.ids import Ids, labels_from_objects
from ftgr_mpi.files.hdf5 import Hdf5Reader, patiently, reading_errors
from ftgr_mpi.files.output import partial_path
from ftgr_mpi.files.source import PathLike
from ftgr_mpi.scenario.settings import Settings
from ftgr_mpi.trace import layout
from ftgr_mpi.trace.layout import RunState


class Store:
    """The file itself, in terms of datasets and node numbers."""

    def __init__(self, path: PathLike) -> None:
        self.path, self._reader = _open(Path(path))
        self._file = self._reader.root
        try:
            with self.reading():
                # The markers first: whatever they vouch for was flushed before them.
                self.status = RunState(int(self.read("status")))
                self.round_count = int(self.read("committed_rounds"))
                self.parameters = _plain(self._file["parameters"].attrs)
                self.software = _plain(self._file["software"].attrs)
                known = {field.name for field in fields(Settings)} & set(self.parameters)
                self.settings = Settings(**{name: self.parameters[name] for name in known})
                self._check_shapes()
        except InputError:
            self.close()
            raise

    def close(self) -> None:
        self._reader.close()

    def read(self, name: str, where: Any = ()) -> Array:
        with self.reading():
            return np.asarray(patiently(lambda: self._file[name][where]))

    def length(self, name: str) -> int:
        with self.reading():
            return len(patiently(lambda: self._file[name]))

    @contextmanager
    def reading(self) -> Iterator[None]:
        if not self._file:
            raise InputError(f"{self.path}: the trace was closed; open it again to read more")
        with reading_errors(self.path, "trace"):
            yield

    @cached_property
    def ids(self) -> Ids:
        with self.reading():
            dataset = self._file["input/ids"]
            if dataset.dtype != object:
                return Ids(dataset[()])
            texts = dataset.asstr()[()]
            if dataset.attrs["are_integers"]:
                return Ids(labels_from_objects([int(text) for text in texts]))
            return Ids(texts)

    @cached_property
    def faults(self) -> list[Fault]:
        """The crashes of the committed rounds."""
        with self.reading():
            names = [name for name in layout.CRASHES if name != "runs"]
            columns = [self.read(f"crashes/{name}").tolist() for name in names]
            runs = iter(self.read("crashes/runs").tolist())
            faults: list[Fault] = []
            for node, round_number, fraction, seed, run_count in zip(*columns, strict=False):
                if round_number > self.round_count and self.status is not RunState.COMPLETE:
                    break
                listed = tuple((start, stop) for start, stop in islice(runs, run_count))
                if not (1 <= node <= self.settings.n and round_number > 0 and 0 <= fraction <= 1):
                    raise ValueError(f"row {len(faults)} of /crashes is impossible")
                reach = Reach(Reach.of_ranges(listed).ranges, fraction, seed)
                faults.append(Fault(node, round_number, reach))
            if len({fault.node for fault in faults}) < len(faults):
                raise ValueError("a node is in /crashes twice")
            return faults

    def overlay_degrees(self) -> Array:
        """How many edges each node of D' really has."""
        ends = self.read("result/edges").ravel()
        return np.bincount(ends, minlength=self.settings.n + 1)[self.read("result/nodes")]

    def _check_shapes(self) -> None:
        try:
            self.settings.validated()
        except InputError as error:
            raise ValueError(f"/parameters: {error}") from None
        lengths = dict.fromkeys(["input/ids", "input/degrees"], self.settings.n)
        lengths |= {f"rounds/{name}": self.round_count for name in layout.ROUNDS}
        for name, length in lengths.items():
            if self.length(name) < length:
                raise ValueError(f"/{name} has {self.length(name)} rows of {length}")
        if self.round_count and self.status is not RunState.COMPLETE:
            patiently(self._check_tails)

    def _check_tails(self) -> None:
        """The missing tail of an unclosed file reads as zeros, so look for it."""
        for name in self._file["rounds"]:
            dataset = self._file["rounds"][name]
            last_chunk = (self.round_count - 1) // dataset.chunks[0] * dataset.chunks[0]
            chunk = dataset.id.get_chunk_info_by_coord((last_chunk,))
            used = (self.round_count - last_chunk) * dataset.dtype.itemsize
            if chunk.byte_offset + used > self._reader.size():
                raise ValueError(f"the end of /rounds/{name} is missing")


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
