"""Turning a path into bytes that can be read more than once.

A regular file is opened again each time. Stdin and pipes can be read only once, so their bytes are
kept in memory. Compression is recognized by the first bytes, whatever the file is called.
"""

import bz2
import gzip
import io
import lzma
import re
import stat
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ftgr_mpi.base import limits
from ftgr_mpi.base.errors import InputError

SUFFIXES = (".gz", ".bz2", ".xz", ".zip")

_CHUNK = 1 << 18  # bytes; what is computed from one stays in the processor's cache
_KEPT_UNPACKED = 1 << 25  # bytes; a larger file is decompressed again each time that it is read
# For each pattern of first bytes: the name of the compression, and the function that opens it.
_COMPRESSIONS: dict[bytes, tuple[str, Callable[[Any], Any]]] = {
    rb"\x1f\x8b": ("gzip", gzip.open),
    rb"BZh[1-9](1AY&SY|\x17rE8P)": ("bzip2", bz2.open),
    rb"\xfd7zXZ": ("xz", lzma.open),
}


@dataclass(frozen=True)
class Content:
    """The bytes of a file, after any decompression. A failure to read them is an `InputError`."""

    name: str  # for messages
    size: int  # in bytes
    open: Callable[[], Any]  # gives a new binary stream, to be used in a `with` statement
    compression: str = ""  # such as "gzip"

    def chunks(self) -> Iterator[bytes]:
        with _as_input_errors(self.name, self.compression), self.open() as stream:
            while chunk := stream.read(_CHUNK):
                yield chunk

    def read(self, size: int = -1) -> bytes:
        with _as_input_errors(self.name, self.compression), self.open() as stream:
            return bytes(stream.read(size))


def unpack(path: str) -> Content:
    """The content of a file, or of stdin for "-". A zip archive is opened if it has one file."""
    content = _stored(path)
    start = content.read(10)
    for magic, (compression, decompress) in _COMPRESSIONS.items():
        if re.match(magic, start):
            return _unpacked(content, compression, decompress)
    if start.startswith(b"PK\x03\x04") and len(members := zip_members(content)) == 1:
        return _unpacked(content, "zip", lambda stream: zipfile.ZipFile(stream).open(members[0]))
    return content


def zip_members(content: Content) -> list[zipfile.ZipInfo]:
    """The files in a zip archive; none if it is not one."""
    try:
        with content.open() as stream, zipfile.ZipFile(stream) as archive:
            return [member for member in archive.infolist() if not member.is_dir()]
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return []


def _stored(path: str) -> Content:
    """The bytes as they are stored, before any decompression."""
    if not path or "\0" in path:
        raise InputError(f"{path!r} is not a file's name")
    if path == "-":
        return _kept(Content("stdin", 0, lambda: nullcontext(sys.stdin.buffer)))
    with _as_input_errors(path):
        status = Path(path).stat()
    content = Content(path, status.st_size, partial(Path(path).open, "rb"))
    _check_size(content.size, path)
    # The files in /proc are regular, but report a size of 0. They are read as pipes are.
    return content if stat.S_ISREG(status.st_mode) and content.size else _kept(content)


def _kept(pipe: Content) -> Content:
    """Read a stream to its end, and keep its bytes."""
    kept = io.BytesIO()
    for chunk in pipe.chunks():
        kept.write(chunk)
        _check_size(kept.tell(), pipe.name)
    return in_memory(pipe.name, kept.getvalue())


def in_memory(name: str, data: bytes) -> Content:
    return Content(name, len(data), lambda: io.BytesIO(data))


def _unpacked(packed: Content, compression: str, decompress: Callable[[Any], Any]) -> Content:
    """Decompress once to learn the size, because a small file can expand to any size."""

    @contextmanager
    def open_unpacked() -> Iterator[Any]:
        with packed.open() as stream, decompress(stream) as unpacked:
            yield unpacked

    kept, size = [], 0
    for chunk in Content(packed.name, 0, open_unpacked, compression).chunks():
        size += len(chunk)
        _check_size(size, packed.name)
        if size <= _KEPT_UNPACKED:
            kept.append(chunk)
    if size <= _KEPT_UNPACKED:
        return in_memory(packed.name, b"".join(kept))
    return Content(packed.name, size, open_unpacked, compression)


@contextmanager
def _as_input_errors(name: str, compression: str = "") -> Iterator[None]:
    """Report the errors of the system and of the decompressors in one line."""
    try:
        yield
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.error) as error:
        if cause := getattr(error, "strerror", None):
            raise InputError(f"{name}: cannot be read: {cause}") from None
        raise InputError(
            f"{name}: the {compression} data is damaged or cut short ({error})"
        ) from None


def _check_size(size: int, name: str) -> None:
    if size > limits.MAX_FILE_BYTES:
        raise InputError(f"{name}: over the limit of {limits.MAX_FILE_BYTES:,} bytes for a file")
