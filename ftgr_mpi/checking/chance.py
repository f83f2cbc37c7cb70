"""Telling from a node's code that it draws on chance. Running it twice may not show that."""

import os
import random
import time
from collections.abc import Sequence
from dis import Instruction
from typing import Any

from ftgr_mpi.checking.snapshot import has_fixed_order

_FUNCTIONS = (id, hash, input, open, os.urandom, os.getpid, os.times, random.SystemRandom)
_NAMES = {"datetime.now", "datetime.utcnow", "date.today", "datetime.today", "uuid1", "uuid4"}
_SEEDED = {"Random", "default_rng", "RandomState"}


def is_chance(value: Any, then: Sequence[Instruction] = ()) -> bool:
    """Whether it is a clock, an address, a file or unseeded dice. `then` is the code after it."""
    if not callable(value):
        return False
    name, owner = getattr(value, "__qualname__", ""), getattr(value, "__self__", None)
    if name in _SEEDED:
        following = next((step for step in then if step.opname != "PUSH_NULL"), None)
        return following is not None and "CALL" in following.opname and following.arg == 0
    return (
        any(value is function for function in _FUNCTIONS)
        or name in _NAMES
        or (owner is time and name != "sleep")
        or getattr(value, "__module__", None) == "secrets"
        or type(owner).__name__ in _SEEDED
    )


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
    following = [each.opname for each in code[index + 1 : index + 4] if each.opname != "SET_UPDATE"]
    # One that is stored in the node is tried in another order when the search meets it.
    is_stored = following[1:2] == ["STORE_ATTR"]
    return not is_stored and following[0] not in ("CONTAINS_OP", "COMPARE_OP")
