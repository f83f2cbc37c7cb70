"""Opening one of our HDF5 files for reading, or saying what else it is."""

import io
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TypeVar

import h5py
import numpy as np

from ftgr_mpi.base.errors import FtgrError, InputError
from ftgr_mpi.files.hdf5_view import View

T = TypeVar("T")

LIBVER = ("v110", "v110")  # for writing: the oldest with SWMR, and readable by the 1.10 tools
_PAUSES = (0.001, 0.01, 0.05, 0.25)  # seconds
_FAILURES = (OSError, LookupError, ValueError, TypeError, RuntimeError)  # as h5py raises them


class Hdf5Reader:
    """An open file, which takes no lock and shares nothing with other readers.

    `content` stands in for the bytes at `path`.
    """

    def __init__(
        self, path: Path, expected_format: str, newest_version: int, content: bytes | None = None
    ) -> None:
        self._opened = ExitStack()
        # Also at exit: HDF5's own clean-up would call the stream when Python is already gone.
        self.close = weakref.finalize(self, self._opened.close)
        try:
            with reading_errors(path):
                self.root = patiently(lambda: self._open(path, content))
                patiently(lambda: _check_format(path, self.root, expected_format, newest_version))
        except BaseException:
            self.close()
            raise

    def size(self) -> int:
        """Of the file as it is now."""
        return self._view.real_size()

    def _open(self, path: Path, content: bytes | None) -> h5py.File:
        if content is None:
            self._view = self._opened.enter_context(View(path))
            self._view.mend_superblock()
        try:
            file = h5py.File(self._view if content is None else io.BytesIO(content), "r")
        except OSError as error:
            if "file signature not found" in str(error):
                raise InputError(f"{path}: this is not an HDF5 file") from None
            raise
        return self._opened.enter_context(file)


def patiently(read: Callable[[], T]) -> T:
    """A write that is under way looks like damage, but passes."""
    for pause in _PAUSES:
        try:
            return read()
        except _FAILURES as error:
            if "checksum" not in str(error) and "truncated file" not in str(error):
                raise
        time.sleep(pause)
    return read()


@contextmanager
def reading_errors(path: Path, noun: str = "file") -> Iterator[None]:
    """Tell what the system refuses from what is wrong with the content."""
    try:
        yield
    except FtgrError:
        raise
    except _FAILURES as error:
        if isinstance(error, OSError) and error.errno:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        raise InputError(f"{path}: the {noun} is damaged or truncated ({error})") from None


def _check_format(path: Path, file: h5py.File, expected: str, newest_version: int) -> None:
    found, version = file.attrs.get("format"), file.attrs.get("format_version")
    is_ours = isinstance(found, str) and isinstance(version, np.integer)
    if not is_ours or found != expected:
        actual = f" but an {found} file" if is_ours and found.startswith("ftgr-") else ""
        raise InputError(f"{path}: this HDF5 file is not an {expected} file{actual}")
    if version > newest_version:
        raise InputError(
            f"{path}: format version {version} is newer than the {newest_version} that this "
            "release reads; upgrade ftgr-mpi"
        )
