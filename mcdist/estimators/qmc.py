"""Multilevel quasi-Monte Carlo with Richardson extrapolation.

The particles of a run are a scrambled net, so its empirical measure is far closer to the law than that of
independent ones (Ben Rached, Haji-Ali, Tempone and Wilkosz, arXiv:2409.09821). The estimate is one level's value
plus weighted differences in the step (Lemaire and Pagès), each on a net of the size that it needs. A short ladder
of half systems bounds the particle bias of the smallest net.
"""

import math
from collections import defaultdict
from dataclasses import replace
from functools import cached_property

from mcdist.analysis.noise import Series
from mcdist.estimators import allocation, base_level
from mcdist.estimators.extrapolation import (
    Remainder,
    combined,
    level_weights,
    noisy_remainder,
    remainder_of,
    remainders,
)
from mcdist.estimators.ladders import not_falling
from mcdist.estimators.method import (
    BELOW_ROUNDING,
    BEYOND_LIMITS,
    MOST_COST,
    TOO_COSTLY,
    TOO_FEW_LEVELS,
    Evidence,
    Reading,
    Round,
)
from mcdist.estimators.net_terms import SCRAMBLES, NetTerm, gains, measurement
from mcdist.estimators.plan import LEAST_RUNGS, Plan
from mcdist.experiment.cell import Cell
from mcdist.stats.moments import Z_95, student

_FIRST_PARTICLES, _PILOT_PARTICLES = 16, 256
# Of the tolerance.
_PARTICLE_SHARE, _BIAS_SHARE, _SMALL_SHARE = 0.3, 0.55, 0.15
# The particle bias is measured at one step size, and stands for all.
_PARTICLE_SAFETY = 1.5
_FASTEST_PARTICLE_DECAY = 0.35
_CHEAP = 2**30
_WILD_RATIO = 3000
_WINDOW_FOR_STRAY_JUMPS = 6


