"""What people call their columns.

A column's *title* is its header as written. Its *name* is the title after `normalize`. All the
lists here hold names, with the most telling first.
"""

import re
from collections.abc import Iterable
from functools import lru_cache

DEGREE_NAMES = ("degree", "degrees", "deg", "nodedegree")
ID_NAMES = ("id", "nodeid", "node", "ids", "nodes", "vertex", "name", "label", "peer", "host")
INDEX_NAMES = ("", "unnamed0", "index")  # of pandas' index and R's row names
# What R, pandas and JSON call a column that was given no title.
DEFAULT_NAMES = ("x", "0", "v1", "1", "v2", "x2", "value", "values")
COUNT_NAMES = (
    *("count", "counts", "cnt", "freq", "frequency", "n", "nk", "number", "occurrences"),
    *("nodes", "nodecount", "nnodes", "numnodes", "numberofnodes", "vertices", "numvertices"),
    *("numberofvertices", "vertexcount", "num"),
)
FRACTION_NAMES = (
    *("p", "pk", "prob", "probability", "fraction", "proportion", "percent"),
    *("ccdf", "cdf"),  # cumulative distributions
)

# The two ends of an edge. Both names may have one of the affixes, before or after them.
_END_NAMES = (
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("node1", "node2"),
    ("source", "destination"),
    ("source", "dest"),
    ("src", "dest"),
    ("src", "tgt"),
    ("src", "trg"),
    ("origin", "destination"),
    ("origin", "dest"),
    ("sender", "receiver"),
    ("sender", "recipient"),
)
_AFFIXES = ("", "id", "node", "nodeid", "name", "vertex", "ip", "host", "user", "index", "pub")


@lru_cache(maxsize=1024)  # JSON repeats its keys in every object
def normalize(title: str) -> str:
    """Drop the case, spaces and punctuation.

    >>> normalize(" Node_ID ")
    'nodeid'
    """
    return re.sub(r"[\W_]", "", title.lower())


def names_of(titles: Iterable[str]) -> list[str]:
    return list(map(normalize, titles))


def find_ends(names: list[str]) -> tuple[str, str] | None:
    """The names of the two columns that hold the ends of edges, such as from_id and to_id."""
    for affix in _AFFIXES:
        for first, second in _END_NAMES:
            for ends in (first + affix, second + affix), (affix + first, affix + second):
                if ends[0] in names and ends[1] in names:
                    return ends
    return None


def has_ends(names: list[str]) -> bool:
    """Whether these are the names of an edge list's columns."""
    return find_ends(names) is not None


def has_degrees(names: list[str]) -> bool:
    """Whether these are the names of the columns of a table of degrees, or of a histogram."""
    return any(name in DEGREE_NAMES for name in names) or is_histogram(names)


def is_histogram(names: list[str]) -> bool:
    """Whether the columns are degrees and counts, with no IDs.

    A column called "nodes" holds IDs if it comes before the degrees, and counts if it comes after.
    """
    names = [name for name in names if name not in INDEX_NAMES]
    for position, name in enumerate(names):
        if name in (*DEGREE_NAMES, "k", "var1"):  # Var1 is what R's table() calls its values
            others = set(names[:position]) | (set(names[position + 1 :]) - {"nodes"})
            return not set(names).isdisjoint(COUNT_NAMES) and others.isdisjoint(ID_NAMES)
    return False
