"""Telling from a node's code that it draws on chance. Running it twice may not show that."""

import os
import random
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dis import Instruction, get_instructions
from types import CodeType
from typing import Any

import numpy as np

from ftgr_mpi.hosting.snapshot import has_fixed_order

_FUNCTIONS = (id, hash, input, open, globals, eval, exec, __import__)
_OF_THE_SYSTEM = (os.urandom, os.getpid, os.times, random.SystemRandom)
_NAMES = {"datetime.now", "datetime.utcnow", "date.today", "datetime.today", "uuid1", "uuid4"}
_MAKES_SET = {"set", "frozenset", "SET_ADD"}
_MAKES_TEXT = {"str", "repr", "chr", "FORMAT_VALUE", "FORMAT_SIMPLE"}
_TAKES_ORDER = {
    "list",
    "tuple",
    "iter",
    "next",
    "pop",
    "enumerate",
    "zip",
    "join",
    "LIST_APPEND",
    "LIST_EXTEND",
}
_LEAVES_ORDER = {"sorted", "len", "STORE_ATTR", "RAISE_VARARGS", "print"}
_SEEDED = {"Random", "default_rng", "RandomState"}


def is_chance(value: Any, then: Sequence[Instruction] = ()) -> bool:
    """Whether it is a clock, an address, a file, unseeded dice, or a way to reach code unseen.

    `then` is the code that follows its mention.
    """
    if not callable(value) or hasattr(type(value), "__getattr__"):
        return False
    name, owner = getattr(value, "__qualname__", ""), getattr(value, "__self__", None)
    if name in _SEEDED:
        following = next((step for step in then if step.opname != "PUSH_NULL"), None)
        return following is not None and "CALL" in following.opname and following.arg == 0
    return (
        any(value is function for function in (*_FUNCTIONS, *_OF_THE_SYSTEM))
        or name in _NAMES
        or (owner is time and name != "sleep")
        or getattr(value, "__module__", None) == "secrets"
        or type(owner).__name__ in _SEEDED
    )


def global_dice() -> str:
    """This changes when anything draws from `random` or `numpy.random`, even inside a library."""
    return repr((random.getstate(), np.random.get_state()))  # noqa: NPY002


def makes_unordered_set(value: Any, code: Sequence[Instruction], index: int) -> bool:
    """Whether the instruction yields a set of texts, and for more than to look something up."""
    step = code[index]
    if step.opname == "BUILD_SET" and step.arg:
        members = code[max(0, index - step.arg) : index]
        value = {each.argval for each in members if each.opname == "LOAD_CONST"}
    elif step.opname == "LOAD_CONST":
        value = step.argval
    if not isinstance(value, set | frozenset) or has_fixed_order(value):
        return False
    following = next(each.opname for each in code[index + 1 :] if each.opname != "SET_UPDATE")
    line = {_word(each) for each in code if _line(each) == _line(step)}
    return following not in ("CONTAINS_OP", "COMPARE_OP") and _may_use_order(line)


def line_of_a_set_of_texts(code: CodeType) -> int | None:
    """A line that computes such a set and may use its order, where no state would show the set."""
    lines = defaultdict(list)
    for step in _with_inner_code(code):
        column = step.positions.col_offset if step.positions else None
        lines[_line(step)].append((_word(step), column or 0))
    for line, words in lines.items():
        sets = [column for word, column in words if word in _MAKES_SET]
        # A text that begins further left has the set in it, and not the other way round.
        has_texts = sets and any(word in _MAKES_TEXT and at > min(sets) for word, at in words)
        if has_texts and _may_use_order({word for word, _ in words}):
            return line
    return None


def _may_use_order(words: set[str]) -> bool:
    """A set that is just stored in the node is tried in another order when the search meets it."""
    return bool(words & _TAKES_ORDER) or not words & _LEAVES_ORDER


def _word(step: Instruction) -> str:
    is_named = step.opname in ("LOAD_GLOBAL", "LOAD_ATTR", "LOAD_METHOD")
    return step.argval if is_named else step.opname


def _line(step: Instruction) -> int | None:
    return step.positions.lineno if step.positions else None


def _with_inner_code(code: CodeType) -> Iterator[Instruction]:
    yield from get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _with_inner_code(inner)
