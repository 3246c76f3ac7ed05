"""The rows of a summary: one for each cell, time and observable."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeAlias

from mcdist.analysis.noise import Series, defined, rounding, size
from mcdist.experiment.cell import Cell
from mcdist.experiment.definition import Definition
from mcdist.stats.moments import Moments

# From a cell, an observable and the index of a time.
References: TypeAlias = Callable[[Cell, str, int], float | None]


@dataclass
class Row:
    """Its fields are those of the JSON and CSV summaries. None is what is not defined."""

    observable: str
    particles: int
    steps: int
    time: float
    parameters: dict[str, float]
    runs: int
    mean: float | None
    variance: float | None
    precision: float | None
    reference: float | None = None
    error: float | None = None
    error_ratio: float | None = None
    antithetic_mean: float | None = None
    antithetic_variance: float | None = None
    antithetic_variance_precision: float | None = None
    antithetic_ratio: float | None = None
    bias: float | None = None
    bias_precision: float | None = None
    antithetic_precision: float | None = None
    sum: float | None = None
    sum_of_squares: float | None = None
    coupling: str = "none"

    def to_json(self) -> dict[str, Any]:
        return {**vars(self), "parameters": dict(self.parameters)}

    @property
    def keys(self) -> dict[str, Any]:
        """What tells this row from the observable's others. A parameter's name is put in a tuple."""
        parameters: dict[Any, float] = {(name,): value for name, value in self.parameters.items()}
        sizes = {"steps": self.steps, "time": self.time, "particles": self.particles}
        return {"coupling": self.coupling, **parameters, **sizes}

    @property
    def rounding(self) -> float:
        return rounding(self.mean or 0, self.variance, self.particles, self.steps)

    @property
    def antithetic_is_zero(self) -> bool:
        return size(self.antithetic_mean or 0, self.antithetic_variance) <= self.rounding

    def is_clear(self, value: float | None, precision: float | None) -> bool:
        """Whether a mean stands out from its noise, and from rounding."""
        return value is not None and precision is not None and abs(value) > max(precision, self.rounding)


FIELDS = [field.name for field in fields(Row)]
STATISTICS = FIELDS[FIELDS.index("runs") : FIELDS.index("coupling")]


def make_rows(definition: Definition, cells: Mapping[Cell, Moments], references: References) -> list[Row]:
    by_name = sorted(definition.observables)
    rows = [
        _row(Series.of(cell, moments, index, by_name.index(name)), name, time, references(cell, name, index))
        for name in definition.observables
        for index, time in enumerate(definition.times)
        for cell, moments in cells.items()
    ]
    for group in grouped(rows, along="particles"):
        by_particles = {row.particles: row for row in group}
        for row in group:
            if half := by_particles.get(row.particles // 2 if row.particles % 2 == 0 else 0):
                row.error_ratio = _ratio(half.error, row.error)
                row.antithetic_ratio = _ratio(half.antithetic_variance, row.antithetic_variance)
        for chain in doubling_chains(group):
            _fill_bias(chain)
    return rows


def grouped(rows: Iterable[Row], along: Any) -> list[list[Row]]:
    """Rows that differ in one key only."""
    groups = defaultdict(list)
    for row in rows:
        groups[row.observable, *(value for key, value in row.keys.items() if key != along)].append(row)
    return [sorted(group, key=lambda row: row.keys[along]) for group in groups.values()]


def varying_keys(rows: list[Row]) -> list[Any]:
    values = defaultdict(set)
    for row in rows:
        for key, value in row.keys.items():
            values[key].add(value)
    return [key for key in values if len(values[key]) > 1]


def doubling_chains(group: list[Row]) -> list[list[Row]]:
    """Each longest sequence N, 2N, ... of rows with antithetic differences."""
    chains: dict[float, list[Row]] = {}
    for row in group:
        if row.antithetic_mean is not None:
            chains[row.particles] = [*chains.pop(row.particles / 2, []), row]
    return [chain for chain in chains.values() if len(chain) > 1]


def _row(series: Series, observable: str, time: float, reference: float | None) -> Row:
    cell, value, difference = series
    statistics = defined(value.mean), defined(value.variance), defined(value.precision)
    row = Row(observable, cell.particles, cell.steps, time, dict(cell.parameters), value.count, *statistics)
    row.coupling, row.reference = " ".join([cell.coupling, *["net"] * cell.net, *cell.scheme.split()]), reference
    row.sum, row.sum_of_squares = defined(value.sum), defined(value.sum_of_squares)
    if reference is not None and row.mean is not None:
        row.error = defined(row.mean - reference)
    if cell.coupling == "particles":
        row.antithetic_mean, row.antithetic_precision = (
            defined(difference.mean),
            defined(difference.precision),
        )
        row.antithetic_variance = defined(difference.variance)
        row.antithetic_variance_precision = defined(difference.variance_precision)
    return row


def _ratio(numerator: float | None, denominator: float | None) -> float | None:
    return defined(numerator / denominator) if numerator is not None and denominator else None


def _fill_bias(chain: list[Row]) -> None:
    """bias(N) = -(D_2N + ... + D_M) + bias(M), and the 1/N law gives bias(M) = -D_M."""
    bias = precision = 0.0
    for row, weight in zip(reversed(chain), [2, *[1] * len(chain)], strict=False):
        mean = row.antithetic_mean or 0.0
        own_precision = math.nan if row.antithetic_precision is None else row.antithetic_precision
        row.bias, row.bias_precision = (-mean, own_precision) if weight == 2 else (bias, precision)
        row.bias_precision = defined(row.bias_precision)
        bias, precision = bias - weight * mean, math.hypot(precision, weight * own_precision)
