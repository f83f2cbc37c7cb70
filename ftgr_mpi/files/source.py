"""From a path to bytes or text: stdin, gzip, encodings and line ends are dealt with here alone."""

import codecs
import gzip
import io
import json
import os
import re
import sys
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np

from ftgr_mpi.base import limits
from ftgr_mpi.base.arrays import Array
from ftgr_mpi.base.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_FOREIGN = {
    b"PK\x03\x04": "a zip archive or a spreadsheet; save it as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    b"\x89HDF": "an HDF5 file; traces are read by ftgr inspect",
    b"\xfd7zXZ": "compressed with xz; only gzip is read",
}
# Signs against Windows-1252: a byte that it lacks, a word of accents alone, or some real UTF-8.
_NOT_WESTERN = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{3}|[\xc2-\xc5][\x80-\xbf]")
_TEXT_BYTES_IN_MEMORY = 12  # for each byte of a file, while it is being parsed


@dataclass
class Source:
    name: str
    suffix: str  # lower case, without .gz
    data: bytes
    encoding: str | None = None
    notes: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, path: PathLike, encoding: str | None = None) -> "Source":
        name = os.fspath(path)
        try:
            if name == "-":
                name = "stdin"
                data = _read_within_limit(sys.stdin.buffer, name)
            else:
                with Path(name).open("rb") as stream:
                    _check_size(os.fstat(stream.fileno()).st_size, name)
                    data = _read_within_limit(stream, name)
            if data.startswith(b"\x1f\x8b"):
                data = _read_within_limit(gzip.GzipFile(fileobj=io.BytesIO(data)), name)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(f"{name}: the gzip data is damaged or cut short ({error})") from None
        except OSError as error:
            raise InputError(f"{name}: cannot be read: {error.strerror}") from None
        return cls(name, Path(name.lower().removesuffix(".gz")).suffix, data, encoding)

    def line(self, number: int) -> str:
        return f"{self.name}, line {number}"

    def line_at(self, text: str, offset: int) -> str:
        return self.line(text.count("\n", 0, offset) + 1)

    @property
    def is_npy(self) -> bool:
        return self.data.startswith(b"\x93NUMPY") or self.suffix == ".npy"

    def array(self) -> Array:
        """A .npy array, viewed in place so that a false header cannot ask for memory."""
        stream = io.BytesIO(self.data)
        try:
            is_first_version = np.lib.format.read_magic(stream) == (1, 0)
            read_header = getattr(np.lib.format, f"read_array_header_{2 - is_first_version}_0")
            shape, fortran_order, dtype = read_header(stream)
            if dtype.hasobject:
                raise ValueError("it holds pickled objects")
            flat = np.frombuffer(self.data, dtype, int(np.prod(shape)), stream.tell())
            return flat.reshape(shape, order="F" if fortran_order else "C")
        except Exception as error:  # NumPy's header parser raises a wide range
            raise InputError(f"{self.name}: not a readable .npy array: {error}") from None

    def text(self) -> str:
        """Decoded, with LF line ends."""
        for magic, what in _FOREIGN.items():
            if self.data.startswith(magic):
                raise InputError(f"{self.name}: this is {what}")
        limits.check_memory(len(self.data) * _TEXT_BYTES_IN_MEMORY, f"reading {self.name}")
        text = self._decode().rstrip("\x1a")
        if "\0" in text:
            raise InputError(f"{self.name}: this is not a text file")
        if "\r" in text:
            text = re.sub(r"\r+\n|\r", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n")
            text = text.replace("\r", "\n")
        return text if text.isascii() else text.replace("\ufeff", "")

    def json(self, text: str) -> Any:
        """Parse JSON. An object becomes `Pairs`, so that a repeated key is not lost."""
        try:
            return json.loads(text, object_pairs_hook=Pairs)
        except json.JSONDecodeError as error:
            place = f"{self.line(error.lineno)}, column {error.colno}"
            raise InputError(f"{place}: not valid JSON: {error.msg}") from None
        except (RecursionError, ValueError):
            raise InputError(f"{self.name}: the JSON is nested too deep, or too long") from None

    def _decode(self) -> str:
        encoding = self.encoding or _marked_encoding(self.data)
        try:
            return self.data.decode(encoding or "utf-8")
        except LookupError:
            raise InputError(f"unknown --encoding {encoding!r}") from None
        except UnicodeDecodeError as error:
            line = self.line(self.data.count(b"\n", 0, error.start) + 1)
        if encoding or _NOT_WESTERN.search(self.data):
            raise InputError(
                f"{line}: not {encoding or 'UTF-8'} text; save the file as UTF-8, or for INPUT "
                "name its code page with --encoding"
            )
        self.notes.append(f"{self.name} is not UTF-8; read as Windows-1252 (see --encoding)")
        return self.data.decode("cp1252")


class Pairs(list[tuple[str, Any]]):
    """A JSON object's members, in order."""

    def as_dict(self, place: str) -> dict[str, Any]:
        members: dict[str, Any] = {}
        for key, value in self:
            if key.strip().lower() in members:
                raise InputError(f"{place}: the key {key!r} is repeated")
            members[key.strip().lower()] = value
        return members


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BOMS:
        if data.startswith(mark):
            return encoding
    if declared := re.match(rb"<\?xml[^>]*encoding=[\"'](?!(?i:utf))([\w-]+)", data):
        return declared[1].decode()
    # UTF-16 with no mark still shows: ASCII characters have a zero in every other byte.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) // 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _read_within_limit(stream: IO[bytes] | gzip.GzipFile, name: str) -> bytes:
    chunks, size = [], 0
    while chunk := stream.read(1 << 24):
        chunks.append(chunk)
        size += len(chunk)
        _check_size(size, name)
    return b"".join(chunks)


def _check_size(size: int, name: str) -> None:
    if size > limits.MAX_FILE_BYTES:
        raise InputError(f"{name}: over the limit of {limits.MAX_FILE_BYTES:,} bytes for a file")
