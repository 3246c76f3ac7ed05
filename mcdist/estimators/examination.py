"""Asks the probes what a row needs, before any level runs."""

import math
from functools import lru_cache

from mcdist.estimators.plan import LEAST_FINEST, LEAST_RUNGS, Findings, Plan
from mcdist.experiment.definition import Definition
from mcdist.experiment.settings import MAX_STEPS
from mcdist.experiment.sweep import Values
from mcdist.model.expression import Node, evaluate, leaf_values, parameter_nodes, postorder
from mcdist.model.function_model import variable_names
from mcdist.model.functions import COMPARISONS
from mcdist.probes.forcing import MOST_ALIGNED_STEPS, forcing_of
from mcdist.probes.law import examine_law, rarest_start
from mcdist.probes.step_size import examine_step
from mcdist.probes.tails import examine_tails

_MOST_NEEDED_STEPS, _MOST_PROBED_STEPS = 2**18, 2**14
_MOST_DEFECT = 0.15
_ROUGH = frozenset({*COMPARISONS, "min", "max", "where", "sign", "floor", "ceil"})
_SMALLEST_TOLERANCE = 1e-140
_UNSETTLED = (
    "runs do not come together as the particles grow, so the law is near an unstable state, which every finite "
    "system leaves by chance. Try a shorter horizon, or a start off the symmetry"
)


def examine(plan: Plan, definition: Definition, time_unit: int) -> Findings:
    jump_unit = forcing_of(definition, plan.parameters).unit
    unit = math.lcm(time_unit, jump_unit or 1)
    is_aligned = jump_unit is not None and unit <= max(
        time_unit, min(MOST_ALIGNED_STEPS, plan.limits["steps"] >> LEAST_RUNGS)
    )
    unit = unit if is_aligned else time_unit
    steps, objection, work = _least_steps(definition, plan.parameters, unit, plan.limits["steps"])
    if plan.absolute and not plan.relative and plan.absolute < _SMALLEST_TOLERANCE and definition.is_random:
        objection = "variances this small are lost in double precision. Choose larger units"
    half = max(steps // 2, unit)
    resolving = min(half * examine_step(definition, plan.parameters, half).stiffness, MAX_STEPS)
    shared = {"unit": unit, "has_stray_jumps": not is_aligned, "least_steps": steps, "resolving_steps": resolving}
    if not definition.is_random or steps > _MOST_PROBED_STEPS:
        return Findings(**shared, event_size=float(definition.is_random), objection=objection, work=work)  # type: ignore[arg-type]
    law = examine_law(definition, plan.parameters, steps)
    tails = examine_tails(definition, plan.parameters, steps, plan.time_index)
    index, rarest = sorted(definition.observables).index(plan.observable), rarest_start(definition, plan.parameters)
    event_size: float | None = float(tails.largest[index]) or None
    used, is_rough = set(variable_names(definition.model)), True
    if model := definition.formulas:
        observable = model.observables[plan.observable]
        used = set(leaf_values([observable], "variable"))
        event_size = _bound(observable, plan.parameters) or event_size
        is_exact = not any(node.op in ("variable", "time") for node in postorder(model.dynamics))
        is_rough = not is_exact and any(n.op in _ROUGH and n.varies for n in postorder([observable, *model.dynamics]))
        is_rough |= bool(model.jumps or model.walls)
        if definition.times[plan.time_index] == definition.start_time and not any(
            model.initial[name].varies for name in used
        ):
            used = set()
    moving = {
        name
        for name, is_constant in zip(variable_names(definition.model), law.is_constant, strict=True)
        if not is_constant
    }
    if not used or (not used & moving and not tails.largest[index] and rarest > 0.01 and not is_rough):
        event_size = 0
    return Findings(
        **shared,  # type: ignore[arg-type]
        least_particles=law.least_particles or 1,
        rarest_start=rarest,
        tails=[masses[index].tolist() for masses in (tails.values, tails.differences, tails.common)],
        event_size=event_size,
        is_rough=is_rough,
        objection=objection or (_UNSETTLED if law.least_particles is None and used else None),
        work=work + law.work + tails.work,
    )


@lru_cache(maxsize=16)
def _least_steps(definition: Definition, parameters: Values, unit: int, most: int) -> tuple[int, str | None, int]:
    """Twice those of a grid that the probes find no fault with, or else an objection. With the work."""
    first, work = unit, 0
    while 2 * first < LEAST_FINEST and 4 * first <= most:
        first *= 2
    steps = first
    while True:
        if forcing_of(definition, parameters).defect(steps) > _MOST_DEFECT:
            faults, factor = ["the grid cannot resolve how the equation depends on t. Smooth or widen that term"], 2
        else:
            faults, _, more = examine_step(definition, parameters, steps)
            work, factor = work + more, 2 if steps < 1024 else 4
        if not faults:
            return 2 * steps, None, work
        if 2 * steps > min(most // 2, max(_MOST_NEEDED_STEPS, first)):
            return 2 * first, f"even with {steps:,} steps, {faults[0]}", work
        steps *= factor if factor * steps <= min(most // 2, _MOST_NEEDED_STEPS) else 2


def _bound(root: Node, parameters: Values) -> float | None:
    """On the size of an expression, where its form gives one."""
    bounds: dict[Node, float] = {}
    for node in postorder([root]):
        args = [bounds[arg] for arg in node.args]
        if node.op in (*COMPARISONS, "sign", "sin", "cos", "tanh", "rank"):
            bounds[node] = 1
        elif node.op in ("number", "parameter"):
            bounds[node] = abs(float(evaluate(node, parameter_nodes(dict(parameters)))))
        elif node.op in ("+", "-", "negate", "mean", "abs"):
            bounds[node] = sum(args)
        else:
            bounds[node] = math.prod(args) if node.op == "*" else max(args[1:]) if node.op == "where" else math.inf
    return bounds[root] if math.isfinite(bounds[root]) else None
