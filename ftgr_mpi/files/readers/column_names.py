"""What people call their columns, as `normalize` spells it."""

DEGREE_NAMES = ("degree", "degrees", "deg", "nodedegree")
ID_NAMES = ("id", "nodeid", "node", "ids", "nodes", "vertex", "name", "label", "peer", "host")
INDEX_NAMES = ("", "unnamed0", "index")  # of pandas' index and R's row names
# What R, pandas and JSON call a lone column.
UNNAMED = ("x", "0", "v1", "1", "v2", "x2", "value", "values")
COUNT_NAMES = (
    *("count", "counts", "cnt", "freq", "frequency", "n", "nk", "number", "occurrences"),
    *("nodes", "nodecount", "nnodes", "numnodes", "numberofnodes", "vertices", "numvertices"),
    *("numberofvertices", "vertexcount", "num"),
)
SHARE_NAMES = ("p", "pk", "prob", "probability", "fraction", "proportion", "percent", "ccdf", "cdf")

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
_END_AFFIXES = ("", "id", "node", "nodeid", "name", "vertex", "ip", "host", "user", "index")


def find_ends(names: list[str]) -> tuple[str, str] | None:
    """The names of the two columns that hold the ends of edges, such as from_id and to_id."""
    for affix in _END_AFFIXES:
        for first, second in _END_NAMES:
            for ends in (first + affix, second + affix), (affix + first, affix + second):
                if ends[0] in names and ends[1] in names:
                    return ends
    return None


def names_ends(names: list[str]) -> bool:
    return find_ends(names) is not None


def names_degrees(names: list[str]) -> bool:
    return any(name in DEGREE_NAMES for name in names) or names_histogram(names)


def names_histogram(names: list[str]) -> bool:
    """Degrees, then counts, and no IDs. "nodes" are IDs before the degrees, and counts after."""
    names = [name for name in names if name not in INDEX_NAMES]
    for position, name in enumerate(names):
        if name in (*DEGREE_NAMES, "k", "var1"):  # Var1 is what R's table() calls its values
            others = names[:position] + [n for n in names[position + 1 :] if n != "nodes"]
            return any(n in COUNT_NAMES for n in names) and not any(n in ID_NAMES for n in others)
    return False
