"""The cells of a multilevel estimator.

An estimator is a base cell's value plus ladders of coupled differences. Each rung halves the step,
doubles the particles, or both.
"""

import math
from dataclasses import dataclass
from typing import Any

from mcdist.experiment.cell import Cell
from mcdist.experiment.sweep import Values

# Each method's ladders, by their coupling. The plain method climbs its ladder only to measure the bias.
LADDERS = {"plain": ("both",), "mlmc": ("both",), "mimc": ("particles", "steps", "mixed")}

LEAST_RUNGS = 3
# A coarser grid can miss a feature of the model altogether, and then look converged.
_LEAST_FINEST = 64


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
