"""Lays a summary's rows out on labelled axes, for xarray."""

import math
from typing import Any, TypeAlias

import numpy as np

from mcdist.analysis.rows import STATISTICS, Row, varying_keys

Labelled: TypeAlias = dict[str, tuple[tuple[str, ...], np.ndarray]]
Columns: TypeAlias = dict[str, list[Any]]

_AXES = ("observable", "time", "particles", "steps")
# Cells that do not fill a product of axes leave holes. Past this, rows go along one axis instead.
_MOST_GRID_POINTS = 2_000_000


def make_grid(rows: list[Row], swept: list[str]) -> tuple[Labelled, Labelled]:
    """The coordinates and the statistics."""
    labels, dependent = _labels(rows, swept)
    axes = {name: _axis(column) for name, column in labels.items()}
    if math.prod(map(len, axes.values())) > _MOST_GRID_POINTS:
        labels, dependent = {"row": list(range(len(rows)))}, {**labels, **dependent}
        axes = {"row": _axis(labels["row"])}
    places = tuple([axes[name][label] for label in column] for name, column in labels.items())

    def spread(column: list[Any]) -> tuple[tuple[str, ...], np.ndarray]:
        values = np.array([math.nan if value is None else value for value in column])
        array = np.zeros(tuple(map(len, axes.values())), values.dtype)
        if values.dtype.kind == "f":
            array.fill(math.nan)
        array[places] = values
        return tuple(axes), array

    coordinates: Labelled = {name: ((name,), np.array(list(axis))) for name, axis in axes.items()}
    coordinates |= {name: spread(column) for name, column in dependent.items()}
    return coordinates, {name: spread([getattr(row, name) for row in rows]) for name in STATISTICS}


def _labels(rows: list[Row], swept: list[str]) -> tuple[Columns, Columns]:
    """What spans an axis, and the parameters that only follow from others."""
    varying = varying_keys(rows)
    labels = {name: [getattr(row, name) for row in rows] for name in (*_AXES, "coupling") if name in (*_AXES, *varying)}
    taken = {*_AXES, *STATISTICS, "coupling", "checkpoints", "row"}
    free: Columns = {}
    dependent: Columns = {}
    for [name] in sorted((key for key in varying if isinstance(key, tuple)), key=lambda key: key[0] not in swept):
        column = [row.parameters[name] for row in rows]
        is_free = not free or _distinct(*free.values(), column) > _distinct(*free.values())
        (free if is_free else dependent)[_unused_name(name, taken)] = column
    return labels | free, dependent


def _distinct(*columns: list[Any]) -> int:
    return len(set(zip(*columns, strict=True)))


def _axis(column: list[Any]) -> dict[Any, int]:
    values = list(dict.fromkeys(column))
    return {value: index for index, value in enumerate(values if isinstance(values[0], str) else sorted(values))}


def _unused_name(name: str, taken: set[str]) -> str:
    """It names a folder too, so it must differ from the others in more than case."""
    while name.lower() in taken or name.startswith("__"):
        name = f"parameter_{name}"
    taken.add(name.lower())
    return name
