"""Chooses an engine, and checks that a cell fits it."""

from mcdist.engines.numpy_engine import NumpyEngine
from mcdist.engines.simulation import Sampler, Simulation
from mcdist.errors import InputError, is_installed, require_extra
from mcdist.experiment import values
from mcdist.experiment.cell import Cell
from mcdist.experiment.definition import Definition
from mcdist.model.formula_model import located
from mcdist.model.function_model import variable_names

MAX_RUN_BYTES = 8 * 2**30


def choose_engine(requested: str, definition: Definition) -> str:
    with located("engine"):
        engine = values.choice(requested, ("auto", "numpy", "numba"))
    if engine == "auto":
        return "numba" if definition.formulas and is_installed("numba") else "numpy"
    if engine == "numba":
        if not definition.formulas:
            raise InputError("A model of Python functions runs on the NumPy engine. Leave out the engine.")
        require_extra("fast", "numba", "The compiled engine")
    return engine


def check_memory(definition: Definition, cell: Cell) -> None:
    model = definition.model
    # A step holds about four arrays for each variable and noise, in every coupled copy.
    needed = 8 * 4 * cell.particles * len(cell.members) * (len(variable_names(model)) + model.noises)
    if needed > MAX_RUN_BYTES:
        raise InputError(
            f"particles: one run of {cell.particles:,} particles needs about {needed / 2**30:.0f} GiB, and the "
            f"limit is {MAX_RUN_BYTES // 2**30} GiB. Use fewer particles and more runs."
        )


def make_sampler(engine: str, simulation: Simulation) -> Sampler:
    if engine == "numpy":
        return NumpyEngine(simulation).sample
    from mcdist.engines.compiled.engine import CompiledEngine

    return CompiledEngine(simulation).sample
