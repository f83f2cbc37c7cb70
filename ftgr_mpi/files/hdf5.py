"""Opening one of our HDF5 files for reading, or saying what else it is."""

from pathlib import Path

import h5py
import numpy as np

from ftgr_mpi.errors import InputError


def open_hdf5(path: Path, expected_format: str, newest_version: int) -> h5py.File:
    file = _open(path)
    try:
        try:
            found, version = file.attrs.get("format"), file.attrs.get("format_version")
        except (OSError, KeyError, RuntimeError) as error:
            raise InputError(f"{path}: the file is damaged or truncated ({error})") from None
        is_ours = isinstance(found, str) and isinstance(version, np.integer)
        if not is_ours or found != expected_format:
            actual = f" but an {found} file" if is_ours and found.startswith("ftgr-") else ""
            raise InputError(f"{path}: this HDF5 file is not an {expected_format} file{actual}")
        if version > newest_version:
            raise InputError(
                f"{path}: format version {version} is newer than the {newest_version} that this "
                "release reads; upgrade ftgr-mpi"
            )
    except InputError:
        file.close()
        raise
    return file


def _open(path: Path) -> h5py.File:
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if not h5py.is_hdf5(path):
        raise InputError(f"{path}: this is not an HDF5 file")
    # Locks fail on some network file systems, and a file that only grows needs none.
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as plain_error:
        cause = str(plain_error)
    if "truncated file" not in cause:
        try:
            return h5py.File(path, "r", locking=False, swmr=True)  # being written, or was killed
        except OSError as error:
            cause = str(error)
    raise InputError(f"{path}: the file is damaged or truncated ({cause})")
