"""Opening our HDF5 files, also while they are being written, and explaining HDF5's failures.

HDF5 is given a stream of bytes and not a path. Given a path, it takes a file lock if its
environment says so, and all who open the file in one process share one handle and its stale cache.

HDF5's mode for reading a file that is still being written, SWMR (single writer, multiple readers),
does not work with a stream. `FileView` makes up for that by changing two fields of the file's
header as they are read. This is the one thing here that HDF5 does not promise to support, and
tests/files/test_hdf5.py checks each assumption in it.
"""

import errno
import io
import os
import struct
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple, TypeVar

import h5py
import numpy as np

from ftgr_mpi.base.errors import FtgrError, InputError
from ftgr_mpi.files.output import writing_errors

T = TypeVar("T")

LIBVER = ("v110", "v110")  # for writing: the oldest with SWMR, and readable by the 1.10 tools
_PAUSES = (0.001, 0.01, 0.05, 0.25)  # seconds between attempts to read a file that is changing
_FAILURES = (OSError, LookupError, ValueError, TypeError, RuntimeError)  # as h5py raises them
# What `flock` reports if the lock is held, or the file system has none. 524 is from Cray's DVS.
_LOCK_FAILURES = (errno.EAGAIN, errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, 524)


class Hdf5Reader:
    """One of our files, open for reading. It takes no lock and shares nothing with other readers.

    `root` is the h5py file. InputError is raised unless its attributes name `expected_format`, in
    a version up to `newest_version`. If `content` is given, it stands in for the bytes at `path`.
    """

    def __init__(
        self, path: Path, expected_format: str, newest_version: int, content: bytes | None = None
    ) -> None:
        self._opened = ExitStack()
        self._may_change = False
        self._content = content
        # Also at exit: HDF5's own clean-up would call the stream when Python is already gone.
        self.close = weakref.finalize(self, self._opened.close)
        try:
            with reading_errors(path):
                self.root = self.patiently(lambda: self._open(path, content))
                self.patiently(
                    lambda: _check_format(path, self.root, expected_format, newest_version)
                )
        except BaseException:
            self.close()
            raise

    def size(self) -> int:
        """The size of the file as it is now, in bytes."""
        return self._view.real_size() if self._content is None else len(self._content)

    def patiently(self, read: Callable[[], T]) -> T:
        """Call `read`, and try again a few times if it fails while the file may have a writer.

        A write that is under way looks like damage, but it passes.
        """
        for pause in _PAUSES:
            try:
                return read()
            except _FAILURES as error:
                if not self._may_change or not _looks_like_damage(error):
                    raise
            time.sleep(pause)
        return read()

    def _open(self, path: Path, content: bytes | None) -> h5py.File:
        stream: io.RawIOBase | io.BytesIO
        if content is None:
            stream = self._view = self._opened.enter_context(FileView(path))
            self._may_change |= self._view.may_have_writer
        else:
            stream = io.BytesIO(content)
        if not _has_signature(stream):
            raise InputError(f"{path}: this is not an HDF5 file")
        return self._opened.enter_context(h5py.File(stream, "r"))


@contextmanager
def reading_errors(path: Path, noun: str = "file") -> Iterator[None]:
    """Turn a failed read into an InputError that blames either the system or the content."""
    try:
        yield
    except _FAILURES as error:
        if _looks_like_damage(error):
            raise InputError(f"{path}: the {noun} is damaged or truncated ({error})") from None
        if isinstance(error, OSError):
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        raise


