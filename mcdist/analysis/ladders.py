"""The cells of a multilevel estimator, and the bias that they leave.

An estimator is a base cell's value plus ladders of coupled differences. Each rung halves the step,
doubles the particles, or both. The rungs that a ladder leaves out are its share of the bias.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from mcdist.analysis.noise import Series
from mcdist.experiment.cell import Cell
from mcdist.experiment.sweep import Values
from mcdist.stats.moments import Moments

Measured: TypeAlias = Mapping[Cell, Series]

# Each method's ladders, by their coupling. The plain method climbs its ladder only to measure the bias.
LADDERS = {"plain": ("both",), "mlmc": ("both",), "mimc": ("particles", "steps", "mixed")}
# Of the tolerance. The rest is for the noise.
BIAS_SHARES = {"plain": 0.4, "mlmc": 0.3, "mimc": 0.3}

LEAST_RUNGS = 3
# A coarser grid can miss a feature of the model altogether, and then look converged.
_LEAST_FINEST = 64
# First order halves the bias on each rung. No faster decay is believed.
_FASTEST_DECAY, _SLOWEST_DECAY = 0.5, 0.9


@dataclass(frozen=True)
class Plan:
    """The planner's decisions. They are saved with every checkpoint."""

    observable: str
    parameters: Values
    tolerance: float
    method: str  # "auto" until the pilot has chosen
    limits: dict[str, int]  # the most runs, particles and steps of a cell
    particles: int  # of the base cell
    steps: int
    depths: dict[str, int]  # by ladder; empty while the base is being chosen
    obstacle: str | None = None  # why the tolerance cannot be reached

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Plan":
        return cls(**{**fields, "parameters": tuple((name, float(value)) for name, value in fields["parameters"])})

    def cell(self, particle_doublings: int, step_doublings: int, coupling: str) -> Cell:
        return Cell(self.parameters, self.steps << step_doublings, self.particles << particle_doublings, coupling)

    def rung(self, ladder: str, number: int) -> list[Cell]:
        if ladder == "mixed":
            return [self.cell(i, number + 1 - i, ladder) for i in range(1, number + 1)]
        return [self.cell(number * (ladder != "steps"), number * (ladder != "particles"), ladder)]

    def rungs(self, ladder: str) -> list[list[Cell]]:
        return [self.rung(ladder, number + 1) for number in range(self.depths.get(ladder, 0))]

    def allows(self, cell: Cell) -> bool:
        return cell.particles <= self.limits["particles"] and cell.steps <= self.limits["steps"]

    def least_depth(self, ladder: str) -> int:
        base = {"particles": self.particles, "steps": self.steps, "mixed": _LEAST_FINEST}
        wanted = math.ceil(math.log2(_LEAST_FINEST / base.get(ladder, min(self.particles, self.steps))))
        numbers = range(1, max(LEAST_RUNGS, wanted) + 1)
        return sum(all(map(self.allows, self.rung(ladder, number))) for number in numbers)

    def ladder_cells(self, method: str) -> list[Cell]:
        return [cell for ladder in LADDERS[method] for rung in self.rungs(ladder) for cell in rung]

    def terms(self, method: str) -> list[Cell]:
        """The cells whose means add up to the estimate."""
        if method == "plain":
            depth = self.depths.get("both", 0)
            return [self.cell(depth, depth, "none")]
        return [self.cell(0, 0, "none"), *self.ladder_cells(method)]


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
