"""Opening one of our HDF5 files for reading, or saying what else it is."""

import ctypes
import os
from pathlib import Path

import h5py
import numpy as np

from ftgr_mpi.base.errors import InputError

LIBVER = ("v110", "v110")  # for writing: the oldest with SWMR, and readable by the 1.10 tools
_READ_ATTEMPTS = 30  # HDF5 doubles its pause from 1 ns, so this allows about a second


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
            return _open_unclosed(path)
        except OSError as error:
            cause = str(error)
    raise InputError(f"{path}: the file is damaged or truncated ({cause})")


def _open_unclosed(path: Path) -> h5py.File:
    """A file that is being written, or whose writer was killed."""
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_file_locking(False, False)
    # A SWMR reader takes a bad checksum for a write under way, and by default tries 100 times: on
    # a damaged file, for ever. h5py does not wrap the setting, so call the HDF5 that it loaded.
    hdf5 = ctypes.CDLL(h5py.h5p.__file__)
    hdf5.H5Pset_metadata_read_attempts(ctypes.c_int64(access.id), ctypes.c_uint(_READ_ATTEMPTS))
    flags = h5py.h5f.ACC_RDONLY | h5py.h5f.ACC_SWMR_READ
    return h5py.File(h5py.h5f.open(os.fsencode(path), flags, access))
