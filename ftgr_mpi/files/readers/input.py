"""A file of degrees or a graph, with what the user has said about it and what we made of it."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import NUMBER
from ftgr_mpi.base.phrases import listed, option, quoted
from ftgr_mpi.files.readers import records
from ftgr_mpi.files.readers.literals import parse_literal
from ftgr_mpi.files.readers.npy import as_literal
from ftgr_mpi.files.readers.printouts import printed_sheet
from ftgr_mpi.files.readers.sheet import Sheet, TextSheet
from ftgr_mpi.files.readers.source import Source
from ftgr_mpi.files.readers.table import Header, IsHeader, Table, normalize

# How the graphs that we write say that their IDs are to be taken letter for letter.
VERBATIM = "edges with IDs exactly as written"
_VERBATIM_MARK = re.compile(rf'# {VERBATIM}\n|source,target\n".*","|.*\n<!-- {VERBATIM} -->')


@dataclass
class Input(Source):
    is_graph: bool = False
    format: str | None = None
    header: bool | None = None
    columns: Sequence[str] = ()  # names, or positions from 1
    details: list[str] = field(default_factory=list)  # for the note on what was read

    @property
    def is_npy(self) -> bool:
        return self.first_bytes.startswith(b"\x93NUMPY") or self.suffix == ".npy"

    @cached_property
    def is_verbatim(self) -> bool:
        return self.is_npy or bool(_VERBATIM_MARK.match(self.opening))

    @cached_property
    def literal(self) -> Any:
        """The JSON or printed value that the file holds, or None."""
        if self.is_npy:
            return as_literal(self)
        return None if self.is_verbatim else records.unwrap(self, parse_literal(self))

    @cached_property
    def sheet(self) -> Sheet:
        if self.is_npy:
            return records.sheet_of(self, self.literal, self.column_names)
        if self.opening.startswith(f"# {VERBATIM}\n"):
            lines = enumerate(self.text().split("\n"), 1)
            return Sheet(self, [(i, row.split()) for i, row in lines if row and row[0] != "#"])
        if self.is_verbatim and (sheet := self._quoted_sheet()):
            return sheet
        if self.literal is not None:
            return records.sheet_of(self, self.literal, self.column_names)
        plain = TextSheet(self)
        has_names = self.format in ("table", "histogram") and not self.columns
        return printed_sheet(plain, self.is_graph, has_names) or plain

    @property
    def column_names(self) -> list[str]:
        """Those of `columns` that only a header can tell."""
        return [normalize(name) for name in self.columns if not name.isdecimal()]

    def headed_table(self, is_header: IsHeader, in_comments: bool = False) -> Table | None:
        """The table whose header has the columns asked for, or else passes `is_header`."""
        if self.header is False:
            return None
        if asked := set(self.column_names):
            table = self.sheet.find_table(lambda names: asked <= set(names), in_comments=True)
            return table or self.sheet.table(has_header=True)
        return self.sheet.find_table(is_header, in_comments)

    def chosen_positions(self, table: Table) -> list[int]:
        """Of the columns that the user has asked for."""
        positions = []
        for column in self.columns:
            position = (
                int(column[:9]) - 1 if column.isdecimal() else table.position([normalize(column)])
            )
            if position is None or not 0 <= position < len(table.columns):
                titles = map(quoted, table.header.titles) if table.header else ()
                present = listed(list(titles) or range(1, len(table.columns) + 1))
                raise InputError(
                    f"{self.name}: there is no column {quoted(column)}, only {present}"
                )
            if position in positions:
                raise InputError(f"{option('columns')} names the column {quoted(column)} twice")
            positions.append(position)
        return positions

    def use_columns(self, table: Table, positions: Sequence[int]) -> None:
        """Say which columns are read, and refuse a header among their cells."""
        header, width = table.header, len(table.columns)
        titles = header.titles if header else [""] * width
        if self.unit == "line":
            self.details.append(
                f"header on line {header.line}" if header and header.line else "no header"
            )
        shown = " and ".join(quoted(titles[i]) if titles[i] else str(i + 1) for i in positions)
        among = f" of {width}" if width > len(positions) else ""
        self.details.append(f"{'columns' if positions[1:] else 'column'} {shown}{among}")
        last = titles[positions[-1]]
        is_checked = header and header.line and not self.is_verbatim and not last.isdecimal()
        if is_checked and last in table.columns[positions[-1]]:
            for row, cells in enumerate(zip(*table.columns, strict=True)):
                is_alike = all(cells[at] == titles[at] for at in positions)
                if is_alike and not any(map(NUMBER.fullmatch, cells[max(positions) :])):
                    raise InputError(
                        f"{table.place(row)}: the header is repeated; remove it, or if both lines "
                        f"are data, use {no_header()}"
                    )

    def _quoted_sheet(self) -> Sheet | None:
        try:
            titles, *rows = csv.reader(self.text().rstrip("\n").split("\n"), strict=True)
        except csv.Error:
            return None
        if set(map(len, rows)) != {2}:
            return None
        return Sheet(self, list(enumerate(rows, 2)), Header(1, ",", titles))


def no_header() -> str:
    return option("header", False, "--no-header")
