"""Lays a summary's rows out on labelled axes, for xarray."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from mcdist.analysis.rows import STATISTICS, Row, varying_keys

Labelled: TypeAlias = dict[str, tuple[tuple[str, ...], np.ndarray]]

# Cells that do not fill a product of axes leave holes. Past this, rows go along one axis instead.
_MOST_GRID_POINTS = 2_000_000


def make_grid(rows: list[Row]) -> tuple[Labelled, Labelled]:
    """The coordinates and the statistics."""
    labels: dict[str, Callable[[Row], Any]] = {
        name: lambda row, name=name: getattr(row, name)  # type: ignore[misc]
        for name in ("observable", "time", "particles", "steps")
    }
    taken = {*labels, *STATISTICS, "coupling", "checkpoints", "row"}
    dependent: dict[str, Callable[[Row], Any]] = {}
    for key in varying_keys(rows):
        if key == "coupling":
            labels[key] = lambda row: row.coupling
        elif isinstance(key, tuple):
            name = _free_name(key[0], taken)
            swept = [label for axis, label in labels.items() if axis not in ("observable", "time")][2:]
            is_new = _distinct(rows, [*swept, _parameter(key[0])]) > _distinct(rows, swept)
            (labels if is_new else dependent)[name] = _parameter(key[0])
    axes = {name: _axis(rows, label) for name, label in labels.items()}
    places: Any
    if math.prod(map(len, axes.values())) > max(_MOST_GRID_POINTS, len(rows)):
        dimensions, shape, places = ("row",), (len(rows),), slice(None)
        coordinates: Labelled = {}
        dependent = {**labels, **dependent}
    else:
        dimensions, shape = tuple(axes), tuple(map(len, axes.values()))  # type: ignore[assignment]
        places = tuple([axes[name][label(row)] for row in rows] for name, label in labels.items())
        coordinates = {name: ((name,), np.array(list(axis))) for name, axis in axes.items()}

    def spread(values: list[Any], hole: Any) -> tuple[tuple[str, ...], np.ndarray]:
        column = np.array([hole if value is None else value for value in values])
        array = np.full(shape, hole if column.dtype.kind != "U" else "", column.dtype)
        array[places] = column
        return dimensions, array

    for name, label in dependent.items():
        coordinates[name] = spread(list(map(label, rows)), 0 if name in ("particles", "steps") else math.nan)
    holes = {name: 0 if name == "runs" else math.nan for name in STATISTICS}
    return coordinates, {name: spread([getattr(row, name) for row in rows], hole) for name, hole in holes.items()}


def _parameter(name: str) -> Callable[[Row], float]:
    return lambda row: row.parameters[name]


def _distinct(rows: list[Row], labels: list[Callable[[Row], Any]]) -> int:
    return len({tuple(label(row) for label in labels) for row in rows})


def _axis(rows: list[Row], label: Callable[[Row], Any]) -> dict[Any, int]:
    values = list(dict.fromkeys(map(label, rows)))
    return {value: index for index, value in enumerate(values if isinstance(values[0], str) else sorted(values))}


def _free_name(name: str, taken: set[str]) -> str:
    """It names a folder too, so it must differ from the others in more than case."""
    while name.lower() in taken or name.startswith("__"):
        name = f"parameter_{name}"
    taken.add(name.lower())
    return name
