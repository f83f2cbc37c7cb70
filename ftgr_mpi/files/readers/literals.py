"""JSON, and the values that Python, NumPy and R print, as lists and `Pairs`. Nothing is run."""

import ast
import re
import warnings
from contextlib import suppress
from typing import Any

from ftgr_mpi.base import limits
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.files.readers.source import Pairs, Source

# Comments, an assignment, and calls such as DegreeView( may come before the first bracket.
_START = re.compile(r"(?:\s*#.*\n)*+\s*(?:\w+\s*(?:=|<-)\s*)?(?=(?:[\w.]+\()|[\[{(])")
_TEXT = r"""('[^'\n]*'|"[^"\n]*")"""
_WRAPPER = re.compile(r"array|matrix|tensor|Counter|\w*([Dd]ict|View)\w*|(u?int|float)\d+|str_")
_TREE_BYTES = 200  # of Python's syntax tree, for each character


def parse_literal(source: Source) -> Any:
    """The value that the file holds, or None if it does not look like one."""
    start = _START.match(source.opening)
    if not start and not (source.suffix == ".json" and source.opening.strip()):
        return None
    text = source.text()
    try:
        return source.json(text)
    except InputError:
        if source.suffix == ".json" and re.fullmatch(r"\s*\[[^\[{('\"]*", text):
            raise  # numbers alone were not printed by Python, and a stray comma may be a gap
        body = text[start.end() :].strip().rstrip(";") if start else ""
        if body and (value := _parse_printed(source, body)) is not None:
            return value
        if source.suffix == ".json" or re.match(r"""[\[{]\s*[\[{("']|\{\s*(\n|\d+:)""", body):
            raise
    return None


def shortened(place: str) -> InputError:
    return InputError(f"{place}: this printout leaves some values out; save them all to a file")


def _parse_printed(source: Source, body: str) -> Any:
    first, _, rest = body.partition("\n")
    if rest and sum(map(first.count, "[{(")) == sum(map(first.count, "]})")):  # one on each line
        body = "[" + re.sub(r",?\s*\n\s*", ",\n", body).rstrip(",") + "]"
    if "," not in re.sub(_TEXT, "", body[:1000]).replace("...,", ""):  # NumPy prints no commas
        gap = _TEXT + r"|(?<=[\w.\]'])\s+(?=[-\w.\['])"
        body = re.sub(gap, lambda match: match[1] or ",", body) if body[0] == "[" else body
    body = re.sub(r"\]\n \[", "],[", body)  # igraph prints none between rows
    body = re.sub(r"^defaultdict\(<class '\w+'>, ", "dict(", body)
    if body.startswith("c("):
        body = re.sub(r"(?<=\d)L\b", "", body)
    with suppress(InputError):  # much the quicker, where it works
        is_bare = '"' not in body and "'" not in body
        return source.json(body.replace("(", "[").replace(")", "]") if is_bare else body)
    limits.check_memory(len(body) * _TREE_BYTES, f"reading {source.name}")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(body, mode="eval").body
        if isinstance(tree, ast.Set) and isinstance(tree.elts[0], ast.Constant):
            return None  # a set of degrees has lost its order and its repeats
        value = _value(tree, source)
    except InputError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None
    return value if isinstance(value, list) else None


def _value(node: ast.expr | None, source: Source) -> Any:
    match node:
        case ast.Constant(value=value) if value is ...:
            raise shortened(source.name)
        case ast.Call(func=ast.Name(id="set"), args=[]):
            return []
        case ast.List(elts=items) | ast.Tuple(elts=items) | ast.Set(elts=items):
            return [_value(item, source) for item in items]
        case ast.Dict(keys=keys, values=values):
            members = zip(keys, values, strict=True)
            return Pairs((as_cell(_value(k, source)), _value(v, source)) for k, v in members)
        case ast.Call(func=ast.Name(id="c"), args=[], keywords=named):
            return Pairs((str(item.arg), _value(item.value, source)) for item in named)
        case ast.Call(func=ast.Name(id="c"), args=items, keywords=[]):
            return [_value(item, source) for item in items]
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name), args=[wrapped]) if (
            _WRAPPER.fullmatch(name)
        ):
            return _value(wrapped, source)
        case ast.Constant() | ast.UnaryOp():
            return ast.literal_eval(node)
    raise ValueError("not a literal")


class Nested(str):
    """The text of a list or an object that stands where one value should."""


def as_cell(value: Any) -> str:
    """A value as a table would hold it. A list may be an ID, such as a grid's (0, 1)."""
    if isinstance(value, str):
        return value
    if isinstance(value, list):
        return Nested(dict(value) if isinstance(value, Pairs) else tuple(value))
    return "" if value is None else str(value)
