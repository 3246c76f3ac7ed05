"""The times of a grid, as the numbers that a user means by them."""

from fractions import Fraction
from typing import NamedTuple

_LARGEST_DENOMINATOR = 10**6


def as_meant(number: float) -> Fraction:
    """The short decimal or simple fraction that rounds to this number, if there is one.

    >>> as_meant(0.3), as_meant(1 / 3), as_meant(2.5e-9)
    (Fraction(3, 10), Fraction(1, 3), Fraction(1, 400000000))
    """
    decimal = Fraction(f"{number:.12g}")
    simple = Fraction(number).limit_denominator(_LARGEST_DENOMINATOR)
    return next((each for each in (decimal, simple) if float(each) == number), Fraction(number))


class Clock(NamedTuple):
    """The horizon is numerator / denominator, and a grid's time is its exact share of that, rounded once.

    >>> Clock.of(0.3).time(1, 3), Clock.of(0.3, rounds_twice=True).time(1, 3)
    (0.1, 0.09999999999999999)
    """

    numerator: float
    denominator: float
    rounds_twice: bool  # as in a store of format 1

    @classmethod
    def of(cls, horizon: float, rounds_twice: bool = False) -> "Clock":
        numerator, denominator = as_meant(horizon).as_integer_ratio()
        if rounds_twice or max(numerator, denominator) > 2**45:
            return cls(horizon, 1.0, rounds_twice)
        return cls(float(numerator), float(denominator), False)

    def time(self, step: int, steps: int) -> float:
        if self.rounds_twice:
            return step * self.numerator / steps
        top, bottom = self.numerator.as_integer_ratio()
        return step * top / (steps * bottom * int(self.denominator))
