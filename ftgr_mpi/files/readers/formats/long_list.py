"""Reading a tidy list of degrees chunk by chunk, in little more memory than the result takes."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from ftgr_mpi.base import limits
from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import NUMBER, plain_naturals, whole_number
from ftgr_mpi.base.phrases import quoted
from ftgr_mpi.files.readers.source import Source
from ftgr_mpi.model.ids import Place

_PREAMBLE = re.compile(rb"(?:\xef\xbb\xbf)?(?:[ \t]*(?:[#%][\t -~]*)?\r?\n)*+")
_DIGITS = b"0123456789"
_GAPS = b" \t\r\n"
_IN_CELLS = _DIGITS + b".+-eEnaNAif"  # with nan, NA and inf, so that they are refused by line
_OUTLINED = bytes.maketrans(_IN_CELLS + b"\t\r", b"0" * len(_IN_CELLS) + b" \n")
_SHORT_CHUNK = 1000  # bytes
_GROUPED = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")  # one, or a thousand?


def scan_list(source: Source, header_line: int = 0) -> Ints | None:
    """Degrees one to a line, or all on one line, or in [ ]. None for anything less tidy."""
    if source.stated_encoding not in (None, "utf-8"):
        return None
    head = source.first_bytes
    skipped = _PREAMBLE if not header_line else re.compile(rb"(?:[^\r\n]*\r?\n){%d}" % header_line)
    if not (preamble := skipped.match(head)) or not re.match(
        rb"\[?\s*[0-9]", head[preamble.end() :]
    ):
        return None
    start = preamble.end()
    if not (count := _count(source, start, is_column=header_line > 0)):
        return None
    limits.check_nodes(count, source.name)
    limits.check_memory(8 * count, f"reading {source.name}")
    degrees, filled = np.empty(count, dtype=np.int64), 0
    line = head.count(b"\n", 0, start)  # the first piece starts with a line end of its own
    for piece in _pieces(source, start):
        piece = piece.replace(b",", b" ").replace(b"[", b" ").replace(b"]", b" ")
        if (values := _naturals(piece)) is None:
            values = parse_cells(piece.decode().split(), partial(_place, source, piece, line))
        degrees[filled : filled + len(values)] = values
        filled, line = filled + len(values), line + piece.count(b"\n")
    return degrees


def parse_cells(
    cells: list[str], place: Place, decimal_comma: bool = False, what: str = "the degree"
) -> Ints:
    if (plain := plain_naturals(cells)) is not None:
        return plain
    values = dict.fromkeys(cells, 0)  # degrees repeat, so parse each spelling once
    has_fixed_decimals = all(re.search(r"[.,]000$", cell) for cell in values)
    for cell in values:
        try:
            if not has_fixed_decimals and _GROUPED.fullmatch(cell):
                raise InputError(f"{what} {quoted(cell)} is ambiguous; write it in digits alone")
            dotted = cell.replace(",", ".")
            is_decimal = decimal_comma and NUMBER.fullmatch(dotted)
            values[cell] = whole_number(dotted if is_decimal else cell, what)
        except InputError as error:
            raise InputError(f"{place(cells.index(cell))}: {error}") from None
    return np.fromiter(map(values.__getitem__, cells), dtype=np.int64, count=len(cells))


def _pieces(source: Source, start: int) -> Iterator[bytes]:
    """Chunks that start with a gap and end with a cell, so that neither is cut in two.

    A short last chunk joins the one before it.
    """
    chunks = source.content.chunks()
    held = b"\n" + next(chunks, b"")[start:]
    for chunk in chunks:
        if len(chunk) > _SHORT_CHUNK:
            cut = len(held.rstrip(_IN_CELLS).rstrip(_GAPS + b","))
            yield held[:cut]
            held = held[cut:]
        held += chunk
    yield held


def _count(source: Source, start: int, is_column: bool) -> int | None:
    """The number of cells, if every gap between two is of one kind: line end, comma or space."""
    is_bracketed = source.first_bytes[start] == ord("[") and not is_column
    count, is_closed, gaps = 0, not is_bracketed, {b"\n"} if is_column else {b"\n", b",", b""}
    for piece in _pieces(source, start):
        if is_bracketed:
            if is_closed:
                return None
            piece, is_closed = piece.translate(None, b"\r").replace(b"\n", b" "), b"]" in piece
            piece = (piece if count else piece.replace(b"[", b"", 1)).rstrip().removesuffix(b"]")
        if piece.translate(None, _IN_CELLS + _GAPS + b",") or b".." in piece:
            return None
        outline = _outline(piece).rstrip(b"\n")
        cells = outline.count(b"0")
        outline = outline if count else outline.lstrip(b"\n")[1:]
        gaps = {gap for gap in gaps if outline == (gap + b"0") * (cells - (count == 0))}
        if not gaps or not cells:
            return None
        count += cells
    return count if is_closed else None


def _outline(piece: bytes) -> bytes:
    """The piece without spaces, with 0 for each cell and one line end for each run of them."""
    codes = np.frombuffer(piece.translate(_OUTLINED), dtype=np.uint8)
    is_kept = codes != ord(" ")
    is_kept[1:] &= (codes[1:] != codes[:-1]) | (codes[1:] == ord(","))
    return codes.compress(is_kept).tobytes()


def _naturals(piece: bytes) -> Ints | None:
    """The numbers if all are digits alone, built from their last digits backwards."""
    if b"." in piece or piece.translate(None, _DIGITS + _GAPS):
        return None
    digits = np.frombuffer(piece + b" ", dtype=np.uint8) - np.uint8(ord("0"))
    is_digit = digits < 10
    at = np.flatnonzero(is_digit[:-1] & ~is_digit[1:])
    values, is_longer = digits.take(at).astype(np.int64), np.ones(len(at), dtype=np.bool_)
    for power in range(1, 19):
        digit = digits.take(at - power, mode="clip")
        is_longer &= digit < 10
        if not is_longer.any():
            return values
        values += (digit * is_longer).astype(np.int64) * 10**power
    return None


def _place(source: Source, piece: bytes, first_line: int, index: int) -> str:
    cell = next(islice(re.finditer(rb"\S+", piece), index, None))
    return source.line(first_line + len(re.findall(rb"\r*\n|\r", piece[: cell.start()])))
