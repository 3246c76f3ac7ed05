"""The particles' whole paths, for looking at a model."""

from collections.abc import Iterator, Mapping

import numpy as np

from mcdist.engines.numpy_dynamics import GeneratorNoise
from mcdist.engines.numpy_engine import NumpyEngine
from mcdist.engines.selection import MAX_RUN_BYTES
from mcdist.engines.simulation import Simulation
from mcdist.errors import InputError, log
from mcdist.model.function_model import variable_names
from mcdist.model.functions import Floats


class Paths(Mapping[str, Floats]):
    """`paths["x"]` has the shape (runs, times, particles), and `paths.times` is the time grid."""

    def __init__(self, times: Floats, variables: Mapping[str, Floats]) -> None:
        self.times, self._variables = times, variables

    def __getitem__(self, variable: str) -> Floats:
        return self._variables[variable]

    def __iter__(self) -> Iterator[str]:
        return iter(self._variables)

    def __len__(self) -> int:
        return len(self._variables)

    def __repr__(self) -> str:
        runs, times, particles = next(iter(self.values())).shape
        return f"<Paths of {', '.join(self)}: {runs} runs, {times} times, {particles} particles>"


def simulate_paths(simulation: Simulation, runs: int) -> Paths:
    cell, names = simulation.cell, variable_names(simulation.definition.model)
    shape = (len(names), runs, cell.steps + 1, cell.particles)
    if (size := 8 * np.prod(shape, dtype=float)) > MAX_RUN_BYTES / 2:
        raise InputError(f"These paths would take {size / 2**30:.0f} GiB. Ask for fewer runs, particles or steps.")
    paths, times = np.empty(shape), np.array([simulation.time(step) for step in range(cell.steps + 1)])
    noise = GeneratorNoise(simulation, np.random.default_rng(simulation.definition.seed), runs)
    with np.errstate(all="ignore"):
        for step, [state] in enumerate(NumpyEngine(simulation, is_checked=True).trajectory(noise)):
            paths[:, :, step] = state
    is_finite = np.isfinite(paths).all(axis=(0, 1, 3))
    if not is_finite.all():
        log.warning(f"The paths reach inf or NaN at t = {times[is_finite.argmin()]:g}. A job would stop there.")
    return Paths(times, dict(zip(names, paths, strict=True)))
