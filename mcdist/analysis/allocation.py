"""How many runs each level needs, and what a method would cost in all."""

import math
from itertools import pairwise

from mcdist.analysis.ladders import Measured, Tail, tail, term
from mcdist.experiment.cell import Cell
from mcdist.experiment.definition import Definition
from mcdist.experiment.plan import LADDERS, LEAST_RUNGS, Plan
from mcdist.stats.moments import Z_95, Moments

# The most of the tolerance that the bias may take.
BIAS_SHARES = {"plain": 0.4, "mlmc": 0.3, "mimc": 0.3}

LEAST_RUNS = 32
_MOST_PILOT_RUNS, _PILOT_COST = 4096, 2**23
# A variance from few runs can be far too small, so it may fall only so much from one rung to the next.
_FEW_RUNS, _STEEPEST_VARIANCE_FALL = 1000, 10
_MOST_PREDICTED_RUNGS = 60


def pilot_runs(cell: Cell, definition: Definition) -> int:
    return min(max(_PILOT_COST // cell.cost(definition.is_pairwise), LEAST_RUNS), _MOST_PILOT_RUNS)


def credible_variance(value: Moments, definition: Definition) -> float:
    """Equal samples of a random model may hide a rare event: by the rule of three, up to 3 in their count."""
    return float(value.variance) or (3 / value.count if definition.is_random else 0)


def variances(plan: Plan, method: str, measured: Measured, definition: Definition) -> dict[Cell, float]:
    """Of the method's terms and of its ladders' cells. A cell that has not run yet is guessed from its rung."""
    [first, *_] = plan.terms(method)
    stand_in = measured.get(first) or measured[plan.rungs("both")[-1][0]]
    result = {first: credible_variance(stand_in.value, definition)}
    for ladder in LADDERS[method]:
        floor = 0.0
        for rung in plan.rungs(ladder):
            for cell in rung:
                moments = term(measured[cell])
                result[cell] = max(float(moments.variance), floor if moments.count < _FEW_RUNS else 0)
            floor = min(result[cell] for cell in rung) / _STEEPEST_VARIANCE_FALL
    return result


def tails(plan: Plan, method: str, measured: Measured) -> dict[str, Tail]:
    return {ladder: tail(plan.rungs(ladder), measured) for ladder in LADDERS[method]}


def runs_for_bias(plan: Plan, method: str, variance: dict[Cell, float]) -> dict[Cell, float]:
    """Enough that noise in the last rungs is not taken for bias, and hides none that matters."""
    error = BIAS_SHARES[method] * plan.tolerance / len(LADDERS[method]) / 3
    return {
        cell: variance[cell] * len(rung) / 4**age / error / error
        for ladder in LADDERS[method]
        for age, rung in enumerate(reversed(plan.rungs(ladder)[-LEAST_RUNGS:]))
        for cell in rung
    }


def runs_for_noise(plan: Plan, method: str, variance: dict[Cell, float], is_pairwise: bool) -> dict[Cell, float]:
    """The least work that meets the noise's share: runs in proportion to sqrt(variance / cost)."""
    costs = {cell: cell.cost(is_pairwise) for cell in plan.terms(method)}
    scale = _noise_factor(plan, method) * sum(math.sqrt(variance[cell] * cost) for cell, cost in costs.items())
    return {cell: scale * math.sqrt(variance[cell] / cost) for cell, cost in costs.items()}


def _noise_factor(plan: Plan, method: str) -> float:
    factor = Z_95 / ((1 - BIAS_SHARES[method]) * plan.tolerance)
    return factor * factor


def predicted_cost(plan: Plan, method: str, measured: Measured, definition: Definition) -> float:
    """With each ladder continued, at its measured rates, until the bias fits."""
    variance, is_pairwise = variances(plan, method, measured, definition), definition.is_pairwise
    [first, *_] = plan.terms(method)
    total, overhead = math.sqrt(variance[first] * first.cost(is_pairwise)), 0.0
    budget = BIAS_SHARES[method] * plan.tolerance / len(LADDERS[method])
    for ladder, (size, decay, _) in tails(plan, method, measured).items():
        rungs = plan.rungs(ladder)
        if not rungs:
            return math.inf
        more = math.ceil(min(math.log(max(size / budget, 1)) / -math.log(decay), _MOST_PREDICTED_RUNGS))
        added = [plan.rung(ladder, len(rungs) + number + 1) for number in range(more)]
        overhead += LEAST_RUNS * sum(cell.cost(is_pairwise) for rung in rungs + added for cell in rung)
        if method == "plain":
            weights = [math.sqrt(measured[cell].value.variance * cell.cost(is_pairwise)) for [cell] in rungs]
            total *= _growth(weights) ** more
        else:
            weights = [sum(math.sqrt(variance[c] * c.cost(is_pairwise)) for c in rung) for rung in rungs]
            total += sum(weights) + sum(weights[-1] * _growth(weights) ** (k + 1) for k in range(more))
    return _noise_factor(plan, method) * total * total + overhead


def _growth(weights: list[float]) -> float:
    ratios = [after / before for before, after in pairwise(weights[-3:]) if before and after]
    return min(math.prod(ratios) ** (1 / len(ratios)), 3) if ratios else 1
