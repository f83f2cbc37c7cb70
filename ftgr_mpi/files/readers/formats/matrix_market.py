"""Matrix Market, which SciPy parses."""

import io
import re

from ftgr_mpi.base import limits
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.files.readers.input import Input
from ftgr_mpi.model.graph import Graph, from_matrix

BANNER = r"\s*%+ ?(?i:MatrixMarket)\b"


def read_matrix_market(source: Input) -> Graph:
    from scipy.io import mminfo, mmread

    text = source.text().strip()
    if not (banner := re.match(BANNER + "(.*)", text)):
        raise InputError(f"{source.line(1)}: expected the banner %%MatrixMarket matrix ...")
    # Collections call weights integers when they are not, and put comments anywhere.
    kind = banner[1].lower().replace("unsigned-", "").replace("integer", "real")
    body = re.sub(r"\n[ \t]*%.*", "\n", text[banner.end() :])
    data = f"%%MatrixMarket{kind}{body}\n".encode()
    try:
        rows, columns, entries, layout, *_ = mminfo(io.BytesIO(data))
        limits.check_nodes(max(rows, columns), source.name)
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
