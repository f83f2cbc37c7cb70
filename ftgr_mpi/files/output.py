"""Output files appear whole or not at all, and replace nothing unasked."""

import os
import stat
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import option
from ftgr_mpi.files.readers.source import PathLike

_CLASHES: ContextVar[list[str] | None] = ContextVar("clashes", default=None)  # while delivering
_LAUNCHER_DEPTH = 3  # a wrapper, a launcher's proxy, and the launcher


def check_writable(path: PathLike, force: bool) -> None:
    """Find out now whether writing will work, by trying."""
    with writing_errors(path):
        if _CLASHES.get() is None:
            with suppress(FileNotFoundError):
                if not stat.S_ISREG(Path(path).stat().st_mode):
                    raise InputError(f"{path}: cannot be written: it is not a regular file")
                if not force:
                    raise already_exists(path)
        create(temporary_beside(path), like=path).unlink()


def already_exists(path: PathLike) -> InputError:
    return InputError(f"{path} already exists; use {option('force', True)} to replace it")


def check_distinct(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None]) -> None:
    """No output may be an input or another output, under any name. The input "-" is stdin."""
    sources = [path for path in inputs if path is not None]
    if "-" in sources:
        sources += _stdin_paths()
    taken = {mark: "an input" for path in sources for mark in _marks(path)}
    for path in outputs:
        if path is not None:
            marks = _marks(path)
            if other := next(filter(None, map(taken.get, marks)), None):
                raise InputError(f"{path} cannot be an output: it is also {other}")
            taken |= dict.fromkeys(marks, "another output")


def followed(path: PathLike) -> Path:
    """Where a symlink leads. Any other path stays as the user wrote it."""
    return Path(os.path.realpath(path) if os.path.islink(path) else path)  # noqa: PTH114


def partial_path(path: PathLike) -> Path:
    """The name that a trace has until its run is complete."""
    return Path(f"{followed(path)}.partial")


def temporary_beside(path: PathLike, suffix: str = "tmp") -> Path:
    target = followed(path).absolute()
    return target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.{suffix}")


def create(temporary: Path, like: PathLike) -> Path:
    """An empty file that nobody can read who cannot read `like`."""
    mode = 0o666
    with suppress(OSError):
        mode = Path(like).stat().st_mode & 0o666 | 0o600
    temporary.touch(mode, exist_ok=False)
    return temporary


@contextmanager
def replacing(path: PathLike, force: bool) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` if the block succeeds."""
    check_writable(path, force)
    temporary = temporary_beside(path)
    try:
        with writing_errors(path):
            yield create(temporary, like=path)
            with temporary.open("rb") as written:
                os.fsync(written.fileno())
            publish(temporary, path, force)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def delivering() -> Iterator[None]:
    """For writing a job's outputs, which were checked before its work.

    A name that was taken meanwhile stops none of them. One error at the end says where they are.
    """
    clashes: list[str] = []
    token = _CLASHES.set(clashes)
    try:
        yield
    except InputError as error:
        clashes.append(str(error))
    finally:
        _CLASHES.reset(token)
    if clashes:
        raise InputError("; ".join(clashes))


def publish(finished: Path, path: PathLike, force: bool) -> None:
    """Give finished work its name or, if that was taken meanwhile, another one and an error."""
    if not move(finished, path, force):
        clash = (
            f"{path} appeared during the work and was left alone: "
            f"this job's is {set_aside(finished, path)}"
        )
        if (clashes := _CLASHES.get()) is None:
            raise InputError(clash)
        clashes.append(clash)


def set_aside(source: Path, path: PathLike) -> Path:
    """Move `source` to a free name that is like `path`."""
    target = followed(path)
    aside = target.with_name(f"{target.stem[:40]}.{os.urandom(4).hex()}{target.suffix[:10]}")
    return source.rename(aside)


def move(source: Path, path: PathLike, force: bool) -> bool:
    """Rename, unless something is in the way that may not be replaced."""
    target = followed(path)
    if force:
        with suppress(FileNotFoundError):
            old = target.lstat()
            if not stat.S_ISREG(old.st_mode):
                return False
            _inherit(source, old)
        source.replace(target)
        return True
    try:
        try:
            os.link(source, target)  # unlike a rename, it fails if the name is taken
        except OSError:  # as on a file system without hard links
            target.touch(exist_ok=False)
            source.replace(target)
    except FileExistsError:
        return False
    source.unlink(missing_ok=True)
    return True


@contextmanager
def writing_errors(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(f"{path}: cannot be written: {cause}") from None


def _inherit(path: Path, old: os.stat_result) -> None:
    """Take over the group, owner and mode, as far as we may and the file system has them."""
    for owner in (-1, old.st_uid):
        with suppress(OSError):
            os.chown(path, owner, old.st_gid)
    with suppress(OSError):
        path.chmod(old.st_mode & 0o777)


def _marks(path: PathLike) -> list[Hashable]:
    """What two names of one file have in common, whether or not it exists yet."""
    marks: list[Hashable] = [os.path.realpath(path)]
    with suppress(OSError):
        status = Path(path).stat()
        marks.append((status.st_dev, status.st_ino))
    return marks


def _stdin_paths() -> list[str]:
    """Our stdin and, where a launcher may be feeding it from its own, the launcher's."""
    paths, process = ["/dev/fd/0"], "self"
    with suppress(OSError):
        while len(paths) <= _LAUNCHER_DEPTH and not Path(paths[-1]).is_file():
            process = Path("/proc", process, "stat").read_text().rpartition(")")[2].split()[1]
            paths.append(f"/proc/{process}/fd/0")
    return paths
