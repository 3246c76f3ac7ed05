"""Whether small systems can stand for the law: do their runs agree on it, and does the start hold a rare kind?"""

import math
from collections import deque
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mcdist.engines.nets import FIRST_COMMON, NetNoise
from mcdist.engines.numpy_engine import NumpyEngine
from mcdist.experiment.definition import Definition
from mcdist.experiment.sweep import Values
from mcdist.model.expression import evaluate, parameter_nodes, postorder
from mcdist.model.functions import COMPARISONS, Floats
from mcdist.model.normal_quantile import normal_quantile
from mcdist.probes.small_system import fixed_keys, small_system

_RUNS, _SIZES, _PAIRED_SIZES = 8, (32, 512, 8192), (16, 128, 512)
_MOST_COST = 2**27
# In standard errors of independent particles.
_SUSPICIOUS_SPREAD = 3


class LawReport(NamedTuple):
    least_particles: int | None  # from which runs come together; None if they never did
    is_constant: list[bool]  # for each variable: alike in all particles and runs
    work: int


class _OneCommonPath(NetNoise):
    def standard(self, coordinate: int, kind: str = "normal") -> Floats:
        values = super().standard(coordinate, kind)
        return values if coordinate < FIRST_COMMON else values[:1].repeat(self.runs, axis=0)


@lru_cache(maxsize=4096)
def examine_law(definition: Definition, parameters: Values, steps: int) -> LawReport:
    """Near an unstable state, each run falls to its own side, and more particles only delay that."""
    is_constant: list[bool] = []
    work, before, least = 0, None, 1
    for particles in _PAIRED_SIZES if definition.may_be_pairwise else _SIZES:
        simulation = small_system(definition, parameters, steps, particles, "none")
        if before is not None and _RUNS * simulation.cell.cost(definition.may_be_pairwise) > _MOST_COST:
            # Without two sizes to compare, the levels must show it.
            return LawReport(least if least <= _SIZES[0] else None, is_constant, work)
        work += _RUNS * simulation.cell.work
        with np.errstate(all="ignore"):
            [[state]] = deque(NumpyEngine(simulation).trajectory(_OneCommonPath(simulation, fixed_keys(_RUNS))), 1)
            x = np.array(state)
            is_constant = is_constant or [bool((each == each[0, 0]).all()) for each in x]
            spread = x.mean(axis=2).std(axis=1)
            is_wide = spread > _SUSPICIOUS_SPREAD * x.std(axis=2).mean(axis=1) / math.sqrt(particles)
            is_wide &= spread > 1e-9 * np.abs(x).max(axis=(1, 2))
            if not (is_wide if before is None else is_wide & (spread > before * (least / particles) ** 0.25)).any():
                return LawReport(least, is_constant, work)
        before, least = spread, particles
    return LawReport(None, is_constant, work)


@lru_cache(maxsize=4096)
def rarest_start(definition: Definition, parameters: Values) -> float:
    """The smallest chance among the conditions on one draw in `[initial]`, as in bernoulli(1e-5)."""
    tail = 2.0 ** -np.arange(53, 12, -1 / 8)
    edges = np.concatenate([[0], tail, np.linspace(0, 1, 4097)[1:-1], 1 - tail[::-1], [1]])
    middles, widths = ((edges[1:] + edges[:-1]) / 2).clip(2.0**-53, 1 - 2.0**-53), np.diff(edges)
    chances = [1.0]
    for node in postorder(definition.formulas.initial.values() if definition.formulas else []):
        if node.op in COMPARISONS:
            draws = [leaf for leaf in postorder([node]) if leaf.varies and not leaf.args]
            if len(draws) == 1:
                values = middles if draws[0].op == "uniform" else normal_quantile(middles)
                holds = evaluate(node, {**parameter_nodes(dict(parameters)), draws[0]: values}) == 1
                chances += [float(widths[side].sum()) or 1 for side in (holds, ~holds)]
    return min(chances)
