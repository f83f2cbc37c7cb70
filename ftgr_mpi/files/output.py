"""Output files appear whole or not at all, and replace nothing unasked."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.files.source import PathLike


def check_writable(path: PathLike, force: bool) -> None:
    """Find out now whether writing will work, by trying."""
    with writing_errors(path):
        target = Path(path)
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: cannot be written: it is not a regular file")
        if target.exists() and not force:
            raise InputError(f"{path} already exists; use --force to replace it")
        probe = temporary_beside(path)
        probe.touch(exist_ok=False)
        probe.unlink()


def check_distinct(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None]) -> None:
    taken = {os.path.realpath(path): "an input" for path in inputs if path is not None}
    for path in outputs:
        if path is not None:
            if (real := os.path.realpath(path)) in taken:
                raise InputError(f"{path} cannot be an output: it is also {taken[real]}")
            taken[real] = "another output"


def partial_path(path: PathLike) -> Path:
    """The name that a trace has until its run is complete."""
    return Path(f"{Path(path)}.partial")


def temporary_beside(path: PathLike) -> Path:
    target = Path(path).resolve()
    return target.with_name(f".{target.name[:40]}.{os.urandom(4).hex()}.tmp")


@contextmanager
def replacing(path: PathLike, force: bool) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` if the block succeeds."""
    check_writable(path, force)
    temporary = temporary_beside(path)
    try:
        with writing_errors(path):
            yield temporary
            with temporary.open("rb") as written:
                os.fsync(written.fileno())
            temporary.replace(Path(path).resolve())
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def writing_errors(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(f"{path}: cannot be written: {cause}") from None
