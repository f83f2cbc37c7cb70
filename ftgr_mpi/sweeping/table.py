"""A sweep's results on disk: one HDF5 table, and beside it the runs not yet merged into it.

Any number of jobs may merge at once, without a lock. A merge makes an empty draft, removes all
other drafts, reads, fills its draft and renames it to the table. Of two merges that overlap, the
one whose draft came later sees the other's and removes it, unless that is already the table. So a
rename succeeds only if the table is still as it was read, and a merge whose draft is gone starts
again. A killed merge holds nothing that another would wait for.
"""

import csv
import io
import os
import random
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import h5py
import numpy as np

from ftgr_mpi.files import output
from ftgr_mpi.files.hdf5 import LIBVER, Hdf5Reader, reading_errors
from ftgr_mpi.files.source import PathLike
from ftgr_mpi.sweeping.parts import Parts, is_gone, names_in, read_if_there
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
        self.parts = Parts(self.path)

    def finished(self) -> dict[Point, Row]:
        """The table's rows, and those still in the parts."""
        return self._read()[0]

    def merge(self, fresh: Sequence[Row] = ()) -> dict[Point, Row]:
        """Bring the parts and the `fresh` rows into the table, and return all of it, in order."""
        patience = 1
        while True:
            started = time.monotonic()
            with output.writing_errors(self.path):
                if (merged := self._try_merge(fresh)) is not None:
                    return merged
            # Rivals that all started again at once would stop each other for ever.
            patience *= 2
            time.sleep(random.SystemRandom().uniform(0, patience * (time.monotonic() - started)))

    def _try_merge(self, fresh: Sequence[Row]) -> dict[Point, Row] | None:
        draft = output.create(output.temporary_beside(self.path, "merge"), like=self.path)
        try:
            stem = draft.name.rsplit(".", 2)[0]
            for rival in names_in(draft.parent, f"{stem}.", ".merge"):
                if rival != draft and rival.name.rsplit(".", 2)[0] == stem:
                    rival.unlink(missing_ok=True)
            self.parts.seal()
            rows, journals = self._read()
            rows = dict(sorted((rows | {point_of(row): row for row in fresh}).items()))
            with draft.open("r+b") as stream:  # never makes a removed draft anew
                stream.write(_image(list(rows.values())))
                stream.flush()
                os.fsync(stream.fileno())
            output.publish(draft, self.path, force=True)
        except OSError as error:
            if is_gone(error):
                return None
            raise
        finally:
            draft.unlink(missing_ok=True)
        self.parts.clear(journals, rows.keys())
        return rows

    def _read(self) -> tuple[dict[Point, Row], list[Path]]:
        """The table comes last, for a run that has left the parts meanwhile is in it."""
        rows, journals = [], []
        for path, entries in self.parts.journals():
            journals.append(path)
            with reading_errors(path):
                rows += [{k: kind(row[k]) for k, (kind, _) in COLUMNS.items()} for row in entries]
        return {point_of(row): row for row in self._read_table() + rows}, journals

    def _read_table(self) -> list[Row]:
        if (content := read_if_there(self.path)) is None:
            return []
        reader = Hdf5Reader(self.path, FORMAT, VERSION, content)
        with reader.root as file, reading_errors(self.path):
            columns = [
                (file["runs"][name].asstr() if kind is str else file["runs"][name])[()].tolist()
                for name, (kind, _) in COLUMNS.items()
            ]
            return [dict(zip(COLUMNS, row, strict=True)) for row in zip(*columns, strict=True)]


def _image(rows: list[Row]) -> bytes:
    """Built in memory, so that a full disk is an ordinary failed write."""
    image = io.BytesIO()
    with h5py.File(image, "w", libver=LIBVER) as file:
        file.attrs.update(format=FORMAT, format_version=VERSION, ftgr_mpi=__version__)
        for name, (kind, description) in COLUMNS.items():
            dtype = h5py.string_dtype() if kind is str else np.dtype(kind)
            dataset = file.create_dataset(
                f"runs/{name}", data=np.array([row[name] for row in rows], dtype)
            )
            dataset.attrs["description"] = description
    return image.getvalue()


def write_csv(path: PathLike, rows: Iterable[Row], force: bool) -> None:
    with output.replacing(path, force) as temporary, temporary.open("w", newline="") as stream:
        writer = csv.DictWriter(stream, COLUMNS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
