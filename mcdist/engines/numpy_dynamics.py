"""Starts, moves and observes systems held in NumPy arrays, for both kinds of model."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Protocol, TypeAlias

import numpy as np

from mcdist.engines.numpy_program import Program
from mcdist.engines.simulation import Simulation
from mcdist.model.averages import average
from mcdist.model.expression import STEP_SIZE, TIME, Node, parameter_nodes
from mcdist.model.formula_model import FormulaModel
from mcdist.model.function_model import FunctionModel, call_coefficient, call_initial, coefficients
from mcdist.model.functions import Floats
from mcdist.model.schemes import SCHEMES

# One array of shape (systems, particles) for each variable.
State: TypeAlias = list[Floats]


class Noise(Protocol):
    """The random numbers of a block of runs."""

    runs: int

    def draws(self, kinds: Sequence[str]) -> list[Floats]:
        """Standard normals or uniforms for the start, each of shape (runs, particles)."""

    def starts(self, draw: Callable[[np.random.Generator, int], Floats]) -> Floats:
        """For a model of functions, which draws so many runs' starts from a generator itself."""

    def step(self) -> tuple[Floats, Floats]:
        """Standard normals: the particles' own as (noises, runs, particles), common as (noises, runs, 1)."""


class GeneratorNoise:
    def __init__(self, simulation: Simulation, rng: np.random.Generator, runs: int) -> None:
        model = simulation.definition.model
        self.rng, self.runs = rng, runs
        self._shape = (runs, simulation.cell.particles)
        self._noises, self._common_noises = model.noises, model.common_noises

    def draws(self, kinds: Sequence[str]) -> list[Floats]:
        # Uniforms lie strictly inside (0, 1), as the compiled engine's do.
        return [
            self.rng.standard_normal(self._shape)
            if kind == "normal"
            else (self.rng.integers(2**52, size=self._shape) + 0.5) * 2.0**-52
            for kind in kinds
        ]

    def starts(self, draw: Callable[[np.random.Generator, int], Floats]) -> Floats:
        return draw(self.rng, self.runs)

    def step(self) -> tuple[Floats, Floats]:
        own = self.rng.standard_normal((self._noises, *self._shape))
        return own, self.rng.standard_normal((self._common_noises, self.runs, 1))


class FormulaDynamics:
    def __init__(self, model: FormulaModel, simulation: Simulation) -> None:
        self._model, self._particles = model, simulation.cell.particles
        parameters = parameter_nodes(dict(simulation.cell.parameters))
        variables = [Node("variable", value=name) for name in model.variables]
        updates = model.updates(simulation.definition.scheme)
        moved = [updates.get(variable.value, variable) for variable in variables]
        noises = [Node("noise", value=index) for index in range(model.noises)]
        noises += [Node("common_noise", value=index) for index in range(model.common_noises)]
        self._start = Program(list(model.initial.values()), model.draws, parameters)
        self._advance = cache(lambda h: Program(moved, [TIME, *variables, *noises], {**parameters, STEP_SIZE: h}))
        self._observe = Program(list(map(average, model.observables.values())), [TIME, *variables], parameters)

    def start(self, noise: Noise) -> State:
        starts = self._start(*noise.draws([draw.op for draw in self._model.draws]))
        return [np.broadcast_to(start, (noise.runs, self._particles)).copy() for start in starts]

    def advance(self, state: State, time: float, step_size: float, own: Floats, common: Floats) -> State:
        return self._advance(step_size)(time, *state, *own, *common)

    def observe(self, state: State, time: float) -> Floats:
        averages = self._observe(time, *state)
        return np.array([np.broadcast_to(value, (len(state[0]), 1))[:, 0] for value in averages])


class FunctionDynamics:
    def __init__(self, model: FunctionModel, simulation: Simulation) -> None:
        self._model, self._particles = model, simulation.cell.particles
        self._parameters = dict(simulation.cell.parameters)
        drifts = [Node("variable", value=index) for index in range(model.dimension)]
        self._drift_time = Program([SCHEMES[simulation.definition.scheme].drift_time(drifts)], [STEP_SIZE, *drifts])

    def start(self, noise: Noise) -> State:
        start = noise.starts(lambda rng, runs: call_initial(self._model, rng, runs, self._particles, self._parameters))
        return list(np.moveaxis(start, 2, 0))

    def advance(self, state: State, time: float, step_size: float, own: Floats, common: Floats) -> State:
        x = np.stack(state, axis=2)
        drifts = np.moveaxis(call_coefficient(self._model, "drift", time, x, self._parameters), 2, 0)
        diffusion = call_coefficient(self._model, "diffusion", time, x, self._parameters) * np.sqrt(step_size)
        [drift_time] = self._drift_time(step_size, *drifts)
        moved = [variable + drift * drift_time for variable, drift in zip(state, drifts, strict=True)]
        for index, variable in enumerate(moved):
            for motion, noise in enumerate([*own, *common]):
                variable += diffusion[:, :, index, motion] * noise
        return moved

    def observe(self, state: State, time: float) -> Floats:
        x = np.stack(state, axis=2)
        names = [name for name in coefficients(self._model) if name not in ("drift", "diffusion")]
        return np.array([call_coefficient(self._model, n, time, x, self._parameters).mean(axis=1) for n in names])
