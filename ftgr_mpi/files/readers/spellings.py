"""IDs from their text in a file, with a note wherever two spellings may mean one node."""

import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable
from decimal import Decimal
from itertools import filterfalse, islice

import numpy as np

from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import NUMBER, plain_naturals
from ftgr_mpi.base.phrases import quoted
from ftgr_mpi.files.readers.input import Input
from ftgr_mpi.files.readers.literals import Nested
from ftgr_mpi.model.ids import (
    PLAIN_INTEGER,
    Ids,
    Place,
    first_repeat,
    labels_from_objects,
    number_labels,
)

# How programs print an integer that went through a float. 1.000 could be a thousand.
FLOATED = re.compile(r"(0|-?[1-9][0-9]{0,599})\.(00?|0{4,})|-?[0-9](\.[0-9]{1,40})?e\+[0-9]{2}")
_ODD_NUMBER = re.compile(rf"\n(?=[-+.0-9])(?!(?:0|-?[1-9][0-9]*)\n)({NUMBER.pattern})(?=\n)")
_SEVERAL = "looks like several IDs; if so, put one in each column"
_SAMPLED_IDS = 1000
_SUSPECTS = {
    r"[0-9](\.[0-9]+)?[eE]\+[0-9]+": "looks like a rounded number; write IDs in full",
    r"\[?[0-9]+([,; ]+[0-9]+)+\]?": _SEVERAL,
    r"[(\[][^)\]\n]*": "looks like half of a printed pair; remove the brackets",
    r"0\.0*[1-9][0-9]*": "looks like a weight or a coordinate; check that the rows are edges",
    r"NA|#?N/A|NaN|nan|None|null|NULL|<NA>|\.{3}": "was read as a node; if it is a gap, remove it",
}
_SUSPECT = re.compile(rf"\n(?=[(\[0-9N#<.]|n[au])({'|'.join(_SUSPECTS)})\n")
_INVISIBLE = re.compile("[\xad\u200b-\u200f\u2060]")


def labels_from_text(source: Input, texts: list[str], place: Place) -> Array:
    """They become integers only if all are, however a float would print them: 007 stays text."""
    if (numbers := plain_naturals(texts)) is not None:
        return numbers
    if not NUMBER.fullmatch(texts[0] if texts else "0"):
        return np.fromiter(texts, dtype=object, count=len(texts))
    values = {}
    for text in dict.fromkeys(texts):
        if (value := _integer(text, may_be_floated=not source.is_verbatim)) is None:
            return np.fromiter(texts, dtype=object, count=len(texts))
        values[text] = value
    if pair := _first_alike(values, values.__getitem__):
        source.notes.append(
            f"{place(texts.index(pair[1]))}: {quoted(pair[1])} and {quoted(pair[0])} were read as "
            "one node; if they are two, rename one"
        )
    return labels_from_objects(list(map(values.__getitem__, texts)))


def number_nodes(source: Input, texts: list[str], place: Place) -> tuple[Ids, Ints]:
    """The distinct IDs, and the number of the node that each text names."""
    if source.unit == "item" and Nested in (kinds := set(map(type, texts))):
        for index, text in enumerate(texts):  # lists are IDs only if all IDs are lists
            if isinstance(text, Nested) and (str in kinds or text[0] == "{"):
                what = "object" if text[0] == "{" else "list"
                raise InputError(
                    f"{place(index)}: expected an ID, not the {what} {quoted(text)}; save the "
                    "graph as pairs of IDs, or as node-link JSON"
                )
    ids, numbers = number_labels(labels_from_text(source, texts, place), place)
    note_lookalikes(source, ids, texts, place)
    return ids, numbers


def number_distinct(source: Input, texts: list[str], place: Place) -> tuple[Ids, Ints]:
    """As `number_nodes`, for texts that each declare a node."""
    ids, numbers = number_nodes(source, texts, place)
    if len(ids) < len(texts):
        repeat = first_repeat(numbers)
        raise InputError(f"{place(repeat)}: the ID {quoted(texts[repeat])} is repeated")
    return ids, numbers


