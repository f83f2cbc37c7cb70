"""The costs that runs are held against. No figure of a run is ever taken from here."""


def most_steps(f: int, per_crash: int = 5) -> int:
    return max(4, per_crash * f + 3)


def most_messages(n: int, f: int) -> int:
    return (3 * n + 2 * f) * (n - 1)


def fewest_rounds(f: int) -> int:
    """What any algorithm needs in its worst case."""
    return f + 1


def fewest_messages(n: int) -> int:
    """What any algorithm needs when nobody crashes."""
    return n * (n - 1)
