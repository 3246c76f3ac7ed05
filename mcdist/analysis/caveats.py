"""What a reader of a summary's rows must be told."""

import math
from collections.abc import Iterator

from mcdist.analysis.rows import Row, doubling_chains, grouped
from mcdist.stats.moments import Z_95

_FEW_RUNS = 30
_CONTRADICTION_ERRORS, _CONTRADICTION_SHARE = 4, 0.1
_MOST_WARNINGS = 5


def caveats(rows: list[Row]) -> Iterator[str]:
    if any(row.bias is not None for row in rows):
        yield (
            "Bias is summed from the antithetic differences. Its last term, the bias at the largest N, "
            "is extrapolated by the 1/N law."
        )
    chains = (chain for group in grouped(rows, along="particles") for chain in doubling_chains(group))
    warnings = [warning for chain in chains if (warning := _contradiction(*chain[-2:]))]
    yield from warnings[:_MOST_WARNINGS]
    if len(warnings) > _MOST_WARNINGS:
        yield f"Warning: {len(warnings) - _MOST_WARNINGS} more series contradict the 1/N law."
    if any(0 < row.runs < _FEW_RUNS for row in rows):
        yield f"Warning: with fewer than {_FEW_RUNS} runs, an interval covers less than 95%. Ask for more runs."


def _contradiction(half: Row, top: Row) -> str | None:
    """The last ratio is the one that the extrapolation continues."""
    if half.antithetic_precision is None or top.antithetic_precision is None or half.antithetic_is_zero:
        return None
    before, after = half.antithetic_mean or 0.0, top.antithetic_mean or 0.0
    error = math.hypot(half.antithetic_precision, 2 * top.antithetic_precision) / Z_95
    if abs(before - 2 * after) <= max(_CONTRADICTION_ERRORS * error, _CONTRADICTION_SHARE * abs(before)):
        return None
    place = "".join(f", {name} = {value:g}" for name, value in top.parameters.items())
    return (
        f"Warning: {top.observable} contradicts the 1/N law (t = {top.time:g}, {top.steps} steps{place}). "
        f"From N = {half.particles} to {top.particles} its antithetic mean goes from {before:.3g} to {after:.3g}, "
        "and should halve. The extrapolated bias is unreliable; add larger N."
    )