def note_lookalikes(source: Input, ids: Ids, texts: list[str], place: Place) -> None:
    if not ids.are_texts or source.is_verbatim:
        return
    distinct = ids.labels.tolist()
    joined = "\n" + "\n".join(distinct) + "\n"
    pair = None
    if (folded := _folded(joined)) != joined:
        keys = folded[1:-1].split("\n")
        pair = _first_alike(distinct, _folded) if len(set(keys)) < len(keys) else None
    if not pair and _ODD_NUMBER.search(joined):
        pair = _first_alike(filter(NUMBER.fullmatch, distinct), Decimal)
    if pair:
        first, second = sorted(pair, key=texts.index)
        source.notes.append(
            f"{place(texts.index(second))}: {second[:60]!a} and {first[:60]!a} are two spellings, "
            "and were read as two nodes; if they are one, spell them alike"
        )
    elif suspect := _SUSPECT.search(joined):
        why = next(why for form, why in _SUSPECTS.items() if re.fullmatch(form, suspect[1]))
        source.notes.append(f"{place(texts.index(suspect[1]))}: the ID {quoted(suspect[1])} {why}")
    elif mark := next(filter(joined.__contains__, (" # ", ",\n", ";\n")), None):
        text = next(text for text in distinct if mark in f"{text}\n")
        source.notes.append(
            f"{place(texts.index(text))}: the ID {quoted(text)} seems to end with a comment or a "
            "delimiter; use one delimiter, and give comments lines of their own"
        )
    elif several := _first_made_of_ids(distinct, joined):
        source.notes.append(f"{place(texts.index(several))}: the ID {quoted(several)} {_SEVERAL}")
    elif word := _stray_word(distinct):
        source.notes.append(
            f"{place(texts.index(word))}: {quoted(word)} was read as a node, among IDs that are "
            "numbers; if it is a header or a slip, remove it"
        )


def _stray_word(distinct: list[str]) -> str | None:
    """One of at most two IDs that are not digits, where three or more are."""
    others = list(islice(filterfalse(str.isdecimal, distinct), 3))
    if len(others) > 2 or len(distinct) - len(others) < 3:
        return None
    return next(filterfalse(NUMBER.fullmatch, others), None)


def _first_made_of_ids(distinct: list[str], joined: str) -> str | None:
    """Such as "b c", "[b]" or "b 0.5", where b and c are nodes."""
    if not any(mark in joined for mark in " ,;:|["):
        return None
    known = set(distinct)
    for text in distinct[:_SAMPLED_IDS]:
        parts = re.findall(r"[^ ,;:|'\[\]]+", text)
        is_made = all(part in known or NUMBER.fullmatch(part) for part in parts)
        if is_made and parts != [text] and known.intersection(parts):
            return str(text)
    return None


def _folded(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", _INVISIBLE.sub("", text))
    return text.casefold()


def _integer(text: str, may_be_floated: bool) -> int | None:
    if PLAIN_INTEGER.fullmatch(text):
        return int(text)
    if not may_be_floated or not FLOATED.fullmatch(text) or Decimal(text) != int(Decimal(text)):
        return None
    value = int(Decimal(text))
    # NumPy writes every digit, and R an exponent only if that is shorter. Others round.
    digits, written = len(str(abs(value))), len(Decimal(text).as_tuple().digits)
    is_exact = abs(value) <= 2**53 and (written >= digits or (len(text) <= digits and written < 6))
    return value if is_exact or "e" not in text else None


def _first_alike(texts: Iterable[str], key: Callable[[str], Hashable]) -> tuple[str, str] | None:
    seen: dict[Hashable, str] = {}
    for text in texts:
        if (earlier := seen.setdefault(key(text), text)) != text:
            return earlier, text
    return None