@contextmanager
def hdf5_writing_errors(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn a failed write through h5py into an InputError that names the cause."""
    with writing_errors(path):
        try:
            yield
        except RuntimeError as error:  # a failed flush, whose text includes the system's cause
            raise OSError(" ".join(str(error).split())) from None
        except OSError as error:
            if error.errno in _LOCK_FAILURES and "HDF5_USE_FILE_LOCKING" in os.environ:
                cause = "locks fail here; unset HDF5_USE_FILE_LOCKING, which demands one"
                raise InputError(f"{path}: cannot be written: {cause}") from None
            raise


def _looks_like_damage(error: Exception) -> bool:
    """Whether an error is neither one of our own refusals, nor one of the operating system's."""
    is_from_system = isinstance(error, OSError) and bool(error.errno)
    return not is_from_system and not isinstance(error, FtgrError)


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


# The bytes of a file, as we hand them to HDF5. The layout of its header, the superblock, is from
# the HDF5 File Format Specification, section II.A.

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SUPERBLOCK = struct.Struct("<8sB2sBQQQQI")
_FAR_END = 1 << 60  # an end address that no file reaches


def _has_signature(stream: io.RawIOBase | io.BytesIO) -> bool:
    """An HDF5 file has its signature at byte 0, or else at 512, 1024, 2048 and so on."""
    size = stream.seek(0, os.SEEK_END)
    offset = 0
    while offset < size:
        stream.seek(offset)
        if stream.read(len(_SIGNATURE)) == _SIGNATURE:
            return True
        offset = max(512, 2 * offset)
    return False


class Superblock(NamedTuple):
    """The first 48 bytes of a file, in versions 2 and 3 of the superblock with 8-byte addresses."""

    signature: bytes
    version: int
    field_widths: bytes  # of addresses and of lengths
    open_flags: int  # not 0 from when a writer opens the file until it closes it
    base_address: int
    extension_address: int
    end_address: int  # HDF5 refuses to read beyond it
    root_address: int
    checksum: int  # of all the fields before it

    @classmethod
    def parse(cls, data: bytes) -> "Superblock":
        return cls._make(_SUPERBLOCK.unpack(data[: _SUPERBLOCK.size].ljust(_SUPERBLOCK.size)))

    @property
    def has_known_layout(self) -> bool:
        is_hdf5 = self.signature == _SIGNATURE
        return is_hdf5 and self.version in (2, 3) and self.field_widths == b"\x08\x08"

    def with_right_checksum(self) -> "Superblock":
        return self._replace(checksum=_checksum(self.to_bytes()[:-4]))

    def to_bytes(self) -> bytes:
        return _SUPERBLOCK.pack(*self)


class FileView(io.RawIOBase):
    """A file as a read-only stream, in which an unfinished HDF5 file appears to be closed.

    A file that is being written, or whose writer was killed, is marked as open and has outgrown
    the end address in its superblock. The stream shows it as closed and without an end, which is
    how HDF5's own SWMR readers treat it. All other bytes, and all other files, appear as they are.

    h5py may call `read` or `readinto`. The base class builds the first on the second.
    """

    def __init__(self, path: Path) -> None:
        self._file = io.FileIO(path)
        self._position = 0  # kept here, because a forked process would share the descriptor's
        self._shown_superblock = b""  # empty if the file's own is shown

        found = Superblock.parse(os.pread(self._file.fileno(), _SUPERBLOCK.size, 0))
        is_intact = found == found.with_right_checksum()
        # A wrong checksum may mean that the writer is closing the file at this moment.
        self.may_have_writer = found.has_known_layout and (found.open_flags != 0 or not is_intact)
        # A file that ends before its end address was cut short, and HDF5 must be left to see that.
        if self.may_have_writer and is_intact and found.end_address <= self.real_size():
            closed = found._replace(open_flags=0, end_address=_FAR_END)
            self._shown_superblock = closed.with_right_checksum().to_bytes()

    def real_size(self) -> int:
        return os.fstat(self._file.fileno()).st_size

    def close(self) -> None:
        if hasattr(self, "_file"):  # this is also called if the file could not be opened
            self._file.close()
        super().close()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            offset += _FAR_END if self._shown_superblock else self.real_size()
        elif whence == os.SEEK_CUR:
            offset += self._position
        self._position = offset
        return offset

    def tell(self) -> int:
        return self._position

    def readinto(self, buffer: "memoryview") -> int:  # type: ignore[override]
        """Fill all of `buffer`, with zeros past the file's end, as HDF5's own drivers do."""
        target = memoryview(buffer).cast("B")
        from_superblock = self._shown_superblock[self._position : self._position + len(target)]
        filled = len(from_superblock)
        target[:filled] = from_superblock
        while filled < len(target):
            count = os.preadv(self._file.fileno(), [target[filled:]], self._position + filled)
            if count == 0:
                target[filled:] = bytes(len(target) - filled)
                break
            filled += count
        self._position += len(target)
        return len(target)


def _checksum(data: bytes) -> int:
    """Bob Jenkins's lookup3 hash, which guards HDF5's metadata.

    It adds 12 bytes at a time to three 32-bit words, and mixes the words in between and at the end.
    Each line of mixing also rotates the roles of a, b and c, where the original spells them out.
    """
    mask = 0xFFFFFFFF

    def rotated(word: int, bits: int) -> int:
        return ((word << bits) | (word >> (32 - bits))) & mask

    a = b = c = 0xDEADBEEF + len(data)
    for start in range(0, len(data), 12):
        if start > 0:
            for bits in (4, 6, 8, 16, 19, 4):
                a, b, c = b, (c + b) & mask, ((a - c) & mask) ^ rotated(c, bits)
        x, y, z = struct.unpack("<3I", data[start : start + 12].ljust(12, b"\0"))
        a, b, c = (a + x) & mask, (b + y) & mask, (c + z) & mask
    for bits in (14, 11, 25, 16, 4, 14, 24):
        a, b, c = b, ((c ^ b) - rotated(b, bits)) & mask, a
    return b
