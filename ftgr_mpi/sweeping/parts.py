"""The folder beside a table, with the plans of its sweeps and the runs not yet merged.

Each process appends a line to a journal of its own as soon as a run ends, so a kill costs only the
runs under way. A merge seals a journal by renaming it, and removes it once the table has its runs.
Runs thus move one way, from open journals to sealed ones to the table, and whoever reads in that
order misses none.
"""

import errno
import hashlib
import json
import os
from collections.abc import Callable, Iterable, Iterator, Set
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from ftgr_mpi.files.hdf5 import reading_errors
from ftgr_mpi.files.output import followed, writing_errors
from ftgr_mpi.sweeping.plan import Point

T = TypeVar("T")
_ATTEMPTS = 100  # each needs another merge to spoil it


class Parts:
    def __init__(self, table: Path) -> None:
        self.folder = Path(f"{followed(table)}.parts")
        # An earlier release may have left one beside a symlink to the table.
        self._folders = {self.folder, Path(f"{table}.parts")}
        self._name = os.urandom(6).hex()

    def note_plan(self, plan: list[Point]) -> None:
        """Leave word of what is to be run, so that a merge can tell whether it has everything."""
        self._insist(partial(self._write_plan, json.dumps(plan)))

    def note_run(self, row: dict[str, Any]) -> None:
        self._insist(partial(self._append, json.dumps(row) + "\n"))

    def planned(self) -> set[Point]:
        return {point for _, plan in self._plans() for point in plan}

    def journals(self) -> Iterator[tuple[Path, list[Any]]]:
        for prefix in ("runs-", "sealed-"):
            for path in self._files(prefix, ".jsonl"):
                if (content := read_if_there(path)) is not None:
                    with reading_errors(path):
                        # The piece after the last line end is empty, or is not whole yet.
                        rows = list(map(json.loads, content.split(b"\n")[:-1]))
                    yield path, rows

    def seal(self) -> None:
        for path in self._files("runs-", ".jsonl"):
            with suppress(FileNotFoundError):
                path.rename(path.with_name(f"sealed-{os.urandom(8).hex()}.jsonl"))

    def clear(self, merged: Iterable[Path], finished: Set[Point]) -> None:
        """Remove what the table has made needless. An open journal may have grown since."""
        needless = [path for path in merged if path.name.startswith("sealed-")]
        needless += [path for path, plan in self._plans() if plan <= finished]
        self._remove(needless + self._files(".plan-", ".tmp"))

    def forget_plans(self) -> None:
        self._remove(self._files("plan-", ".json"))

    def _write_plan(self, text: str) -> None:
        draft = self.folder / f".plan-{self._name}.tmp"
        with draft.open("w") as stream:
            stream.write(text)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(self.folder / f"plan-{hashlib.sha256(text.encode()).hexdigest()[:12]}.json")

    def _append(self, line: str) -> None:
        journal = self.folder / f"runs-{self._name}.jsonl"
        with journal.open("a") as stream:
            stream.write(line)
        # If the journal was sealed meanwhile, the merge may have missed the line: fail, and write
        # it again. Opening the folder makes an NFS client check the names that it has cached.
        with os.scandir(self.folder):
            journal.stat()

    def _insist(self, write: Callable[[], None]) -> None:
        """A merge may take the file, or the empty folder, from under a write."""
        with writing_errors(self.folder):
            for attempts_left in reversed(range(_ATTEMPTS)):
                try:
                    with suppress(FileExistsError):
                        self.folder.mkdir()
                    return write()
                except OSError as error:
                    if not (attempts_left and is_gone(error)):
                        raise
        return None

    def _plans(self) -> Iterator[tuple[Path, set[Point]]]:
        for path in self._files("plan-", ".json"):
            if (content := read_if_there(path)) is not None:
                with reading_errors(path):
                    plan = {Point(*fields) for fields in json.loads(content)}
                yield path, plan

    def _files(self, prefix: str, suffix: str) -> list[Path]:
        return [path for folder in self._folders for path in names_in(folder, prefix, suffix)]

    def _remove(self, paths: list[Path]) -> None:
        with writing_errors(self.folder):
            for path in paths:
                path.unlink(missing_ok=True)
        for folder in self._folders:
            with suppress(OSError):
                folder.rmdir()


def is_gone(error: OSError) -> bool:
    """ESTALE is how NFS says that another host has removed or replaced an open file."""
    return error.errno in (errno.ENOENT, errno.ESTALE)


def names_in(folder: Path, prefix: str, suffix: str) -> list[Path]:
    names = _if_there(folder, os.listdir) or []
    return [folder / n for n in sorted(names) if n.startswith(prefix) and n.endswith(suffix)]


def read_if_there(path: Path) -> bytes | None:
    return _if_there(path, Path.read_bytes)


def _if_there(path: Path, read: Callable[[Path], T]) -> T | None:
    with reading_errors(path), suppress(FileNotFoundError):
        for _ in range(_ATTEMPTS):
            try:
                return read(path)
            except OSError as error:
                if error.errno != errno.ESTALE:
                    raise
        return read(path)
    return None