class Qmc:
    def read(self, plan: Plan, evidence: Evidence) -> Reading | None:
        ladder = _Ladder(plan, evidence)
        if not ladder.rungs or not (base := ladder.value_at(plan.base) or ladder.value_at(0)):
            return None
        terms = ladder.weighted(base)
        particles = ladder.particle_remainder
        cells = [each.series.cell for each in (base, *ladder.rungs)]
        halves = [cell for cell in ladder.particle_cells if cell in evidence.measured]
        return Reading(
            {each.series.cell: weight for weight, each in terms},
            cells + halves,
            math.fsum(weight * each.measurement.mean for weight, each in terms),
            student(Z_95, _degrees_of_freedom(terms)) * _standard_error(terms),
            ladder.remainder.size + ladder.particle_bias + _rounding(terms),
            ladder.remainder.is_falling and (not particles or particles.is_falling),
            {"steps": [[cell] for cell in cells[1:]], **({"particles": [[c] for c in halves]} if halves else {})},
            ladder.remainder.orders,
        )

    def advance(self, plan: Plan, evidence: Evidence) -> Round:
        if not plan.depths:
            return self._begun(plan, evidence), {}
        blown = [cell for cell in evidence.blown if cell.net]
        steps = max((cell.steps * (1 if cell.coupling == "steps" else 2) for cell in blown), default=0)
        if (stable := base_level.stabilised(plan, steps)) != plan:
            return stable, {}
        ladder = _Ladder(plan, evidence)
        if pilots := evidence.shortfall(plan, ladder.pilots()):
            return plan, pilots
        if ladder.rungs[-1].series.rounding > plan.tolerance / 2 and ladder.remainder.is_falling:
            return plan.blocked(BELOW_ROUNDING), {}
        return self._for_particles(ladder) or self._for_steps(ladder) or self._for_noise(ladder)

    def finest(self, plan: Plan) -> tuple[int, int]:
        return plan.particles, plan.steps << plan.depths["steps"]

    def deepened(self, plan: Plan, size: str, least: int) -> Plan:
        now = self.finest(plan)[size == "steps"]
        doublings = max(1, math.ceil(math.log2(max(min(least, plan.limits[size] // 2 + 1), 1) / now)))
        if now << doublings > plan.limits[size]:
            return plan.blocked(BEYOND_LIMITS)
        if size == "particles":
            return replace(plan, particles=now << doublings, audits=())
        return replace(plan, depths={"steps": plan.depths["steps"] + doublings}, audits=())

    def expected(self, plan: Plan, evidence: Evidence, reading: Reading, steps: int) -> float:
        rungs = [each.measurement for each in _Ladder(plan, evidence).rungs]
        at_steps, at_limit = (
            level_weights(reading.orders, len(rungs), 0, r) for r in (self.finest(plan)[1] / steps, 0)
        )
        return reading.estimate + combined(at_steps - at_limit, rungs).mean

    def predicted_cost(self, plan: Plan, evidence: Evidence) -> float:
        """Of the noise that is still to be removed on the present levels."""
        ladder = _Ladder(plan, evidence)
        return min(map(ladder.cost_from, range(len(ladder.rungs) + 1)))

    def _begun(self, plan: Plan, evidence: Evidence) -> Plan:
        wanted = max(plan.particles, _FIRST_PARTICLES, 4 * plan.known.least_particles)
        particles = min(wanted if evidence.definition.is_random else 1, 1 << plan.limits["particles"].bit_length() - 1)
        plan = replace(plan, particles=particles, steps=plan.steps or plan.first_steps(), base=0)
        depth = max(LEAST_RUNGS, math.ceil(math.log2(plan.known.least_steps / plan.steps)))
        depth = min(depth, (plan.limits["steps"] // plan.steps).bit_length() - 1)
        if depth < 2 or (particles < 8 and _has_particle_bias(evidence)):
            return plan.blocked(TOO_FEW_LEVELS)
        return replace(plan, depths={"steps": depth})

    def _for_particles(self, ladder: "_Ladder") -> Round | None:
        plan, remainder = ladder.plan, ladder.particle_remainder
        budget = _PARTICLE_SHARE * plan.tolerance
        excess = ladder.particle_bias / budget
        if not remainder or (remainder.is_falling and excess <= 1):
            return None
        cost = SCRAMBLES * 4 * ladder.evidence.cost(ladder.particle_cells[-1])
        if not remainder.is_falling and (reason := not_falling("particles", cost)):
            return plan.blocked(reason), {}
        if 2 * plan.particles > plan.limits["particles"] and remainder.is_falling and excess <= 2:
            return None
        factor = min(math.sqrt((abs(remainder.last.mean) + remainder.last.error) / budget), 8, _CHEAP / cost)
        return self.deepened(plan, "particles", math.ceil(plan.particles * factor)), {}

    def _for_steps(self, ladder: "_Ladder") -> Round | None:
        plan, remainder, evidence = ladder.plan, ladder.remainder, ladder.evidence
        if not remainder.is_falling:
            reason = not_falling("steps", 2 * SCRAMBLES * evidence.cost(ladder.pilot(len(ladder.rungs), "steps")))
            return plan.blocked(reason) if reason else self.deepened(plan, "steps", 0), {}
        if remainder.size + ladder.particle_bias <= _BIAS_SHARE * plan.tolerance:
            return None
        if self.predicted_cost(plan, evidence) > MOST_COST and abs(remainder.last.mean) < 1e6 * remainder.last.error:
            return plan.blocked(TOO_COSTLY), {}
        is_nearly_small = remainder.size < (_BIAS_SHARE - _SMALL_SHARE / 2) * plan.tolerance
        if is_nearly_small and 2 * plan.particles <= ladder.rungs[-1].series.cell.particles:
            return self.deepened(plan, "particles", 0), {}
        # Noise hides the next order, and passes for bias. So a finer level waits until the last ones are sharp.
        if not ladder.is_wild and (targets := evidence.shortfall(plan, ladder.sharper())):
            return plan, targets
        return self.deepened(plan, "steps", 0), {}

    def _for_noise(self, ladder: "_Ladder") -> Round:
        plan, evidence = ladder.plan, ladder.evidence
        costs = [ladder.cost_from(level) for level in range(len(ladder.rungs) + 1)]
        if min(costs) > MOST_COST:
            return plan.blocked(TOO_COSTLY), {}
        if costs[plan.base] > 1.3 * min(costs):
            return replace(plan, base=costs.index(min(costs))), {}
        base = ladder.value_at(plan.base)
        assert base
        terms = ladder.weighted(base)
        wanted: dict[Cell, float] = {}
        for gain, (_, each) in zip(gains(terms, ladder.allowance(terms)), terms, strict=True):
            wanted |= each.sharpened(gain) if gain > 1 else {}
        return plan, evidence.shortfall(plan, wanted)

    def with_draws(self, plan: Plan, evidence: Evidence, draws: dict[Cell, float]) -> dict[Cell, float]:
        ladder = _Ladder(plan, evidence)
        wanted: dict[Cell, float] = {}
        for cell, count in draws.items():
            each = None if cell.coupling == "particles" else ladder.term(cell.steps, cell.coupling)
            wanted |= each.with_draws(count) if each else {cell: count / cell.particles}
        return wanted


class _Ladder:
    """A plan's levels, as far as they have been measured."""

    def __init__(self, plan: Plan, evidence: Evidence) -> None:
        self.plan, self.evidence = plan, evidence
        self._runs = SCRAMBLES if evidence.definition.is_random else 2
        self._histories: dict[tuple[int, str], list[Series]] = defaultdict(list)
        for cell, series in sorted(evidence.measured.items(), key=lambda item: item[0].particles):
            if cell.net and plan.allows(cell) and series.value.count >= min(self._runs, plan.limits["runs"]):
                self._histories[cell.steps, cell.coupling].append(series)
        self.rungs: list[NetTerm] = []
        while len(self.rungs) < plan.depths.get("steps", 0):
            if not (rung := self.term(plan.steps << len(self.rungs) + 1, "steps")):
                break
            self.rungs.append(rung)
        steps = plan.steps << max(plan.depths.get("steps", 0) - 1, 0)
        sizes = [plan.particles >> halvings for halvings in (2, 1, 0)] * _has_particle_bias(evidence)
        self.particle_cells = [Cell(plan.parameters, steps, size, "particles", net=True) for size in sizes]

    def term(self, steps: int, coupling: str) -> NetTerm | None:
        history = self._histories[steps, coupling]
        return NetTerm(self.plan, self.evidence, history) if history else None

    def value_at(self, level: int) -> NetTerm | None:
        return self.term(self.plan.steps << level, "none") if level <= len(self.rungs) else None

    def pilot(self, level: int, coupling: str) -> Cell:
        plan, definition = self.plan, self.evidence.definition
        steps, particles = plan.steps << level, plan.particles
        if definition.is_random and not definition.may_be_pairwise and not definition.has_common_noise:
            while (
                particles < _PILOT_PARTICLES and 2 * particles <= plan.limits["particles"] and particles * steps < 2**15
            ):
                particles *= 2
        return Cell(plan.parameters, steps, particles, coupling, net=True)

    def pilots(self) -> dict[Cell, float]:
        plan = self.plan
        cells = [self.pilot(level + 1, "steps") for level in range(plan.depths["steps"])]
        cells += [self.pilot(0, "none"), self.pilot(plan.base, "none")]
        known = {
            key for key, history in self._histories.items() if history and history[-1].cell.particles >= plan.particles
        }
        missing = [cell for cell in cells if (cell.steps, cell.coupling) not in known]
        return dict.fromkeys(self.particle_cells + missing, self._runs)

    @cached_property
    def remainder(self) -> Remainder:
        """Extrapolation adds noise, so it goes no further than the tolerance asks."""
        plan, rungs = self.plan, [each.measurement for each in self.rungs]
        if plan.known.has_stray_jumps:
            return remainder_of(rungs, plan.tolerance, _WINDOW_FOR_STRAY_JUMPS, self.evidence.fastest_decay)
        if plan.steps << len(rungs) < plan.known.resolving_steps:
            return remainder_of(rungs, plan.tolerance, fastest=self.evidence.fastest_decay)
        return min(
            remainders(rungs, plan.tolerance, self.evidence.weak_order),
            key=lambda each: (not each.is_falling, max(each.size, _SMALL_SHARE * plan.tolerance), len(each.orders)),
        )

    @cached_property
    def particle_remainder(self) -> Remainder | None:
        measured = self.evidence.measured
        halves = [measurement(measured[c], self.plan, self.evidence) for c in self.particle_cells if c in measured]
        return noisy_remainder(halves, self.plan.tolerance, _FASTEST_PARTICLE_DECAY) if halves else None

    @property
    def particle_bias(self) -> float:
        if not self.particle_cells:
            return 0
        return _PARTICLE_SAFETY * self.particle_remainder.size if self.particle_remainder else math.inf

    @property
    def is_wild(self) -> bool:
        """Whether the last rungs still hold one that is barely stable. No work makes such a one sharp."""
        first, *_, last = (each.history[0] for each in self.rungs[-LEAST_RUNGS:])
        variances = [float(series.difference.variance) * series.cell.particles for series in (first, last)]
        return variances[0] > _WILD_RATIO * variances[1] > 0

    def sharper(self) -> dict[Cell, float]:
        """The runs to reach next, for the last differences to be small or to be known to a tenth."""
        rungs, wanted = [each.measurement for each in self.rungs], [1.0] * len(self.rungs)
        # If a finer level is sure to come, no rung is made sharper than the sum will need it.
        floor = self.plan.tolerance / (4 if abs(self.remainder.last.mean) > 2 * self.remainder.last.error else 16)
        for age, weights in enumerate(self.remainder.combinations[::-1]):
            mean, error = combined(weights, rungs)
            excess = error / max(_SMALL_SHARE * self.plan.tolerance * 2**age, abs(mean) / 11)
            parts = [abs(weight) * rung.error for weight, rung in zip(weights, rungs, strict=True)]
            for index, part in enumerate(parts):
                if part > max(parts) / 2 and (factor := min(excess, rungs[index].error / floor, 7)) > 1:
                    wanted[index] = max(wanted[index], 1.5 * factor**2)
        blurred = [(gain, each) for gain, each in zip(wanted, self.rungs, strict=True) if gain > 1]
        return {cell: runs for gain, each in blurred for cell, runs in each.sharpened(gain).items()}

    def weighted(self, base: NetTerm) -> list[tuple[float, NetTerm]]:
        level = (base.series.cell.steps // self.plan.steps).bit_length() - 1
        weights = level_weights(self.remainder.orders, len(self.rungs), level)
        return [(1, base), *((float(w), each) for w, each in zip(weights, self.rungs, strict=True) if w)]

    def allowance(self, terms: list[tuple[float, NetTerm]]) -> float:
        """With a margin where few runs decide the variance, since the job stops as soon as that looks small."""
        freedom = _degrees_of_freedom(terms)
        bias = min(self.remainder.size + self.particle_bias + _rounding(terms), 0.9 * self.plan.tolerance)
        margin = student(Z_95, freedom) / Z_95 * (1 + 1 / math.sqrt(freedom))
        return allocation.noise_allowance(self.plan, bias) / margin

    def cost_from(self, level: int) -> float:
        """What is left to do with this level as the base. Its rung's values stand in for cells that it lacks."""
        base, start = self.value_at(level), 0
        if level and not base:
            values = [each._replace(cell=replace(each.cell, coupling="none")) for each in self.rungs[level - 1].history]
            base = NetTerm(self.plan, self.evidence, values)
            start = base.cost
        assert base
        terms = self.weighted(base)
        if _rounding(terms) > _SMALL_SHARE * self.plan.tolerance and level < len(self.rungs):
            return math.inf
        wanted = gains(terms, self.allowance(terms))
        return start + sum(each.cost_of(gain) - each.cost for gain, (_, each) in zip(wanted, terms, strict=True))


def _has_particle_bias(evidence: Evidence) -> bool:
    return evidence.definition.is_random and evidence.definition.is_interacting


def _rounding(terms: list[tuple[float, NetTerm]]) -> float:
    return sum(abs(weight) * each.series.rounding for weight, each in terms) / 8


def _standard_error(terms: list[tuple[float, NetTerm]]) -> float:
    return math.hypot(*(weight * each.measurement.error for weight, each in terms))


def _degrees_of_freedom(terms: list[tuple[float, NetTerm]]) -> float:
    """Welch and Satterthwaite's."""
    if not 0 < (total := _standard_error(terms)) < math.inf:
        return SCRAMBLES
    return 1 / sum((w * each.measurement.error / total) ** 4 / (each.series.value.count - 1) for w, each in terms)
