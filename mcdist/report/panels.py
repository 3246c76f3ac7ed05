"""Chooses what to plot for a store. Drawing is in `figure`."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from mcdist.analysis.rates import Point
from mcdist.analysis.rows import Row, grouped, varying_keys
from mcdist.estimators.assessment import Assessment, Level, RowEstimate
from mcdist.report.document import describe, describe_values, key_name
from mcdist.report.estimate_tables import TERM_NAMES, varying_labels
from mcdist.stats.moments import Z_95

_MOST_CURVES = 6
_Measure = Callable[[Row], tuple[float | None, float | None]]


@dataclass
class Panel:
    title: str
    x_label: str
    y_label: str
    curves: dict[str, list[Point]]
    log_x: bool = False
    log_y: bool = False
    # A line of this slope on log axes, with its label.
    guide: tuple[float, str] | None = None
    references: dict[str, list[Point]] = field(default_factory=dict)
    has_bands: bool = False
    # Points to cross out.
    doubted: list[Point] = field(default_factory=list)


def run_panels(rows: list[Row], duration: float) -> list[Panel]:
    """For the rows of one observable."""
    rows = [row for row in rows if row.mean is not None]
    varying = varying_keys(rows)
    panels = list(_against_particles(rows)) if "particles" in varying else []
    if "steps" in varying:
        errors = _curves(rows, "steps", _error, x=lambda row: duration / row.steps)
        panels.append(
            Panel(_title(rows, "steps"), "step h", "|error|", errors, True, True, (1, "h"))
            if errors
            else _means(rows, "steps")
        )
    panels += [_means(rows, key) for key in varying if key == "time" or isinstance(key, tuple)]
    return panels or ([_means(rows, "particles")] if rows else [])


def _against_particles(rows: list[Row]) -> Iterator[Panel]:
    title = _title(rows, "particles")
    errors, biases = _curves(rows, "particles", _error), _curves(rows, "particles", _bias)
    if len(errors) <= 1 and len(biases) <= 1:
        sources = {"from antithetic differences": biases, "mean - reference": errors}
        curves = {label: points for label, found in sources.items() for points in found.values()}
    else:
        curves = biases or errors
    if curves:
        yield Panel(title, "particles N", "|bias|" if biases else "|error|", curves, True, True, (-1, "1/N"))
    else:
        yield _means(rows, "particles")
    if variances := _curves(rows, "particles", _variance):
        yield Panel(title, "particles N", "antithetic variance", variances, True, True, (-2, "1/N²"))


def _error(row: Row) -> tuple[float | None, float | None]:
    return abs(row.error or 0) if row.is_clear(row.error, row.precision) else None, row.precision


def _bias(row: Row) -> tuple[float | None, float | None]:
    return abs(row.bias or 0) if row.is_clear(row.bias, row.bias_precision) else None, row.bias_precision


def _variance(row: Row) -> tuple[float | None, float | None]:
    return (
        None if row.antithetic_is_zero else row.antithetic_variance or None,
        row.antithetic_variance_precision,
    )


def _means(rows: list[Row], axis: Any) -> Panel:
    means = _curves(rows, axis, lambda row: (row.mean, row.precision), least_points=1)
    references = _curves(rows, axis, lambda row: (row.reference, 0), least_points=1)
    label = {"particles": "particles N", "time": "time t"}.get(axis, key_name(axis))
    return Panel(_title(rows, axis), label, "mean", means, axis in ("particles", "steps"), references=references)


def _thinned(rows: list[Row], axis: Any) -> list[Row]:
    """While there are too many curves, keeps only the last time, the finest step, the largest N, and so on."""
    for key in ["time", "steps", "particles", *varying_keys(rows)]:
        if key != axis and len(grouped(rows, along=axis)) > _MOST_CURVES:
            last = max(row.keys[key] for row in rows)
            rows = [row for row in rows if row.keys[key] == last]
    return rows


def _title(rows: list[Row], axis: Any) -> str:
    kept = _thinned(rows, axis)
    fixed = describe(kept[0], [key for key in varying_keys(rows) if key not in varying_keys(kept) and key != axis])
    return rows[0].observable + (f" ({fixed})" if fixed else "")


def _curves(
    rows: list[Row],
    axis: Any,
    measure: _Measure,
    x: Callable[[Row], float] | None = None,
    least_points: int = 2,
) -> dict[str, list[Point]]:
    rows, curves = _thinned(rows, axis), {}
    others = [key for key in varying_keys(rows) if key != axis]
    for group in grouped(rows, along=axis):
        measured = [(x(row) if x else row.keys[axis], *measure(row)) for row in group]
        points = [Point(at, value, precision or 0) for at, value, precision in measured if value is not None]
        if len(points) >= least_points:
            curves[describe(group[0], others)] = points
    return curves


def limit_panels(rows: list[RowEstimate]) -> list[Panel]:
    """For the rows of one observable: the limit against time and against each swept parameter."""
    rows = [row for row in rows if row.error_bound is not None]
    labels = varying_labels(rows) if rows else {}
    panels = []
    for axis, column in labels.items():
        curves: dict[str, list[tuple[Point, bool]]] = {}
        # A parameter that follows from the axis would leave each curve one point.
        others = [n for n in labels if n != axis and len(set(zip(column, labels[n], strict=True))) > len(set(column))]
        for index, row in enumerate(rows):
            label = describe_values((name, labels[name][index]) for name in others)
            point = Point(column[index], row.estimate or 0, row.error_bound or 0)
            curves.setdefault(label, []).append((point, row.converged))
        stride = math.ceil(len(curves) / _MOST_CURVES)
        shown = dict(list(curves.items())[::-stride][::-1])
        points = {label: sorted(point for point, _ in curve) for label, curve in shown.items()}
        doubted = [point for curve in shown.values() for point, is_converged in curve if not is_converged]
        x_label = "time t" if axis == "t" else axis
        panels.append(Panel(rows[0].observable, x_label, "limit", points, has_bands=True, doubted=doubted))
    return panels


def level_panels(result: Assessment) -> list[Panel]:
    def panel(y_label: str, measure: Callable[[Level], tuple[float, float]]) -> Panel:
        curves: dict[str, list[Point]] = {}
        for level in sorted(result.levels, key=lambda level: level.cost):
            # A difference that is only rounding has no kurtosis.
            if level.kurtosis is not None and not level.audit and measure(level)[0] > 0:
                curves.setdefault(TERM_NAMES[level.coupling], []).append(Point(level.cost, *measure(level)))
        values = [point.value for points in curves.values() for point in points]
        spans_a_decade = max(values, default=0) > 10 * min(values, default=0)
        return Panel(result.observable, "cost of a run (particle steps)", y_label, curves, True, spans_a_decade)

    panels = [
        panel("|mean|", lambda level: (abs(level.mean), Z_95 * math.sqrt(level.variance / level.runs))),
        panel("variance", lambda level: (level.variance, 0)),
        panel("kurtosis", lambda level: (level.kurtosis or 0, 0)),
        panel("runs", lambda level: (level.runs, 0)),
    ]
    return [panel for panel in panels if panel.curves]
