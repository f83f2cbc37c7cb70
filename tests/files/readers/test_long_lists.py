"""Long lists are read in chunks, in little memory, and to the same result as short ones."""

import bz2
import gzip
import tracemalloc
from pathlib import Path
from random import Random

import numpy as np
import pytest

from ftgr_mpi import InputError, read_degrees
from ftgr_mpi.base import limits
from ftgr_mpi.files.readers import unpacking
from ftgr_mpi.files.readers.formats import degree_list
from ftgr_mpi.model.ids import Ids


@pytest.fixture
def peak():
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()


@pytest.mark.parametrize(
    ("start", "cell", "end"),
    [
        ("# x\n", "12\r\n", "12"),
        ("degree\n", "12\n", "12\n"),
        ("[", "12, ", "12]\n"),
        ("", "12 ", "12"),
    ],
)
def test_a_list_takes_little_more_than_its_result(work, monkeypatch, peak, start, cell, end):
    monkeypatch.setattr(unpacking, "_CHUNK", 1 << 14)
    Path("d.txt").write_bytes((start + cell * 999_999 + end).encode())
    tracemalloc.reset_peak()
    degrees = read_degrees("d.txt")
    assert degrees[10**6] == 12 and degrees.array.sum() == 12 * 10**6
    assert peak() < 11 * 10**6


def test_an_array_is_not_copied(work, peak):
    np.save("d.npy", np.full(10**6, 3))
    tracemalloc.reset_peak()
    assert read_degrees("d.npy").array.sum() == 3 * 10**6
    assert peak() < 10 * 10**6


def test_numbered_ids_need_no_array(peak):
    ids = Ids.numbered(10**8)
    assert (len(ids), ids.name(7), ids.names([2, 9]), ids.number("8")) == (10**8, 7, [2, 9], 8)
    assert ids.number(0) is ids.number(10**8 + 1) is None
    assert ids.subset(np.array([3, 5])).labels.tolist() == [3, 5]
    assert peak() < 10**6


@pytest.mark.parametrize(
    ("pack", "limit", "message"),
    [(gzip.compress, "MAX_FILE_BYTES", "bytes for a file"), (bz2.compress, "MAX_NODES", "nodes")],
)
def test_a_small_file_that_unpacks_to_too_much_is_never_held(
    work, monkeypatch, peak, pack, limit, message
):
    Path("d").write_bytes(pack(b"1\n" * 50_000) * 200)
    monkeypatch.setattr(unpacking, "_KEPT_UNPACKED", 10**6)
    monkeypatch.setattr(limits, limit, 9 * 10**6)
    tracemalloc.reset_peak()
    with pytest.raises(InputError, match=message):
        read_degrees("d")
    assert peak() < 15 * 10**6  # of 20 MB


def outcome():
    try:
        degrees = read_degrees("d.txt")
    except InputError as error:
        return str(error)
    return degrees.array.tolist(), degrees.notes


def test_chunks_change_nothing(work, monkeypatch):
    monkeypatch.setattr(degree_list, "_SHORT_CHUNK", 0)
    generator = Random(0)
    for _ in range(250):
        cells = generator.choices(["0", "7", "12", "007", "3.0", str(10**17), str(2**63 - 1)], k=8)
        gaps = [generator.choice(["\n", "\r\n", " \n\n", " ", ",", ", ", "\t"])] * len(cells)
        gaps[generator.randrange(8)] = generator.choice(
            [gaps[0], gaps[0], "\n", " ", ",", ",,", "]", "-"]
        )
        form = generator.choice(["{}", "{}", "[{}]", "# x\n\n{}\n"])
        text = form.format("".join(map(str.__add__, cells, [*gaps[1:], ""])))
        Path("d.txt").write_bytes(text.encode())
        monkeypatch.setattr(unpacking, "_CHUNK", generator.randint(6, 40))
        chunked = outcome()
        with monkeypatch.context() as patch:
            patch.setattr(degree_list, "scan_list", lambda _: None)
            assert outcome() == chunked, text
