"""The files of NumPy and SciPy: .npy arrays, .npz sparse matrices and Matrix Market.

SciPy is imported only when it is needed, because importing it takes longer than a small run.
"""

import io
import re

import numpy as np

from ftgr_mpi.base.arrays import Array
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import option
from ftgr_mpi.files.readers.input import Input
from ftgr_mpi.files.readers.source import are_whole, load_array
from ftgr_mpi.files.readers.spellings import number_mentioned
from ftgr_mpi.files.readers.unpacking import zip_members
from ftgr_mpi.model.degrees import Degrees, degree_array, label_values
from ftgr_mpi.model.graph import Graph, from_matrix
from ftgr_mpi.model.ids import number_labels

BANNER = r"\s*%+ ?(?i:MatrixMarket)\b"
_BYTES_PER_END = 80  # while the ends of edges are numbered


def read_npy(source: Input) -> Degrees | Graph:
    """A degree for each node, or else a graph if the user has said so."""
    if source.is_graph:
        return _graph_of_array(source, load_array(source, _BYTES_PER_END))
    array = load_array(source, bytes_per_item=10)
    if array.ndim == 0 or array.size != max(array.shape):
        raise InputError(
            f"{source.name}: expected one degree for each node, not the shape {array.shape}. For "
            f"edges or a matrix use {option('from_graph', True)}, and for IDs and degrees "
            f"{option('columns', '1,2')}."
        )
    degrees = degree_array(array.ravel(), source.item, copy=False)
    return label_values(None, degrees, source.name, source.item)


def is_sparse_npz(source: Input) -> bool:
    """Whether the file is a zip archive with the members that `scipy.sparse.save_npz` writes."""
    names = {member.filename for member in zip_members(source.content)}
    return {"format.npy", "shape.npy", "data.npy"} <= names


def read_npz(source: Input) -> Graph:
    from scipy.sparse import load_npz

    unpacked = sum(member.file_size for member in zip_members(source.content))
    source.check_room(memory=unpacked * 8)
    try:
        matrix = load_npz(io.BytesIO(source.content.read()))
        if hasattr(matrix, "check_format"):
            matrix.check_format()  # SciPy's conversions trust the indices
    except Exception as error:  # of zip, NumPy or SciPy
        raise InputError(f"{source.name}: not a readable sparse matrix: {error}") from None
    return from_matrix(matrix, source.name)


def read_matrix_market(source: Input) -> Graph:
    """A square matrix, which SciPy parses once the faults of real files have been mended."""
    from scipy.io import mminfo, mmread

    text = source.text.strip()
    if not (banner := re.match(BANNER + "(.*)", text)):
        raise InputError(f"{source.line(1)}: expected the banner %%MatrixMarket matrix ...")
    # Collections call weights integers when they are not, and put comments anywhere.
    kind = banner[1].lower().replace("unsigned-", "").replace("integer", "real")
    body = re.sub(r"\n[ \t]*%.*", "\n", text[banner.end() :])
    data = f"%%MatrixMarket{kind}{body}\n".encode()
    try:
        rows, columns, entries, layout, *_ = mminfo(io.BytesIO(data))
        source.check_room(nodes=max(rows, columns))
        if entries > len(data) or not rows * columns:  # SciPy would allocate them unseen
            raise ValueError(f"it announces {rows:,} rows and {entries:,} entries")
        if rows != columns:
            raise ValueError(f"an adjacency matrix is square, not {rows:,} by {columns:,}")
        # SciPy 1.15 added this argument, and later releases warn if it is left out.
        matrix = mmread(io.BytesIO(data), spmatrix=False)
    except InputError:
        raise
    except (ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"{source.name}: not a readable Matrix Market graph: {error}") from None
    if layout == "coordinate" and (zeros := int((matrix.data == 0).sum())):
        source.notes.append(
            f"{source.name}: entries of 0 are not edges, and {zeros:,} were skipped; to count "
            "them, change the banner's type to pattern"
        )
    return from_matrix(matrix, source.name)


def _is_matrix(array: Array) -> bool:
    """Whether a square array is a matrix. A 2 by 2 is two edges, and a 3 by 3 may be three."""
    if array.ndim != 2 or not len(array) == array.shape[1] != 2 or array.dtype.kind not in "biuf":
        return False
    return len(array) != 3 or not array.diagonal().any() or bool(np.isin(array, (0, 1)).all())


def _graph_of_array(source: Input, array: Array) -> Graph:
    """An adjacency matrix, or edges in the shape (m, 2), (2, m), or (m, 3) with weights."""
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
    if kind == "f" and not (is_whole := are_whole(labels)).all():
        index = int(is_whole.argmin())
        raise InputError(f"{place(index)}: the ID {labels[index]} is not a whole number")
    if kind == "f" or np.can_cast(labels.dtype, np.int64):
        ids, numbers = number_labels(labels.astype(np.int64), place)
    else:
        ids, numbers = number_mentioned(source, list(map(str, labels.tolist())), place)
    return Graph(ids, numbers.reshape(-1, 2))
