"""A sweep's results on disk: one HDF5 table, and beside it the runs not yet merged into it.

Any number of jobs may merge at once, without a lock. A merge makes an empty draft, removes all
other drafts, reads, fills its draft and renames it to the table. Of two merges that overlap, the
one whose draft came later sees the other's and removes it, unless that is already the table. So a
rename succeeds only if the table is still as it was read, and a merge whose draft is gone starts
again. A killed merge holds nothing that another would wait for.
"""

import io
import os
import random
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import h5py
import numpy as np

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import option
from ftgr_mpi.files import output
from ftgr_mpi.files.hdf5 import LIBVER, Hdf5Reader, reading_errors
from ftgr_mpi.files.readers.source import PathLike
from ftgr_mpi.sweeping.digest import is_comparable
from ftgr_mpi.sweeping.parts import Parts, is_gone, names_in, read_if_there
from ftgr_mpi.sweeping.plan import Point
from ftgr_mpi.sweeping.rows import COLUMNS, FORMAT_1_COLUMNS, Row, as_row, point_of
from ftgr_mpi.version import __version__

FORMAT = "ftgr-sweep"
VERSION = 2


class SweepTable:
    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self.parts = Parts(self.path)

    def finished(self) -> dict[Point, Row]:
        """The table's rows, and those still in the parts."""
        return self._by_point(self._read()[0])

    def outdated(self, codes: Mapping[str, str]) -> list[Row]:
        """The rows that these protocols made when they had other code, or may have had."""
        return [row for row in self._read()[0] if _is_outdated(row, codes)]

    def merge(
        self, fresh: Sequence[Row] = (), codes: Mapping[str, str] | None = None
    ) -> dict[Point, Row]:
        """Bring the parts and the `fresh` rows into the table, and return all of it, in order.

        The rows that `codes` shows to be outdated are removed.
        """
        patience = 1
        while True:
            started = time.monotonic()
            with output.writing_errors(self.path):
                if (merged := self._try_merge(fresh, codes or {})) is not None:
                    return merged
            # Rivals that all started again at once would stop each other for ever.
            patience *= 2
            time.sleep(random.SystemRandom().uniform(0, patience * (time.monotonic() - started)))

    def _try_merge(self, fresh: Sequence[Row], codes: Mapping[str, str]) -> dict[Point, Row] | None:
        draft = output.create(output.temporary_beside(self.path, "merge"), like=self.path)
        try:
            stem = draft.name.rsplit(".", 2)[0]
            for rival in names_in(draft.parent, f"{stem}.", ".merge"):
                if rival != draft and rival.name.rsplit(".", 2)[0] == stem:
                    rival.unlink(missing_ok=True)
            self.parts.seal()
            stored, journals = self._read()
            kept = [row for row in stored if not _is_outdated(row, codes)]
            rows = dict(sorted(self._by_point([*kept, *fresh]).items()))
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

    def _by_point(self, rows: list[Row]) -> dict[Point, Row]:
        # A digest of version 0.1.0 can be compared only with others of that version.
        codes: dict[tuple[str, bool], set[str]] = defaultdict(set)
        for row in rows:
            codes[row["protocol"], is_comparable(row["code"])].add(row["code"])
        if mixed := next((name for (name, _), found in codes.items() if len(found) > 1), None):
            raise InputError(
                f"{self.path}: jobs have run different code under the name {mixed}; sweep it again "
                f"with {option('redo', True)} to keep only the runs of its present code"
            )
        return {point_of(row): row for row in rows}

    def _read(self) -> tuple[list[Row], list[Path]]:
        """The table comes last, for a run that has left the parts meanwhile is in it."""
        rows: list[Row] = []
        journals = []
        for path, entries in self.parts.journals():
            journals.append(path)
            with reading_errors(path):
                rows += map(as_row, entries)
        return self._read_table() + rows, journals

    def _read_table(self) -> list[Row]:
        if (content := read_if_there(self.path)) is None:
            return []
        reader = Hdf5Reader(self.path, FORMAT, VERSION, content)
        with reader.root as file, reading_errors(self.path):
            layout = FORMAT_1_COLUMNS if file.attrs["format_version"] == 1 else COLUMNS
            columns = [
                (file["runs"][name].asstr() if kind is str else file["runs"][name])[()].tolist()
                for name, (kind, _) in layout.items()
            ]
            entries = zip(*columns, strict=True)
            return [as_row(dict(zip(layout, entry, strict=True))) for entry in entries]


def _is_outdated(row: Row, codes: Mapping[str, str]) -> bool:
    return bool(codes.get(row["protocol"], row["code"]) != row["code"])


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
