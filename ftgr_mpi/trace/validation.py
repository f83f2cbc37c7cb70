"""What a trace must be like to be read safely. Each check raises ValueError if it is not."""

from collections.abc import Callable, Iterable
from typing import Any

import h5py
import numpy as np

from ftgr_mpi.base.arrays import Array
from ftgr_mpi.trace import layout

_BEST_COMPRESSION = 1100  # gzip's, should somebody have repacked the file


def require(holds: object, flaw: str) -> None:
    if not holds:
        raise ValueError(flaw)


def within(name: str, values: Array, lowest: int, highest: int, ascending: bool = False) -> Array:
    fits = not values.size or lowest <= values.min() <= values.max() <= highest
    require(fits, f"/{name} holds an impossible value")
    require(not ascending or (values[1:] > values[:-1]).all(), f"/{name} does not ascend")
    return values


def bounded(dataset: h5py.Dataset, file_size: int) -> h5py.Dataset:
    """HDF5 lets a small file claim any number of rows."""
    require(isinstance(dataset, h5py.Dataset), f"{dataset.name} is not a dataset")
    most = file_size * (_BEST_COMPRESSION if dataset.compression else 1)
    require(dataset.nbytes <= most, f"{dataset.name} claims more rows than the file can hold")
    return dataset


def check_datasets(
    item: Callable[[str], Any],
    version: int,
    n: int,
    rounds: int,
    complete: bool,
    own_columns: Iterable[str],
) -> None:
    """The kind of value and the dimensions of each dataset, and the lengths that are known."""
    require(type(rounds) is int and rounds >= complete, "/committed_rounds is impossible")
    codes = {name: code for name, (code, _) in layout.SHARED.items()}
    codes |= dict.fromkeys(["input/degrees", *(f"rounds/{name}" for name in own_columns)], "i8")
    codes |= {f"nodes/{name}": "i8" for name in item("nodes")}
    codes["input/ids"] = "O" if getattr(item("input/ids"), "dtype", None) == "O" else "i8"
    codes |= {name: code for name, (code, _) in layout.SINGLE.items()}
    for name, code in codes.items():
        if layout.is_in_version(name, version):
            dataset, dtype = item(name), np.dtype(code)
            require(isinstance(dataset, h5py.Dataset), f"/{name} is not a dataset")
            require(dataset.dtype.kind == dtype.base.kind, f"/{name} has the wrong type")
            shape = () if name in layout.SINGLE else (*(dataset.shape or (0,))[:1], *dtype.shape)
            require(dataset.shape == shape, f"/{name} has the wrong shape")
            group = name.partition("/")[0]
            if group == "input" or (group == "nodes" and complete):
                require(shape == (n,), f"/{name} has {shape[0]:,} rows, and n is {n:,}")
            elif group == "rounds":
                require(shape[0] >= rounds, f"/{name} has {shape[0]:,} rows of {rounds:,}")
    is_paired = len(item("result/nodes")) == len(item("result/degrees"))
    require(is_paired or not complete, "/result/nodes and /result/degrees differ in length")


def check_tails(file: h5py.File, rounds: int, file_size: int) -> None:
    """The missing tail of an unclosed file reads as zeros, so look for it."""
    for dataset in file["rounds"].values():
        if dataset.chunks and not dataset.compression:
            last_chunk = (rounds - 1) // dataset.chunks[0] * dataset.chunks[0]
            chunk = dataset.id.get_chunk_info_by_coord((last_chunk,))
            end = chunk.byte_offset + (rounds - last_chunk) * dataset.dtype.itemsize
            require(end <= file_size, f"the end of {dataset.name} is missing")
