"""Opening one of our HDF5 files for reading, or saying what else it is."""

import io
import os
import struct
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TypeVar

import h5py
import numpy as np

from ftgr_mpi.base.errors import FtgrError, InputError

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
            self._view = self._opened.enter_context(FileView(path))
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


# The bytes of an HDF5 file, as we hand them to the library.
#
# Given a path, HDF5 takes a lock if its environment says so, and shares one handle, with its
# options
# and its stale cache, among all who open the file in a process. Given a stream, it does neither.


# Versions 2 and 3, with 8-byte addresses: HDF5 File Format Specification, section II.A.
_SUPERBLOCK = struct.Struct("<8sB2sBQQQQI")
_FAR_END = 1 << 60


class FileView(io.FileIO):
    """A file that is being written, or whose writer was killed, has outgrown the end address in
    its superblock. It is shown as closed and without an end, which is how SWMR readers see it.
    """

    _position = 0  # kept here, because a forked process would share the descriptor's
    _superblock = b""

    def real_size(self) -> int:
        return os.fstat(self.fileno()).st_size

    def mend_superblock(self) -> None:
        found = os.pread(self.fileno(), _SUPERBLOCK.size, 0).ljust(_SUPERBLOCK.size)
        magic, version, widths, is_open, base, more, end, root, checksum = _SUPERBLOCK.unpack(found)
        if is_open and checksum == _checksum(found[:-4]) and end <= self.real_size():
            fields = (magic, version, widths, 0, base, more, _FAR_END, root)
            mended = _checksum(_SUPERBLOCK.pack(*fields, 0)[:-4])
            self._superblock = _SUPERBLOCK.pack(*fields, mended)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            offset += _FAR_END if self._superblock else self.real_size()
        self._position = offset
        return offset

    def tell(self) -> int:
        return self._position

    def readinto(self, buffer: "memoryview") -> int:  # type: ignore[override]
        """Fill all of `buffer`, with zeros past the file's end."""
        rest = memoryview(buffer).cast("B")
        size, mended = len(rest), self._superblock[self._position :][: len(rest)]
        rest[: len(mended)] = mended
        count = len(mended)
        while rest := rest[count:]:
            self._position += count
            if not (count := os.preadv(self.fileno(), [rest], self._position)):
                rest[:] = bytes(count := len(rest))
        self._position += count
        return size


def _checksum(data: bytes) -> int:
    """Bob Jenkins's lookup3 hash, which guards HDF5's metadata."""
    mask = 0xFFFFFFFF

    def rotated(word: int, bits: int) -> int:
        return (word << bits | word >> 32 - bits) & mask

    a = b = c = 0xDEADBEEF + len(data)
    for start in range(0, len(data), 12):
        for bits in (4, 6, 8, 16, 19, 4) if start else ():
            a, b, c = b, (c + b) & mask, (a - c) & mask ^ rotated(c, bits)
        x, y, z = struct.unpack("<3I", data[start : start + 12].ljust(12, b"\0"))
        a, b, c = (a + x) & mask, (b + y) & mask, (c + z) & mask
    for bits in (14, 11, 25, 16, 4, 14, 24):
        a, b, c = b, ((c ^ b) - rotated(b, bits)) & mask, a
    return b
