"""Naming an option as its reader would type it: a flag in a shell, a keyword in Python."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_AS_FLAGS = ContextVar("as_flags", default=False)


def option(keyword: str, value: object = None, flag: str | None = None) -> str:
    """`flag` is for the few options whose flag is not their keyword.

    >>> option("from_graph", True), option("model", "ncc"), option("faults")
    ('from_graph=True', "model='ncc'", 'faults')
    >>> with naming_flags():
    ...     option("from_graph", True), option("model", "ncc"), option("faults")
    ('--from-graph', '--model ncc', '--faults')
    """
    if not _AS_FLAGS.get():
        return keyword if value is None else f"{keyword}={value!r}"
    flag = flag or f"--{keyword.replace('_', '-')}"
    return flag if value is None or isinstance(value, bool) else f"{flag} {value}"


@contextmanager
def naming_flags() -> Iterator[None]:
    token = _AS_FLAGS.set(True)
    try:
        yield
    finally:
        _AS_FLAGS.reset(token)
