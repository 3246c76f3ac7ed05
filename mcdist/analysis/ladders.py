"""What a ladder's rungs measure, and the bias of the rungs that it leaves out."""

import math
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from mcdist.analysis.noise import Series
from mcdist.experiment.cell import Cell
from mcdist.experiment.plan import LEAST_RUNGS
from mcdist.stats.moments import Moments

Measured: TypeAlias = Mapping[Cell, Series]

# First order halves the bias on each rung. No faster decay is believed.
_FASTEST_DECAY, _SLOWEST_DECAY = 0.5, 0.9


def term(series: Series) -> Moments:
    return series.value if series.cell.coupling == "none" else series.difference


class Tail(NamedTuple):
    """The sum of the rungs that a ladder leaves out."""

    size: float
    decay: float  # from one rung to the next
    is_clear: bool  # of the noise in the last rung


def rung_mean(rung: list[Cell], measured: Measured) -> tuple[float, float]:
    """With its standard error. A difference that is only rounding counts as zero."""
    differences = [measured[cell].difference for cell in rung if not measured[cell].difference_is_zero]
    return sum(float(d.mean) for d in differences), math.hypot(*(d.standard_error for d in differences))


def tail(rungs: list[list[Cell]], measured: Measured) -> Tail:
    """Extrapolates each of the last rungs, since one alone can be small by chance or by a change of sign."""
    last = [rung_mean(rung, measured) for rung in rungs[-LEAST_RUNGS:]]
    if not last:
        return Tail(math.inf, _FASTEST_DECAY, True)
    (first_mean, first_error), (mean, error) = last[0], last[-1]
    decay = _FASTEST_DECAY
    if len(last) > 1 and abs(mean) > 2 * error:
        ratio = (abs(mean) - 2 * error) / (abs(first_mean) + 2 * first_error or abs(mean))
        decay = min(max(ratio ** (1 / (len(last) - 1)), _FASTEST_DECAY), _SLOWEST_DECAY)
    extrapolated = [(abs(m) * decay**age, e * decay**age) for age, (m, e) in enumerate(reversed(last))]
    largest, its_error = max(extrapolated)
    return Tail(largest * decay / (1 - decay), decay, largest > 3 * its_error)
