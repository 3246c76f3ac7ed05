"""Refuses what is wrong with walls, rates and starts before anything runs."""

from collections.abc import Sequence

import numpy as np

from mcdist.errors import InputError
from mcdist.experiment.sweep import Values
from mcdist.model.expression import evaluate, is_constant, parameter_nodes
from mcdist.model.formula_model import FormulaModel
from mcdist.model.normal_quantile import normal_quantile
from mcdist.model.step import Step

# A start that is outside more rarely than this stops the job when it happens.
_STARTS = 2**14


def check_constants(model: FormulaModel, step: Step, sweep: Sequence[Values]) -> None:
    checks = step.start_checks + [check for check in step.checks if is_constant(check.fails)]
    if not checks and not model.walls:
        return
    evenly, rng = (np.arange(_STARTS) + 0.5) / _STARTS, np.random.default_rng(0)
    draws = {draw: rng.permutation(evenly if draw.op == "uniform" else normal_quantile(evenly)) for draw in model.draws}
    for values in sweep:
        known = parameter_nodes(dict(values)) | draws
        for name, wall in model.walls.items():
            levels = [float(evaluate(level, known)) for level in wall.sides.values()]
            if not np.isfinite(levels).all() or (np.diff(levels) <= 0).any():
                shown = " and ".join(f"{level:g}" for level in levels)
                raise InputError(f"[boundaries] {name}: the walls are at {shown}. They must be finite, lower first.")
        for fails, message in checks:
            if np.any(evaluate(fails, known) > 0):
                raise InputError(message)
