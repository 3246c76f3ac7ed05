"""What an estimate's levels say: the value, its error, and whether to believe it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from mcdist.analysis.allocation import credible_variance, tails
from mcdist.analysis.ladders import Measured, rung_mean, term
from mcdist.analysis.noise import Series, defined
from mcdist.analysis.rates import Point, fit_slope
from mcdist.experiment.cell import Cell
from mcdist.experiment.definition import Definition
from mcdist.experiment.plan import LADDERS, Plan
from mcdist.stats.moments import Z_95

_HIGH_KURTOSIS = 100
TELESCOPING_LIMIT = 3


@dataclass(frozen=True)
class Level:
    particles: int
    steps: int
    coupling: str
    runs: int
    mean: float  # of the value where the coupling is "none", or else of the difference
    variance: float
    kurtosis: float | None
    cost: int  # particle steps in one run
    summed: bool  # into the estimate; the others only measure the bias
    telescoping: float | None  # how far the difference is from that of the levels' values, in summed standard errors


@dataclass
class Assessment:
    """Its fields are those of an estimate's JSON."""

    observable: str
    tolerance: float
    method: str
    work: int
    estimate: float | None = None
    error_bound: float | None = None
    converged: bool = False
    bias_bound: float | None = None
    noise_bound: float | None = None
    levels: list[Level] = field(default_factory=list)
    # By ladder: on each rung, the mean, the variance and the cost are multiplied by 2 to this power.
    level_rates: dict[str, dict[str, float | None]] = field(default_factory=dict)


def assess(
    plan: Plan, measured: Measured, definition: Definition, work: int, is_finished: bool
) -> tuple[Assessment, list[str]]:
    """With the warnings that belong to it."""
    result = Assessment(plan.observable, plan.tolerance, plan.method, work)
    method = "mlmc" if plan.method == "auto" else plan.method
    plan = _measured_part(plan, measured)
    terms = plan.terms(method)
    cells = [cell for cell in dict.fromkeys([*terms, *plan.ladder_cells(method)]) if cell in measured]
    values = {(cell.particles, cell.steps): measured[cell] for cell in cells if cell in terms or method == "plain"}
    result.levels = [_level(measured[cell], cell in terms, values) for cell in cells]
    warnings = []
    if terms[0] in measured:
        result.estimate = math.fsum(term(measured[cell]).mean for cell in terms)
        base, *rungs = (term(measured[cell]) for cell in terms)
        base_error = math.sqrt(credible_variance(base, definition) / base.count)
        result.noise_bound = Z_95 * math.hypot(base_error, *(rung.standard_error for rung in rungs))
        result.bias_bound = defined(sum(tail.size for tail in tails(plan, method, measured).values()))
        if result.bias_bound is not None:
            result.error_bound = result.bias_bound + result.noise_bound
            result.converged = is_finished and not plan.obstacle and result.error_bound <= plan.tolerance
        result.level_rates = {ladder: _rates(plan.rungs(ladder), measured) for ladder in LADDERS[method]}
        warnings = list(_doubts(result, definition))
    if not result.converged:
        reason = plan.obstacle or ("the limit on runs is too low" if is_finished else "the job has not finished")
        warnings.insert(0, f"NOT CONVERGED: {reason}.")
    return result, warnings


def _measured_part(plan: Plan, measured: Measured) -> Plan:
    def depth(ladder: str) -> int:
        is_in = [all(cell in measured for cell in rung) for rung in plan.rungs(ladder)]
        return [*is_in, False].index(False)

    return replace(plan, depths={ladder: depth(ladder) for ladder in plan.depths})


def _level(series: Series, summed: bool, values: dict[tuple[int, int], Series]) -> Level:
    cell, moments = series.cell, term(series)
    is_zero = cell.coupling != "none" and series.difference_is_zero
    kurtosis = None if is_zero else defined(moments.kurtosis)
    statistics = (moments.count, float(moments.mean), float(moments.variance), kurtosis)
    return Level(cell.particles, cell.steps, cell.coupling, *statistics, cell.work, summed, _mismatch(series, values))


def _mismatch(series: Series, values: dict[tuple[int, int], Series]) -> float | None:
    """A cell's coarser copies must have the law of the cells that simulate those sizes themselves."""
    cell, value, difference = series
    others = [(m.sign, values.get((cell.particles >> m.halved, cell.steps >> m.coarse))) for m in cell.members[1:]]
    known = [(sign, other.value) for sign, other in others if other]
    if not others or len(known) < len(others):
        return None
    # A level that has not yet seen a rare event has no error bar to judge by.
    if len({bool(moments.variance) for moments in (value, *(other for _, other in known))}) > 1:
        return None
    gap = value.mean - difference.mean + sum(sign * other.mean for sign, other in known)
    error = sum(moments.standard_error for moments in (value, difference, *(other for _, other in known)))
    return float(abs(gap) / (error + series.rounding)) if gap else 0.0


def _rates(rungs: list[list[Cell]], measured: Measured) -> dict[str, float | None]:
    points: dict[str, list[Point]] = {"mean": [], "variance": [], "cost": []}
    for number, rung in enumerate(rungs):
        mean, error = rung_mean(rung, measured)
        variance = sum(float(measured[c].difference.variance) for c in rung if not measured[c].difference_is_zero)
        # Equal weights: the first rungs are the most precise, and the least typical.
        if abs(mean) > 3 * error:
            points["mean"].append(Point(2**number, abs(mean), 0))
        points["variance"].append(Point(2**number, variance, 0))
        points["cost"].append(Point(2**number, sum(cell.work for cell in rung), 0))
    return {name: fitted[0] if (fitted := fit_slope(series)) else None for name, series in points.items()}


def _doubts(result: Assessment, definition: Definition) -> Iterator[str]:
    summed = [level for level in result.levels if level.summed]
    noise = sum(level.variance / level.runs for level in summed)
    heavy = [level for level in summed if (level.kurtosis or 0) > max(_HIGH_KURTOSIS, level.runs / 20)]
    if heavy := [level for level in heavy if level.variance / level.runs > noise / 1000]:
        worst = max(heavy, key=lambda level: level.kurtosis or 0)
        yield (
            f"Warning: the kurtosis is {worst.kurtosis:.0f} at {worst.particles} particles and {worst.steps} steps. "
            "A few runs decide that variance, so the error bound is unreliable. A tighter tolerance adds runs."
        )
    if not summed[0].variance and definition.is_random:
        yield "Warning: all runs gave one value. The noise bound allows for an unseen event of size 1 only."
    if max(level.telescoping or 0 for level in result.levels) > TELESCOPING_LIMIT:
        yield (
            "Warning: the levels do not telescope, so the estimate is unreliable. Either the tails are heavy, "
            "or half of a system is not a system of half the size."
        )
