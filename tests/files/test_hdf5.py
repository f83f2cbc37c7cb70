"""What reading an unfinished HDF5 file assumes. A failure names the assumption that broke."""

import errno
import io
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from ftgr_mpi import InputError
from ftgr_mpi.files import hdf5
from ftgr_mpi.files.hdf5 import FileView, Hdf5Reader, Superblock

ROWS = np.arange(20_000)


@pytest.fixture
def files(work, monkeypatch):
    """live.h5 is as a killed writer leaves it, and closed.h5 is the same file once it is closed."""
    monkeypatch.setattr(hdf5, "_PAUSES", (0, 0))
    with h5py.File("closed.h5", "w", libver=hdf5.LIBVER, fs_strategy="page") as file:
        file.attrs.update(format="ftgr-test", format_version=1)
        rows = file.create_dataset("rows", (0,), ROWS.dtype, maxshape=(None,), chunks=(512,))
        file.swmr_mode = True
        rows.resize(ROWS.shape)
        rows[:] = ROWS
        rows.flush()
        shutil.copy("closed.h5", "live.h5")


def read_rows(name):
    reader = Hdf5Reader(Path(name), "ftgr-test", 1)
    try:
        return reader.patiently(lambda: reader.root["rows"][()]).tolist()
    finally:
        reader.close()


def test_the_superblock_is_as_we_assume(files):
    live, closed = (Superblock.parse(Path(name).read_bytes()) for name in ("live.h5", "closed.h5"))
    assert live.has_known_layout, "HDF5 no longer writes a superblock of version 2 or 3 at byte 0"
    assert live == live.with_right_checksum(), "the superblock's checksum is no longer lookup3"
    assert live.open_flags, "a writer no longer marks its file as open"
    assert not closed.open_flags, "a writer no longer clears that mark when it closes the file"
    assert live.end_address <= Path("live.h5").stat().st_size, (
        "a live file's end address now lies beyond its end, which FileView takes for truncation"
    )


def test_hdf5_accepts_an_end_address_beyond_the_file(files):
    try:
        found = read_rows("live.h5")
    except (InputError, OSError) as error:
        pytest.fail(f"HDF5 no longer accepts the far end address that FileView shows it: {error}")
    assert found == ROWS.tolist(), "HDF5 no longer reads past the end address that was stored"


def test_the_changed_superblock_is_still_needed(files):
    try:
        with h5py.File(io.BytesIO(Path("live.h5").read_bytes())) as file:
            file["rows"][()]
    except (OSError, KeyError, RuntimeError):
        return
    pytest.fail("HDF5 now reads an unfinished file from a stream, so FileView need not change it")


def test_h5py_may_use_read_in_place_of_readinto(files):
    class OnlyRead:
        def __init__(self, view):
            self.read, self.seek, self.tell = view.read, view.seek, view.tell

    with FileView(Path("live.h5")) as view, h5py.File(OnlyRead(view)) as file:
        assert file["rows"][()].tolist() == ROWS.tolist()


@pytest.mark.parametrize("kind", [OSError, KeyError, RuntimeError])
def test_a_failed_read_is_repeated_only_if_the_file_may_have_a_writer(files, kind):
    def fail():
        attempts.append(name)
        raise kind("in words that HDF5 may change")

    attempts = []
    for name in ("live.h5", "closed.h5"):
        with pytest.raises(kind):
            Hdf5Reader(Path(name), "ftgr-test", 1).patiently(fail)
    assert attempts == ["live.h5"] * 3 + ["closed.h5"]


@pytest.mark.parametrize("header", [b"OHDR", b"EAHD"])
def test_a_read_that_meets_a_write_is_tried_again(files, monkeypatch, header):
    def torn_once(view, buffer, read=FileView.readinto):
        size = read(view, buffer)
        if bytes(buffer[:4]) == header and not torn:
            torn.append(True)
            memoryview(buffer).cast("B")[40] ^= 1
        return size

    torn = []
    monkeypatch.setattr(FileView, "readinto", torn_once)
    assert read_rows("live.h5") == ROWS.tolist(), "HDF5 now keeps a header that failed its checksum"
    assert torn


def test_what_is_not_hdf5_is_told_from_what_is_damaged(files):
    with h5py.File("shifted.h5", "w", userblock_size=1024) as file:
        file.attrs.update(format="ftgr-test", format_version=1)
        file["rows"] = [1]
    assert read_rows("shifted.h5") == [1]
    for content, cause in [
        (b"", "not an HDF5 file"),
        (b"1 2 3\n" * 999, "not an HDF5 file"),
        (Path("closed.h5").read_bytes()[:5000], "damaged or truncated"),
    ]:
        Path("bad.h5").write_bytes(content)
        with pytest.raises(InputError, match=cause):
            read_rows("bad.h5")


def test_a_failed_write_names_its_cause(monkeypatch):
    def cause_of(error):
        with pytest.raises(InputError) as caught, hdf5.hdf5_writing_errors("t.h5"):
            raise error
        return str(caught.value).removeprefix("t.h5: cannot be written: ")

    monkeypatch.setenv("HDF5_USE_FILE_LOCKING", "TRUE")
    assert cause_of(OSError(errno.ENOLCK, "any words")).startswith("locks fail here")
    assert cause_of(OSError(errno.ENOSPC, "any words")) == "No space left on device"
    assert cause_of(RuntimeError("no flush\n(Disk quota exceeded)")).endswith("quota exceeded)")
