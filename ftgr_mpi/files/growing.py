"""An output that can be read while it grows, under the name PATH.partial."""

import errno
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from ftgr_mpi.files import output
from ftgr_mpi.files.readers.source import PathLike

_CANNOT_RESERVE = (errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL, errno.ENOSYS)


class GrowingFile:
    """Another job may take the partial name at any moment, so the file is held by a descriptor."""

    def __init__(self, path: PathLike, force: bool) -> None:
        self._name, self._force = path, force
        self._path = output.followed(path).absolute()
        self._partial = output.partial_path(self._path)
        output.check_writable(path, force)
        output.check_writable(output.partial_path(path), force)
        self.draft = output.temporary_beside(path)  # where to write, until `show`
        self._is_shown = False
        with output.writing_errors(path):
            replaced = self._path if self._path.exists() else self._partial
            self._held = output.create(self.draft, like=replaced).open("rb")

    def show(self) -> None:
        """Give the draft the partial name, now that it is readable."""
        if self._force:
            self.draft.replace(self._partial)
        elif not output.move(self.draft, self._partial, force=False):
            raise output.already_exists(output.partial_path(self._name))
        self._is_shown = True

    def check_room(self, size: int) -> None:
        """Raise OSError unless the file can grow by `size` bytes."""
        written = os.fstat(self._held.fileno()).st_size
        with tempfile.TemporaryFile(dir=self._path.parent) as scratch:
            try:
                if hasattr(os, "posix_fallocate"):
                    return os.posix_fallocate(scratch.fileno(), written, size)
            except OSError as error:
                if error.errno not in _CANNOT_RESERVE:
                    raise
            scratch.truncate(written + size)  # meets a limit on the size of files
        disk = os.statvfs(self._path.parent)
        if disk.f_blocks and disk.f_bavail * disk.f_frsize < size:  # some report no size at all
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return None

    def publish(self) -> None:
        self._recover_draft()
        try:
            output.publish(self.draft, self._path, self._force)
        finally:
            if not self.draft.exists():  # it has its name, or was set aside
                self._is_shown = False
                if self._is_at(self._partial):
                    self._partial.unlink(missing_ok=True)

    def close(self) -> Path | None:
        """If the file is unfinished and has lost its name, return the new one that it gets."""
        aside = None
        with self._held, suppress(OSError):
            if self._is_shown and not self._is_at(self._partial):
                self._recover_draft()
                aside = output.set_aside(self.draft, self._path)
        self._is_shown = False
        self.draft.unlink(missing_ok=True)
        return aside

    def _recover_draft(self) -> None:
        """Get the file back under a name that nobody else uses: as a link, or else as a copy."""
        with suppress(OSError):
            os.link(self._partial, self.draft)
        if not self._is_at(self.draft):
            self.draft.unlink(missing_ok=True)
            self._held.seek(0)
            with output.create(self.draft, like=self._path).open("wb") as copy:
                shutil.copyfileobj(self._held, copy)

    def _is_at(self, path: Path) -> bool:
        with suppress(OSError):
            return os.path.samestat(path.stat(), os.fstat(self._held.fileno()))
        return False
