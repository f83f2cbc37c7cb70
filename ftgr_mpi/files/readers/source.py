"""From bytes to text: encodings and line ends are dealt with here alone."""

import codecs
import json
import os
import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypeAlias

from ftgr_mpi.base import limits
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import option
from ftgr_mpi.files.readers import unpacking

PathLike: TypeAlias = str | os.PathLike[str]

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_BINARY = {
    rb"PK\x03\x04": "a spreadsheet or an archive of several files; save it as CSV, or unpack it",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    rb"\x89HDF": "an HDF5 file; traces are read by ftgr inspect",
    rb"(?s).{257}ustar[\0 ][0 ]": "a tar archive; unpack it with tar -xf",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it with unzstd",
    rb"7z\xbc\xaf": "a 7-Zip archive; unpack it with 7z x",
    rb"PAR1\x15|ARROW1\0": "a Parquet or Feather table; save it with pandas' to_csv",
    rb"\x80[\x02-\x05]": "a Python pickle, which could run code; save it as CSV or GraphML",
    rb"(RD[AX][23]\n)?X\n\0\0\0": "an R data file; save it with write.csv",
    rb"MATLAB \d\.\d MAT": "a MATLAB file; convert it with scipy.io's loadmat and mmwrite",
    rb"\xe2\x9b\xbe gt": "a graph-tool file; save it as GraphML",
}
# Signs against Windows-1252: a byte that it lacks, a word of accents alone, or some real UTF-8.
_NOT_WESTERN = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{3}|[\xc2-\xc5][\x80-\xbf]")
_OPENING_BYTES = 1 << 16
_LONGEST_CELL = 1 << 26  # bytes; graph6 is all one cell
_MEMORY_PER_BYTE, _MEMORY_PER_CELL = 12, 70  # while a text is split into cells


@dataclass
class Source:
    name: str
    suffix: str  # lower case, without that of a compression
    content: unpacking.Content
    encoding: str | None = None
    notes: list[str] = field(default_factory=list)
    unit: str = "line"  # what places are counted in

    @classmethod
    def read(cls, path: PathLike, encoding: str | None = None) -> Self:
        content = unpacking.unpack(os.fspath(path))
        named = Path(content.name.lower())
        suffix = Path(named.stem).suffix if named.suffix in unpacking.SUFFIXES else named.suffix
        return cls(content.name, suffix, content, encoding)

    def line(self, number: int) -> str:
        return f"{self.name}, {self.unit} {number}"

    def line_at(self, text: str, offset: int) -> str:
        return self.line(text.count("\n", 0, offset) + 1)

    @cached_property
    def first_bytes(self) -> bytes:
        return self.content.read(_OPENING_BYTES)

    @cached_property
    def opening(self) -> str:
        """The start of the text, which tells the format without the cost of the whole."""
        for magic, what in _BINARY.items():
            if re.match(magic, self.first_bytes):
                raise InputError(f"{self.name}: this is {what}")
        encoding = self.stated_encoding or "utf-8"
        try:
            text = self._tidy(self.first_bytes.decode(encoding, errors="replace"))
        except (LookupError, UnicodeError):
            raise InputError(f"unknown {option('encoding')} {encoding!r}") from None
        is_cut = self.content.size > _OPENING_BYTES
        return (is_cut and text[: text.rfind("\n") + 1]) or text

    @property
    def stated_encoding(self) -> str | None:
        return self.encoding or _marked_encoding(self.first_bytes)

    def text(self) -> str:
        """Decoded, with LF line ends."""
        return self._text

    def json(self, text: str) -> Any:
        """Parse JSON. An object becomes `Pairs`, so that a repeated key is not lost."""
        try:
            return json.loads(text, object_pairs_hook=Pairs)
        except json.JSONDecodeError as error:
            place = f"{self.line(error.lineno)}, column {error.colno}"
            raise InputError(f"{place}: not valid JSON: {error.msg}") from None
        except (RecursionError, ValueError):
            raise InputError(f"{self.name}: the JSON is nested too deep, or too long") from None

    @cached_property
    def _text(self) -> str:
        size, cells = self.content.size, len(re.findall(r"[^\s,;|]+", self.opening))
        if size > _LONGEST_CELL and cells < 2:
            raise InputError(f"{self.name}: this starts with neither degrees nor a graph")
        per_byte = _MEMORY_PER_BYTE + _MEMORY_PER_CELL * cells / max(1, len(self.opening))
        limits.check_memory(int(size * per_byte), f"reading {self.name}")
        return self._tidy(self._decode(self.content.read()))

    def _tidy(self, text: str) -> str:
        text = text.rstrip("\x1a")
        if "\0" in text:
            raise InputError(f"{self.name}: this is not a text file")
        if "\r" in text:
            text = re.sub(r"\r+\n|\r", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n")
            text = text.replace("\r", "\n")
        return text if text.isascii() else text.replace("\ufeff", "")

    def _decode(self, data: bytes) -> str:
        encoding = self.stated_encoding
        try:
            return data.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            line = self.line(data.count(b"\n", 0, error.start) + 1)
        if encoding or _NOT_WESTERN.search(data):
            raise InputError(
                f"{line}: not {encoding or 'UTF-8'} text; save the file as UTF-8, or for degrees "
                f"or a graph name its code page with {option('encoding')}"
            )
        self.notes.append(
            f"{self.name} is not UTF-8; read as Windows-1252 (see {option('encoding')})"
        )
        return data.decode("cp1252")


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
