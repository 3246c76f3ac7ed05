"""How many runs each level needs, and what a method would cost in all."""

import math
from itertools import pairwise

from mcdist.analysis.ladders import Measured, Tail, tail, term
from mcdist.experiment.cell import Cell
from mcdist.experiment.definition import Definition
from mcdist.experiment.plan import LADDERS, LEAST_RUNGS, Plan
from mcdist.stats.moments import Z_95, Moments

# Of the tolerance. Some is kept back even where no bias shows, since its bound is measured with noise too.
_LEAST_BIAS_SHARE, MOST_BIAS_SHARE = 0.15, 0.4

LEAST_RUNS = 32
_MOST_PILOT_RUNS, _PILOT_COST = 4096, 2**23
# A variance from few runs can be far too small, so it may fall only so much from one rung to the next.
_FEW_RUNS, _STEEPEST_VARIANCE_FALL = 1000, 10
_MOST_PREDICTED_RUNGS = 60


def pilot_runs(cell: Cell, definition: Definition) -> int:
    return min(max(_PILOT_COST // cell.cost(definition.is_pairwise), LEAST_RUNS), _MOST_PILOT_RUNS)


def most_next_runs(runs: int) -> int:
    """An early variance must not commit the job to a vast round."""
    return runs * (4 if runs < _FEW_RUNS else 16)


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
    error = MOST_BIAS_SHARE * plan.tolerance / len(LADDERS[method]) / 3
    return {
        cell: variance[cell] * len(rung) / 4**age / error / error
        for ladder in LADDERS[method]
        for age, rung in enumerate(reversed(plan.rungs(ladder)[-LEAST_RUNGS:]))
        for cell in rung
    }


def noise_allowance(plan: Plan, bias: float) -> float:
    """The standard error that the bias leaves room for."""
    return (plan.tolerance - max(bias, _LEAST_BIAS_SHARE * plan.tolerance)) / Z_95


def runs_for_noise(
    runs: dict[Cell, int], variance: dict[Cell, float], allowance: float, is_pairwise: bool
) -> dict[Cell, float]:
    """The least further work that meets the allowance: runs in proportion to sqrt(variance / cost).

    A term that already has more, from its pilot or for the bias, leaves more of the allowance to the others.
    """
    relative = {cell: variance[cell] / allowance / allowance for cell in runs}
    short = {cell: cell.cost(is_pairwise) for cell in runs}
    while True:
        left = 1 - sum(relative[cell] / count for cell, count in runs.items() if cell not in short)
        scale = sum(math.sqrt(relative[cell] * cost) for cell, cost in short.items()) / left if short else 0
        needed = {cell: scale * math.sqrt(relative[cell] / cost) for cell, cost in short.items()}
        if all(needed[cell] > runs[cell] for cell in short):
            return needed
        short = {cell: cost for cell, cost in short.items() if needed[cell] > runs[cell]}


def predicted_cost(plan: Plan, method: str, measured: Measured, definition: Definition) -> float:
    """With each ladder continued, at its measured rates, until the bias fits."""
    variance, is_pairwise = variances(plan, method, measured, definition), definition.is_pairwise
    [first, *_] = plan.terms(method)
    total, overhead = math.sqrt(variance[first] * first.cost(is_pairwise)), 0.0
    budget = MOST_BIAS_SHARE * plan.tolerance / len(LADDERS[method])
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
    total /= noise_allowance(plan, MOST_BIAS_SHARE * plan.tolerance)
    return total * total + overhead


def _growth(weights: list[float]) -> float:
    ratios = [after / before for before, after in pairwise(weights[-3:]) if before and after]
    return min(math.prod(ratios) ** (1 / len(ratios)), 3) if ratios else 1
