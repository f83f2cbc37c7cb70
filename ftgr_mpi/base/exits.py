"""Exit statuses. Scripts rely on them."""

from enum import IntEnum


class Exit(IntEnum):
    OK = 0  # "unrealizable" is an answer
    VIOLATED = 1
    BAD_INPUT = 2
    INCONCLUSIVE = 3
    INTERRUPTED = 4
    UNEXPECTED = 5
