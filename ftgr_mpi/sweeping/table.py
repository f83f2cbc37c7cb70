"""A sweep's results on disk: one HDF5 table, and beside it the runs not yet merged into it.

Each process appends a line to a file of its own as soon as a run ends, so no lock is needed and a
kill costs only the runs under way.
"""

import csv
import hashlib
import io
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

import h5py
import numpy as np

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.files.hdf5 import LIBVER, open_hdf5
from ftgr_mpi.files.output import replacing, writing_errors
from ftgr_mpi.files.source import PathLike
from ftgr_mpi.sweeping.plan import Point
from ftgr_mpi.version import __version__

FORMAT = "ftgr-sweep"
VERSION = 1

COLUMNS = {
    "n": (int, "Nodes"),
    "faults": (int, "Crashes that the adversary was allowed"),
    "model": (str, "cc or ncc"),
    "adversary": (str, "The adversary's name"),
    "family": (str, "The kind of degree sequence"),
    "degree": (int, "Its intended mean"),
    "seed": (int, "Seed of the adversary and the sequence"),
    "capacity": (int, "The NCC's cap; 0 in the Congested Clique"),
    "crashed": (int, "Crashes that happened"),
    "excluded": (int, "Nodes left out of D'"),
    "rounds": (int, "Rounds"),
    "steps": (int, "Steps"),
    "messages": (int, "Point-to-point messages"),
    "bits": (int, "Their total size"),
    "realizable": (bool, "Whether D' is realizable"),
    "passed": (bool, "Whether the run passed its own checks and kept within the upper bounds"),
}

Row: TypeAlias = dict[str, Any]


def point_of(row: Row) -> Point:
    return Point._make(row[name] for name in Point._fields)


class SweepTable:
    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self.parts = Path(f"{path}.parts")
        self._journal = self.parts / f"runs-{os.urandom(6).hex()}.jsonl"
        self._files_read: list[Path] = []

    def note_plan(self, plan: list[Point]) -> None:
        """Leave word of what is to be run, so that a merge can tell whether it has everything."""
        text = json.dumps(plan)
        with writing_errors(self.parts):
            self.parts.mkdir(exist_ok=True)
        name = f"plan-{hashlib.sha256(text.encode()).hexdigest()[:12]}.json"
        with replacing(self.parts / name, force=True) as temporary:
            temporary.write_text(text)

    def note_run(self, row: Row) -> None:
        with writing_errors(self.parts):
            self.parts.mkdir(exist_ok=True)
            with self._journal.open("a") as journal:
                journal.write(json.dumps(row) + "\n")

    def planned(self) -> set[Point]:
        points: set[Point] = set()
        for path in self._parts_named("plan-*.json"):
            with _parsing(path):
                points.update(map(Point._make, json.loads(path.read_text())))
        return points

    def finished(self) -> dict[Point, Row]:
        """The table's rows, and those still in the parts."""
        rows = self._read_table() if self.path.exists() else []
        for path in self._parts_named("runs-*.jsonl"):
            with _parsing(path):
                # The piece after the last line end is empty, or was cut off by a kill.
                for line in path.read_text().split("\n")[:-1]:
                    row = json.loads(line)
                    rows.append({name: kind(row[name]) for name, (kind, _) in COLUMNS.items()})
        return {point_of(row): row for row in rows}

    def write(self, rows: list[Row]) -> None:
        # Built in memory, so that a full disk is an ordinary failed write.
        image = io.BytesIO()
        with h5py.File(image, "w", libver=LIBVER) as file:
            file.attrs.update(format=FORMAT, format_version=VERSION, ftgr_mpi=__version__)
            for name, (kind, description) in COLUMNS.items():
                dtype = h5py.string_dtype() if kind is str else np.dtype(kind)
                dataset = file.create_dataset(
                    f"runs/{name}", data=np.array([r[name] for r in rows], dtype)
                )
                dataset.attrs["description"] = description
        with replacing(self.path, force=True) as temporary:
            temporary.write_bytes(image.getvalue())

    def clear_parts(self) -> None:
        """Remove the parts that were read, and no others: a shard may have started since."""
        for path in self._files_read:
            path.unlink(missing_ok=True)
        with suppress(OSError):
            self.parts.rmdir()

    def _parts_named(self, pattern: str) -> list[Path]:
        paths = sorted(self.parts.glob(pattern))
        self._files_read += paths
        return paths

    def _read_table(self) -> list[Row]:
        with open_hdf5(self.path, FORMAT, VERSION) as file, _parsing(self.path):
            columns = [
                (file["runs"][name].asstr() if kind is str else file["runs"][name])[()].tolist()
                for name, (kind, _) in COLUMNS.items()
            ]
            return [dict(zip(COLUMNS, row, strict=True)) for row in zip(*columns, strict=True)]


def write_csv(path: PathLike, rows: Iterable[Row], force: bool) -> None:
    with replacing(path, force) as temporary, temporary.open("w", newline="") as stream:
        writer = csv.DictWriter(stream, COLUMNS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


@contextmanager
def _parsing(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, LookupError, ValueError, TypeError) as error:
        raise InputError(f"{path}: the file is damaged ({error})") from None
