"""Power laws fitted to a summary's rows."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mcdist.analysis.rows import Row, grouped
from mcdist.stats.moments import Z_95

# Closer to zero than this many precisions, a logarithm is too noisy and too biased to fit.
_LEAST_SIGNAL = 1.5


class Point(NamedTuple):
    x: float
    value: float
    precision: float


@dataclass(frozen=True)
class Rate:
    """`quantity` is proportional to `against` to the power `slope`, where the other keys are as in `row`."""

    quantity: str
    against: str
    slope: float
    precision: float
    points: int
    row: Row

    def to_json(self) -> dict[str, Any]:
        keys = ("observable", "particles", "steps", "time", "parameters")
        place = {key: None if key == self.against else getattr(self.row, key) for key in keys}
        return {**place, **{name: value for name, value in vars(self).items() if name != "row"}}


def fit_slope(points: Iterable[Point]) -> tuple[float, float, int] | None:
    """Slope, its precision and the points used, by weighted least squares on log axes.

    The interval widens when the points do not lie on a line.

    >>> slope, precision, count = fit_slope([Point(n, 3 / n, 1e-6) for n in (10, 20, 40)])
    >>> round(slope, 9), count
    (-1.0, 3)
    """
    clear = [point for point in points if abs(point.value) > _LEAST_SIGNAL * point.precision]
    if len({point.x for point in clear}) < 2 or len({point.value > 0 for point in clear}) > 1:
        return None
    x, values, precisions = np.array(clear, float).T
    x, y = np.log(x), np.log(np.abs(values))
    weights = np.maximum(precisions / Z_95 / np.abs(values), 1e-6) ** -2
    x, y = x - np.average(x, weights=weights), y - np.average(y, weights=weights)
    slope = weights @ (x * y) / (weights @ (x * x))
    misfit = weights @ (y - slope * x) ** 2 / max(1, len(clear) - 2)
    return float(slope), Z_95 * math.sqrt(max(1, misfit) / (weights @ (x * x))), len(clear)


def _error(row: Row) -> tuple[float | None, float | None]:
    return row.error if row.is_clear(row.error, row.precision) else None, row.precision


def _bias(row: Row) -> tuple[float | None, float | None]:
    # The differences fall as the bias does. Unlike it they are independent, and assume no rate.
    return None if row.antithetic_is_zero else row.antithetic_mean, row.antithetic_precision


def _antithetic_variance(row: Row) -> tuple[float | None, float | None]:
    return None if row.antithetic_is_zero else row.antithetic_variance, row.antithetic_variance_precision


_FITS: list[tuple[str, str, Callable[[Row], tuple[float | None, float | None]]]] = [
    ("error", "particles", _error),
    ("error", "steps", _error),
    ("bias", "particles", _bias),
    ("antithetic_variance", "particles", _antithetic_variance),
]


def fit_rates(rows: list[Row]) -> Iterator[Rate]:
    for quantity, against, measure in _FITS:
        for group in grouped(rows, along=against):
            measured = [(getattr(row, against), *measure(row)) for row in group]
            points = [Point(x, value, error) for x, value, error in measured if value and error is not None]
            if fitted := fit_slope(points):
                yield Rate(quantity, against, *fitted, group[0])
