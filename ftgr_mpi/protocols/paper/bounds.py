"""The costs that runs are held against. No figure of a run is ever taken from here."""

STEPS_PER_CRASH = 5


def most_steps(f: int, per_crash: int = STEPS_PER_CRASH) -> int:
    return max(4, per_crash * f + 3)


def most_messages(n: int, f: int) -> int:
    return (3 * n + 2 * f) * (n - 1)


def exceeded(
    n: int, f: int, steps: int, messages: int, per_crash: int = STEPS_PER_CRASH
) -> set[str]:
    """The names of the upper bounds that a run is over."""
    is_over = {
        "round-bound": steps > most_steps(f, per_crash),
        "message-bound": messages > most_messages(n, f),
    }
    return {name for name in is_over if is_over[name]}


def fewest_rounds(f: int) -> int:
    """What any algorithm needs in its worst case."""
    return f + 1


def fewest_messages(n: int) -> int:
    """What any algorithm needs when nobody crashes."""
    return n * (n - 1)
