"""Whole numbers, from text or from Python, with one message for each way to be wrong."""

import re
from decimal import Decimal
from numbers import Integral, Real

import numpy as np

from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.limits import MAX_INTEGER
from ftgr_mpi.base.phrases import quoted

NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{1,4})?")


def whole_number(value: object, what: str, lowest: int = 0, highest: int = MAX_INTEGER) -> int:
    """The integer that a value such as 3, 3.0 or "3" stands for, or else an `InputError`.

    `what` opens the error's message, as in "f.csv, line 2: the degree".
    """
    if isinstance(value, str):
        value = value.strip()
    if value is None or (isinstance(value, str) and not value):
        raise InputError(f"{what} is empty")
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = Decimal(int(value))
    elif isinstance(value, str | Real | Decimal) and NUMBER.fullmatch(str(value)):
        number = Decimal(str(value))
    else:
        raise InputError(f"{what} {quoted(value)} is not a number")
    shown = number if len(str(number)) < 40 else f"{number:.3e}"
    if number < lowest:
        raise InputError(f"{what} {shown} is {'negative' if lowest == 0 else f'below {lowest}'}")
    if number > highest:
        raise InputError(f"{what} {shown} is above the limit of {highest:,}")
    if number != int(number):
        raise InputError(f"{what} {shown} is not a whole number")
    return int(number)


def plain_naturals(texts: list[str]) -> Ints | None:
    """Convert a long column in one call, or return None unless it is all plain natural numbers.

    A plain number has at most 18 digits, and no sign, space or leading zero.
    """
    if not texts or not texts[0].isdecimal():
        return None
    joined = " ".join(texts).encode(errors="replace")
    if joined.translate(None, b"0123456789 "):
        return None
    numbers = np.fromstring(joined, dtype=np.int64, sep=" ")
    # Leading zeros or stray spaces would make the text longer than its numbers need.
    digits = np.searchsorted(10 ** np.arange(1, 19), numbers, side="right") + 1
    is_plain = len(numbers) == len(texts) and digits.sum() + len(texts) - 1 == len(joined)
    return numbers if is_plain and digits.max() < 19 and "" not in texts else None
