"""What an engine is asked to simulate, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from mcdist.experiment.cell import Cell
from mcdist.experiment.definition import Definition
from mcdist.model.functions import Floats


@dataclass(frozen=True)
class Simulation:
    definition: Definition
    cell: Cell

    @property
    def observation_steps(self) -> list[int]:
        return self.definition.observation_steps(self.cell.steps)

    def time(self, step: int) -> float:
        # In this order, step 25 of 50 is exactly 0.5.
        return step * self.definition.horizon / self.cell.steps

    def step_size(self, coarse: bool) -> float:
        return self.time(2 if coarse else 1)


# From a seed and a number of runs, the samples as [member, time, observable, run], with the
# observables sorted by name. A run whose state reached inf or NaN has NaN samples.
Sampler: TypeAlias = Callable[[np.random.SeedSequence, int], Floats]


def runs_at_once(particles: int) -> int:
    """How many runs the compiled engine moves together. Fewer of a large system, since few are asked for."""
    return 16 if particles <= 2**16 else 4 if particles <= 2**21 else 1


def value_and_difference(cell: Cell, samples: Floats) -> Floats:
    """The two series of a cell, as [series, time, observable, run]."""
    difference = np.zeros_like(samples[0])
    if len(cell.members) > 1:
        for member, sample in zip(cell.members, samples, strict=True):
            difference += member.sign * sample
    return np.stack([samples[0], difference])
