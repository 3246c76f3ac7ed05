"""Refuses what is wrong with walls, rates and starts before anything runs."""

from collections.abc import Sequence

import numpy as np

from mcdist.errors import InputError
from mcdist.experiment.sweep import Values
from mcdist.model.expression import evaluate, is_constant, leaf_values, parameter_nodes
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
    levels = [level for wall in model.walls.values() for level in wall.sides.values()]
    used = leaf_values([*levels, *(check.fails for check in checks)], "parameter")
    for values in dict.fromkeys(tuple(each for each in values if each[0] in used) for values in sweep):
        known = parameter_nodes(dict(values)) | draws
        for name, wall in model.walls.items():
            places = [float(evaluate(level, known)) for level in wall.sides.values()]
            if not np.isfinite(places).all() or (np.diff(places) <= 0).any():
                shown = " and ".join(f"{place:g}" for place in places)
                raise InputError(f"[boundaries] {name}: the walls are at {shown}. They must be finite, lower first.")
        for fails, message in checks:
            if np.any(evaluate(fails, known) > 0):
                raise InputError(message)
