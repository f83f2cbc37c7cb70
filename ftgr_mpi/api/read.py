"""Degrees from a file."""

from ftgr_mpi.degrees.sequence import Degrees
from ftgr_mpi.files.degrees import parse_degrees
from ftgr_mpi.files.formats.degrees import parse_network
from ftgr_mpi.files.source import PathLike, Source


def read_degrees(
    path: PathLike, *, from_graph: bool = False, encoding: str | None = None
) -> Degrees:
    """Read a degree file, or with `from_graph` take the degrees of a graph file.

    The path "-" is stdin. Raises InputError, naming the file, the place and the cause.
    """
    source = Source.read(path, encoding)
    return parse_network(source) if from_graph else parse_degrees(source)
