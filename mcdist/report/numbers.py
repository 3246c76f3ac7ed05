"""Numbers as people read them."""

import math
from collections.abc import Sequence

MISSING = "-"


def rounded(value: float | None, precision: float | None, *, scientific: bool = False) -> str:
    """To the second digit of the precision.

    >>> rounded(1.348649, 0.00016), rounded(7.66641e-7, 2.5e-9), rounded(123456.7, 250.0)
    ('1.34865', '7.666e-07', '123460')
    """
    if value is None:
        return MISSING
    if not precision:
        return f"{value:.10g}"
    place = int(f"{precision:.1e}".partition("e")[2]) - 1
    magnitude = math.floor(math.log10(max(abs(value), precision)))
    place = max(place, magnitude - 15)
    value = round(value, -place) + 0.0
    if (-5 <= magnitude < 12 and not scientific) or not value:
        return f"{value:.{max(-place, 0)}f}" if value or place > -9 else "0"
    return f"{value:.{max(math.floor(math.log10(abs(value))) - place, 0)}e}"


def rounded_alike(pairs: Sequence[tuple[float | None, float | None]]) -> list[str]:
    """A column of values with their precisions, in one notation.

    >>> rounded_alike([(0.000017, 1.3e-5), (3.2e-6, 4.9e-6)]), rounded_alike([(0.5, 0.01), (0.25, 0.01)])
    (['1.7e-05', '3.2e-06'], ['0.500', '0.250'])
    """
    scientific = any("e" in rounded(*pair) for pair in pairs)
    return [rounded(*pair, scientific=scientific) for pair in pairs]


def brief(value: float | None, digits: int = 2) -> str:
    if value is None:
        return MISSING
    return f"{value:.{digits - 1}e}" if value else "0"


def duration(seconds: float) -> str:
    """
    >>> duration(4.26), duration(754), duration(9000), duration(3e6)
    ('4.3 s', '12 min 34 s', '2 h 30 min', '35 days')
    """
    whole = round(seconds)
    if whole < 60:
        return f"{seconds:.1f} s" if seconds < 10 else f"{whole} s"
    if whole < 3600:
        return f"{whole // 60} min {whole % 60} s"
    return f"{whole // 3600} h {whole % 3600 // 60} min" if whole < 2 * 86400 else f"{seconds / 86400:,.0f} days"


def percent(done: int, left: int) -> str:
    """Rounded down, so that 100% means finished."""
    return f"{1000 * done // (done + left) / 10:.1f}%" if left else "100%"
