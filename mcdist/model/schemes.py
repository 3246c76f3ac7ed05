"""Time-stepping schemes. Each says how far the drift moves a particle in one step.

The noise term is Euler-Maruyama's in all of them, and averages are taken at the start of a step.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

from mcdist.model.expression import ONE, STEP_SIZE, Node, apply


class Scheme(NamedTuple):
    weak_order: int
    # From the drift of every variable, the time for which that drift acts.
    drift_time: Callable[[Sequence[Node]], Node]


def _euler(_: Sequence[Node]) -> Node:
    """x + b h + sigma dW. Converges to the Ito solution when the coefficients are Lipschitz."""
    return STEP_SIZE


def _tamed(drifts: Sequence[Node]) -> Node:
    """x + b h / (1 + h |b|) + sigma dW. Converges also for one-sided Lipschitz drifts like -x^3."""
    if len(drifts) == 1:
        norm = apply("abs", drifts[0])
    else:
        norm = apply("sqrt", reduce(Node.__add__, (drift * drift for drift in drifts)))
    return STEP_SIZE / (ONE + STEP_SIZE * norm)


SCHEMES = {"euler": Scheme(1, _euler), "tamed": Scheme(1, _tamed)}
