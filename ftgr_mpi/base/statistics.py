"""How far to trust a share that was measured on a sample of runs."""

import math

# A normal variable lies within this many standard deviations of its mean with probability 0.95.
_Z_95 = 1.959963984540054


def wilson_interval(count: float, total: int) -> tuple[float, float]:
    """The 95% confidence interval for a share, of which `count` in `total` trials were seen.

    This is Wilson's score interval. Unlike the share plus or minus two standard errors, it stays
    within 0..1, and it is not empty when no trial or every trial counted. No trials give 0..1.
    """
    if total == 0:
        return 0.0, 1.0
    z_squared = _Z_95**2
    centre = (count + z_squared / 2) / (total + z_squared)
    spread = math.sqrt(count * (total - count) / total + z_squared / 4)
    half_width = _Z_95 * spread / (total + z_squared)
    # At the two ends the formula is exact, but rounding is not.
    low = 0.0 if count == 0 else centre - half_width
    high = 1.0 if count == total else centre + half_width
    return low, high


def share_with_interval(count: int, total: int) -> str:
    """A measured share for people, as in "16% (95% confidence: 11.6% to 21.7%)"."""
    low, high = wilson_interval(count, total)
    share = count / total if total else 0.0
    return f"{_percent(share)} (95% confidence: {_percent(low)} to {_percent(high)})"


def _percent(share: float) -> str:
    """A share to three significant digits, which is shown as 0% or 100% only if it is just that."""
    for digits in range(3, 17):
        rounded = float(f"{100 * share:.{digits}g}")
        if rounded < 100 or share == 1:
            break
    return f"{rounded:.12f}".rstrip("0").rstrip(".") + "%"
