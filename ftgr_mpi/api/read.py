"""Degrees from a file."""

from collections.abc import Iterable

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.files.readers.input import Input
from ftgr_mpi.files.readers.read import read_input
from ftgr_mpi.files.readers.source import PathLike
from ftgr_mpi.model.degrees import Degrees


def read_degrees(
    path: PathLike,
    *,
    from_graph: bool = False,
    format: str | None = None,
    header: bool | None = None,
    columns: str | Iterable[str | int] | None = None,
    encoding: str | None = None,
) -> Degrees:
    """Read a file of degrees, or take the degrees of a graph file.

    The format is recognized from the content and the extension. The result's `notes` say how
    the file was read, and name anything that had a second reading.

    Parameters
    ----------
    path
        The file, which may be compressed with gzip, bzip2, xz or zip. "-" is stdin.
    from_graph
        The file is a graph. Directions, weights, loops and repeated edges are set aside.
    format
        Overrides recognition. For degrees: "list", "table" or "histogram". For a graph, which
        implies `from_graph`: "edgelist", "adjlist", "multiline-adjlist", "matrix", "npz", "mtx",
        "konect", "metis", "dimacs", "pajek", "gml", "graphml", "gexf", "graph6", "sparse6" or
        "node-link". For either: "npy".
    header
        Whether the first row names the columns. By default the rows decide.
    columns
        Names, or positions from 1, as a list or as "a,b": the two ends of an edge; the ID and
        the degree, or the degree alone; or a histogram's degree and count.
    encoding
        The code page, such as "cp1251", of text that is not Unicode.

    Raises
    ------
    InputError
        Naming the file, the place and the cause.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "calls.csv")
    ...     _ = path.write_text("day,who,whom\\n1,ann,bo\\n2,bo,cy\\n")
    ...     read_degrees(path, from_graph=True, columns=["who", "whom"])
    Degrees({'ann': 1, 'bo': 2, 'cy': 1})
    """
    if header not in (None, True, False) or type(header) is int:  # pandas' header=0 means True
        raise InputError(f"header must be True, False or None, not {header!r}")
    if isinstance(columns, str | int):
        columns = str(columns).split(",")
    source = Input.read(path, encoding)
    source.is_graph, source.format, source.header = from_graph, format, header
    source.columns = [str(column).strip() for column in (() if columns is None else columns)]
    return read_input(source)
