"""The result and the level table of an estimate."""

from mcdist.analysis.assessment import TELESCOPING_LIMIT, Assessment, Level
from mcdist.report.document import Block, Table
from mcdist.report.numbers import MISSING, brief, rounded

TERM_NAMES = {"none": "value", "particles": "dN", "steps": "dh", "both": "dN+dh", "mixed": "dN*dh"}
_LEGEND = "Terms are differences in particles (dN), in steps (dh), in both at once (dN+dh), or mixed (dN*dh)."


def estimate_lead(result: Assessment) -> list[str]:
    if result.estimate is None or result.error_bound is None:
        return [f"{result.observable}: no estimate yet"]
    verdict = "converged" if result.converged else "NOT CONVERGED"
    return [
        f"{result.observable} = {rounded(result.estimate, result.error_bound)} +/- {brief(result.error_bound)} "
        f"at 95% confidence ({verdict}; tolerance {result.tolerance:g})",
        f"error bound = bias {brief(result.bias_bound)} + noise {brief(result.noise_bound)}",
        f"method {result.method}, work {result.work:.3g} particle steps",
    ]


def level_blocks(result: Assessment) -> list[Block]:
    levels = result.levels
    if not levels:
        return []
    columns = [
        ("term", [_kind(level) for level in levels]),
        ("N", [str(level.particles) for level in levels]),
        ("steps", [str(level.steps) for level in levels]),
        ("mean", [brief(level.mean, 4) for level in levels]),
        ("variance", [brief(level.variance, 3) for level in levels]),
        ("kurtosis", [MISSING if level.kurtosis is None else f"{level.kurtosis:.1f}" for level in levels]),
        ("cost", [brief(level.cost) for level in levels]),
        ("runs", [f"{level.runs:,}" for level in levels]),
    ]
    remarks = [_LEGEND]
    if not all(level.summed for level in levels):
        remarks.append("Terms in brackets only measure the bias.")
    for ladder, rates in result.level_rates.items():
        fitted = [f"{name} 2^{slope:.2f}" for name, slope in rates.items() if slope is not None]
        if fitted:
            remarks.append(f"fitted rates of {TERM_NAMES[ladder]}, per level: {', '.join(fitted)}")
    if gaps := [level.telescoping for level in levels if level.telescoping is not None]:
        remarks.append(
            f"telescoping check: largest gap {max(gaps):.1f} standard errors (up to {TELESCOPING_LIMIT} is fine)"
        )
    return [Block("levels", [Table("cost is in particle steps per run", columns, remarks)])]


def _kind(level: Level) -> str:
    return TERM_NAMES[level.coupling] if level.summed else f"({TERM_NAMES[level.coupling]})"
