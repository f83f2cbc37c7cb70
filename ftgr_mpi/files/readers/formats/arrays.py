"""NumPy's .npy, and the .npz in which SciPy saves a sparse matrix."""

import io

import numpy as np

from ftgr_mpi.base import limits
from ftgr_mpi.base.arrays import Array
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import option
from ftgr_mpi.files.readers.input import Input
from ftgr_mpi.files.readers.npy import load_array
from ftgr_mpi.files.readers.spellings import number_nodes
from ftgr_mpi.files.readers.unpacking import zip_members
from ftgr_mpi.model.degrees import Degrees, degree_array, label_values
from ftgr_mpi.model.graph import Graph, from_matrix
from ftgr_mpi.model.ids import number_labels

_BYTES_PER_END = 80  # while the ends of edges are numbered


def read_npy(source: Input) -> Degrees | Graph:
    if source.is_graph:
        return _graph(source, load_array(source, _BYTES_PER_END))

    def place(index: int) -> str:
        return f"{source.name}, item {index + 1}"

    array = load_array(source, 10)
    if array.ndim == 0 or array.size != max(array.shape):
        raise InputError(
            f"{source.name}: expected one degree for each node, not the shape {array.shape}. For "
            f"edges or a matrix use {option('from_graph', True)}, and for IDs and degrees "
            f"{option('columns', '1,2')}."
        )
    return label_values(None, degree_array(array.ravel(), place, copy=False), source.name, place)


def is_sparse_npz(source: Input) -> bool:
    names = {member.filename for member in zip_members(source.content)}
    return {"format.npy", "shape.npy", "data.npy"} <= names


def read_npz(source: Input) -> Graph:
    from scipy.sparse import load_npz

    unpacked = sum(member.file_size for member in zip_members(source.content))
    limits.check_memory(unpacked * 8, f"reading {source.name}")
    try:
        matrix = load_npz(io.BytesIO(source.content.read()))
        if hasattr(matrix, "check_format"):
            matrix.check_format()  # SciPy's conversions trust the indices
    except Exception as error:  # of zip, NumPy or SciPy
        raise InputError(f"{source.name}: not a readable sparse matrix: {error}") from None
    return from_matrix(matrix, source.name)


def _is_matrix(array: Array) -> bool:
    """Two rows are two edges, and three may be three edges with weights."""
    if array.ndim != 2 or not len(array) == array.shape[1] != 2 or array.dtype.kind not in "biuf":
        return False
    return len(array) != 3 or not array.diagonal().any() or bool(np.isin(array, (0, 1)).all())


def _graph(source: Input, array: Array) -> Graph:
    shape, kind = array.shape, array.dtype.kind
    if _is_matrix(array):
        source.details.append("adjacency matrix")
        return from_matrix(array, source.name)
    if len(shape) == 2 and shape[0] == 2 < shape[1]:
        array = array.T
        source.details.append("an edge in each column")
    elif len(shape) == 2 and shape[1] == 3:
        array = array[:, :2]
        source.details.append("columns 1 and 2 of 3")
    if array.shape[1:] != (2,) or kind not in "iufU":
        raise InputError(
            f"{source.name}: expected pairs of IDs or a square matrix, not {array.dtype} {shape}"
        )

    def place(index: int) -> str:
        return f"{source.name}, edge {index // 2 + 1}"

    labels = array.ravel()
    if kind == "f" and not (is_whole := (abs(labels) <= 2**53) & (labels == labels.round())).all():
        index = int(is_whole.argmin())
        raise InputError(f"{place(index)}: the ID {labels[index]} is not a whole number")
    if kind == "f" or np.can_cast(labels.dtype, np.int64):
        ids, numbers = number_labels(labels.astype(np.int64), place)
    else:
        ids, numbers = number_nodes(source, list(map(str, labels.tolist())), place)
    return Graph(ids, numbers.reshape(-1, 2))
