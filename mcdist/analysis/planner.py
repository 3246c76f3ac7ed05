"""Decides, round by round, which cells an estimate needs and how many runs of each.

It sees statistics and counted work only, and only after a round is complete. So its decisions are
the same for any workers, and after any interruption.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

from mcdist.analysis import allocation, base_level
from mcdist.analysis.ladders import Measured
from mcdist.experiment.cell import Cell
from mcdist.experiment.definition import Definition
from mcdist.experiment.plan import LADDERS, Plan

MOST_COST = 1e17
UNSTABLE = "the scheme blows up at every step size that was tried"

_MARGIN = 1.03
_MOST_EXPLORING_COST = 2**24

Round = tuple[Plan, dict[Cell, int]]


@dataclass(frozen=True)
class Planner:
    definition: Definition
    measured: Measured  # cells with at least two runs
    blown: Collection[Cell]

    def next_round(self, plan: Plan) -> Round:
        """The runs to reach next. With none, the estimate is finished."""
        while not plan.obstacle:
            previous, (plan, targets) = plan, self._decide(plan)
            if targets or plan == previous:
                return plan, targets
        return plan, {}

    def _decide(self, plan: Plan) -> Round:
        cells = self._cells(plan)
        if pilots := self._pilots(plan, cells):
            return plan, pilots
        steps = base_level.stable_steps(plan, cells, self.measured, self.blown)
        if steps > min(base_level.MOST_STEPS, plan.limits["steps"]):
            return replace(plan, obstacle=UNSTABLE), {}
        if steps > plan.steps:
            return replace(plan, steps=steps, depths={}), {}
        if not plan.depths:
            return self._with_base_chosen(plan), {}
        if plan.method == "auto":
            costs = {m: allocation.predicted_cost(plan, m, self.measured, self.definition) for m in LADDERS}
            return replace(plan, method=min(costs, key=costs.__getitem__)), {}
        return self._refine(plan)

    def _cells(self, plan: Plan) -> list[Cell]:
        if not plan.depths:
            return base_level.probes(plan)
        methods = list(LADDERS) if plan.method == "auto" else [plan.method]
        cells = [plan.cell(0, 0, "none"), *(cell for method in methods for cell in plan.ladder_cells(method))]
        started = [cell for method in methods for cell in plan.terms(method) if self._has_run(cell)]
        return list(dict.fromkeys(cells + started))

    def _has_run(self, cell: Cell) -> bool:
        return cell in self.measured or cell in self.blown

    def _pilots(self, plan: Plan, cells: list[Cell]) -> dict[Cell, int]:
        wanted = {cell: min(allocation.pilot_runs(cell, self.definition), plan.limits["runs"]) for cell in cells}
        return {cell: runs for cell, runs in wanted.items() if cell not in self.blown and self._runs(cell) < runs}

    def _runs(self, cell: Cell) -> int:
        return self.measured[cell].value.count if cell in self.measured else 0

    def _with_base_chosen(self, plan: Plan) -> Plan:
        cheaper = base_level.cheaper_base(plan, self.measured, self.definition.is_pairwise)
        if cheaper != plan:
            return cheaper
        plan = replace(plan, depths={name: plan.least_depth(name) for names in LADDERS.values() for name in names})
        if min(plan.depths.values()) < 2:
            return replace(plan, obstacle="the limits on particles and steps leave too few levels to measure a bias")
        return plan

    def _refine(self, plan: Plan) -> Round:
        method, is_pairwise = plan.method, self.definition.is_pairwise
        variance = allocation.variances(plan, method, self.measured, self.definition)
        tails = allocation.tails(plan, method, self.measured)
        worst = max(tails, key=lambda ladder: tails[ladder].size)
        bias = sum(tail.size for tail in tails.values())
        is_biased = bias > allocation.MOST_BIAS_SHARE * plan.tolerance
        for_bias = self._shortfall(plan, allocation.runs_for_bias(plan, method, variance))
        # Levels that disagree wildly may be unstable ones. Then a few cheap rungs more will show it.
        is_exploring = is_biased and max(cell.steps for cell in variance) <= base_level.MOST_STEPS
        is_exploring &= max(cell.cost(is_pairwise) for cell in variance) <= _MOST_EXPLORING_COST
        if not is_exploring and (obstacle := self._obstacle(plan)):
            return replace(plan, obstacle=obstacle), {}
        if is_biased and (tails[worst].is_clear or not for_bias or self._obstacle(plan)):
            if not all(map(plan.allows, plan.rung(worst, plan.depths[worst] + 1))):
                return replace(plan, obstacle="the bias needs more particles or steps than the limits allow"), {}
            return replace(plan, depths={**plan.depths, worst: plan.depths[worst] + 1}), {}
        if for_bias:
            return plan, for_bias
        if pilots := self._pilots(plan, plan.terms(method)):
            return plan, pilots
        runs = {cell: self._runs(cell) for cell in plan.terms(method)}
        allowance = allocation.noise_allowance(plan, bias)
        return plan, self._shortfall(plan, allocation.runs_for_noise(runs, variance, allowance, is_pairwise))

    def _obstacle(self, plan: Plan) -> str | None:
        if max(self.measured[cell].rounding for cell in self._cells(plan)) > plan.tolerance:
            return "the tolerance is below the rounding error of double precision"
        if allocation.predicted_cost(plan, plan.method, self.measured, self.definition) > MOST_COST:
            return f"it would take over {MOST_COST:.0e} particle steps"
        return None

    def _shortfall(self, plan: Plan, needed: dict[Cell, float]) -> dict[Cell, int]:
        return {
            cell: math.ceil(min(runs * _MARGIN, allocation.most_next_runs(self._runs(cell)), plan.limits["runs"]))
            for cell, runs in needed.items()
            if self._runs(cell) < min(runs, plan.limits["runs"])
        }
