"""Randomness as a pure function of its arguments.

Nothing here has state, so every rank computes the same values and none need be sent or stored.
Traces and crash files name subsets by their seed: these functions must never change.
"""

import numpy as np

from ftgr_mpi.base.arrays import Bits
from ftgr_mpi.base.node_sets import Span

_MASK = 2**64 - 1
# The constants of SplitMix64 (Steele, Lea and Flood, 2014).
_GOLDEN = 0x9E3779B97F4A7C15
_MULTIPLIERS = (0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
_FRACTION_DIGITS = 20  # binary digits: fractions are honoured to one part in a million


def key(*parts: int) -> int:
    """Hash whole numbers to one 64-bit key."""
    state = 0
    for part in parts:
        state = (state + part + _GOLDEN) & _MASK
        state = (state ^ state >> 30) * _MULTIPLIERS[0] & _MASK
        state = (state ^ state >> 27) * _MULTIPLIERS[1] & _MASK
        state ^= state >> 31
    return state


def scramble(values: Bits, secret: int | Bits) -> Bits:
    """Hash each value under one key, or under a key of its own."""
    state = values * np.uint64(_GOLDEN)
    state += np.asarray(secret, dtype=np.uint64)
    state ^= state >> np.uint64(30)
    state *= np.uint64(_MULTIPLIERS[0])
    state ^= state >> np.uint64(27)
    state *= np.uint64(_MULTIPLIERS[1])
    state ^= state >> np.uint64(31)
    return state


def sample(span: Span, fraction: float, seed: int, sender: int) -> Bits:
    """Each node of the span with chance `fraction`, decided by (seed, sender, node) alone."""
    threshold = round(fraction * 2**_FRACTION_DIGITS)
    if threshold == 0:
        return span.nobody()
    if threshold == 2**_FRACTION_DIGITS:
        return span.everyone()
    # A hash is a fair coin for 64 nodes. Taking the fraction's digits from the last, OR with a
    # coin maps a chance p to (1 + p) / 2 and AND maps it to p / 2. A half needs a single coin.
    words = np.arange(span.first_word, span.first_word + span.words, dtype=np.uint64)
    last_digit = (threshold & -threshold).bit_length() - 1
    chosen = scramble(words, key(seed, sender, last_digit))
    for digit in range(last_digit + 1, _FRACTION_DIGITS):
        coins = scramble(words, key(seed, sender, digit))
        chosen = chosen | coins if threshold >> digit & 1 else chosen & coins
    chosen &= span.everyone()
    return chosen
