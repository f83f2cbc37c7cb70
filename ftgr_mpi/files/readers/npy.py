"""Loading a .npy array, so that a false header cannot ask for memory."""

import io
import math
import sys
from typing import Any

import numpy as np

from ftgr_mpi.base import limits
from ftgr_mpi.base.arrays import Array
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.files.readers.source import Pairs, Source


def load_array(source: Source, bytes_per_item: int) -> Array:
    """`bytes_per_item` is what the caller will need beside an array that is not of int64."""
    stream = io.BytesIO(source.first_bytes)
    try:
        is_first_version = np.lib.format.read_magic(stream) == (1, 0)
        read_header = getattr(np.lib.format, f"read_array_header_{2 - is_first_version}_0")
        shape, fortran_order, dtype = read_header(stream)
        size, start = math.prod(shape) * dtype.itemsize, stream.tell()
        if dtype.hasobject:
            raise ValueError("it holds pickled objects")
        if min(shape, default=0) < 0 or not dtype.itemsize or start + size > source.content.size:
            raise ValueError("it is cut short")
    except Exception as error:  # NumPy's header parser raises a wide range
        raise InputError(f"{source.name}: not a readable .npy array: {error}") from None
    if len(shape) == 1:
        limits.check_nodes(shape[0], source.name)
    beside = 0 if dtype == np.int64 and len(shape) == 1 else bytes_per_item * math.prod(shape)
    limits.check_memory(size + beside, f"reading {source.name}")
    data, filled = np.empty(source.content.size, dtype=np.uint8), 0
    for chunk in source.content.chunks():
        data[filled : filled + len(chunk)] = np.frombuffer(chunk, dtype=np.uint8)
        filled += len(chunk)
    flat: Array = data[start : start + size].view(dtype)
    for texts in [flat[name] for name in dtype.names or ()] or [flat]:
        if texts.dtype.kind == "U" and _highest_code(texts) > sys.maxunicode:
            raise InputError(f"{source.name}: not a readable .npy array: its text is damaged")
    return flat.reshape(shape, order="F" if fortran_order else "C")


def _highest_code(texts: Array) -> int:
    return int(np.ascontiguousarray(texts).view(f"{texts.dtype.str[0]}u4").max(initial=0))


def as_literal(source: Source) -> Any:
    """The array as JSON would give it, for when its columns are to be chosen."""
    array = load_array(source, bytes_per_item=200)
    if array.dtype.kind == "f" and (abs(array) <= 2**53).all() and (array == array.round()).all():
        array = array.astype(np.int64)
    if array.dtype.names:
        return Pairs((name, array[name].ravel().tolist()) for name in array.dtype.names)
    return np.atleast_1d(array).tolist()
