"""Emits what depends on the model: the functions that start, move and observe one system."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from mcdist.engines.compiled.evaluator import Evaluator, Sources
from mcdist.engines.compiled.ir import FLOAT, INT, POINTER, Array, Code, Value, Variable, vector
from mcdist.engines.compiled.layout import Layout, Stage
from mcdist.engines.compiled.mirror import mirrored
from mcdist.engines.compiled.ranks import Ranks
from mcdist.model.averages import kernel_inputs
from mcdist.model.expression import TIME, Node

# Every function begins with: state, stride between slots, particle count, record, constants, time.
_SYSTEM = (POINTER, INT, INT, POINTER, POINTER, FLOAT)
_PAIR_TILE = 32


class _System:
    """A system's memory, as one generated function sees it."""

    def __init__(self, code: Code, layout: Layout, lanes: int) -> None:
        self.code, self.layout, self.lanes, self.floats = code, layout, lanes, vector(FLOAT, lanes)
        state, self._stride, self.count, record, constants, self.time, *self.extra = code.args
        self._state, self._constants = state.array(self.floats), constants.array(FLOAT)
        self.means = record.array(self.floats)
        self.sums = self.means + len(layout.means)
        self.in_memory = list(layout.starts)

    def slot(self, node: Node) -> Array:
        return self._state + self._stride * self.layout.slots[node]

    def shared(self, needs: Iterable[Node], more: Sources | None = None) -> Evaluator:
        """An evaluator that has computed what all particles share."""
        sources: Sources = {
            TIME: partial(self.time.splat, self.lanes),
            **{node: partial(self._constant, index) for node, index in self.layout.constants.items()},
            **{node: partial(self.means.__getitem__, index) for node, index in self.layout.means.items()},
            **(more or {}),
        }
        evaluator = Evaluator(self.code, self.floats, sources)
        evaluator.hoist(needs)
        return evaluator

    def _constant(self, index: int) -> Value:
        return self._constants[index].splat(self.lanes)

    def particle(self, index: Value) -> Sources:
        return {node: partial(self.slot(node).__getitem__, index) for node in self.in_memory}

    def particles(self) -> Any:
        return self.code.loop(0, self.count)

    def average(self, total: Value) -> Value:
        return total / self.count.to_float()

    def remember(self, stage: Stage) -> None:
        self.in_memory += stage.kept + stage.ranks + stage.pairs


def _loads(array: Array, op: str, count: int) -> Sources:
    return {Node(op, value=index): partial(array.__getitem__, index) for index in range(count)}


class _Gathering:
    """A stage's sums, while a loop over the particles adds to them."""

    def __init__(self, system: _System, stage: Stage) -> None:
        self._system, self._stage = system, stage
        self.totals = [Variable(system.code.constant(system.floats, 0)) for _ in stage.means]

    def add(self, evaluate: Evaluator, index: Value) -> None:
        for total, mean in zip(self.totals, self._stage.means, strict=True):
            total.value += evaluate(mean.args[0])
        for node in self._stage.kept:
            self._system.slot(node)[index] = evaluate(node)


class SystemCode:
    def __init__(self, module: Any, layout: Layout, lanes: int, wide_keys: bool) -> None:
        self._module, self._layout, self._lanes = module, layout, lanes
        self._ranks = Ranks(module, lanes, wide_keys) if layout.has_ranks else None
        self.start = self._emit_start()
        self.prepare = self._emit_prepare()
        self.move = self._emit_move()
        self.observe = self._emit_observe()

    @contextmanager
    def _function(self, name: str, *extra: Any) -> Iterator[_System]:
        with Code(self._module, name, [*_SYSTEM, *extra]) as code:
            yield _System(code, self._layout, self._lanes)

    def _emit_start(self) -> Code:
        """(system, draws): sets the variables, and gathers the first step's first stage."""
        starts, stage = self._layout.starts, self._layout.step_stages[0]
        with self._function("start", POINTER) as system:
            draws, stride = system.extra[0].array(system.floats), system.code.args[1]
            shared = system.shared(starts.values())
            with system.particles() as index:
                loads = {
                    draw: partial(draws.__getitem__, stride * row + index)
                    for row, draw in enumerate(self._layout.model.draws)
                }
                evaluate = shared.inner(loads)
                for variable, start in starts.items():
                    system.slot(variable)[index] = evaluate(start)
            for row, total in enumerate(self._gather(system, stage)):
                system.sums[row] = total
        return system.code

    def _emit_prepare(self) -> Code:
        """(system, scratch): computes every average that the next step needs."""
        first, *later = self._layout.step_stages
        with self._function("prepare", POINTER) as system:
            totals = [system.sums[row] for row in range(len(first.means))]
            for row in range(len(totals)):
                system.sums[row] = 0
            self._complete(system, first, totals)
            for stage in later:
                self._complete(system, stage, self._gather(system, stage))
        return system.code

    def _emit_move(self) -> Code:
        """(tile of a system, noise, common noise, next time): one step, and the next one's first stage."""
        layout, first = self._layout, self._layout.step_stages[0]
        with self._function("move", POINTER, POINTER, FLOAT) as system:
            noise, common = (pointer.array(system.floats) for pointer in system.extra[:2])
            for stage in layout.step_stages:
                system.remember(stage)
            before = system.shared(layout.updates.values(), _loads(common, "common_noise", layout.model.common_noises))
            after = system.shared(first.needs, {TIME: partial(system.extra[2].splat, self._lanes)})
            gathering = _Gathering(system, first)
            with system.particles() as index:
                noises = layout.model.noises
                evaluate = before.inner({**system.particle(index), **_loads(noise + index * noises, "noise", noises)})
                moved = {node: evaluate(layout.updates.get(node, node)) for node in layout.starts}
                for variable in layout.updates:
                    system.slot(variable)[index] = moved[variable]
                gathering.add(after.inner({node: partial(moved.__getitem__, node) for node in moved}), index)
            for row, total in enumerate(gathering.totals):
                system.sums[row] += total.value
        return system.code

    def _emit_observe(self) -> Code:
        """(system, scratch, out): adds each observable to `out`; NaN in lanes whose state is not finite."""
        with self._function("observe", POINTER, POINTER) as system:
            for stage in self._layout.observation_stages:
                self._complete(system, stage, self._gather(system, stage))
            poison = Variable(system.code.constant(system.floats, 0))
            with system.particles() as index:
                for variable in self._layout.starts:
                    poison.value = system.slot(variable)[index].fma(0, poison.value)
            evaluate, out = system.shared([]), system.extra[1].array(system.floats)
            for row, observable in enumerate(self._layout.observables):
                out[row] += evaluate(observable) + poison.value
        return system.code

    def _gather(self, system: _System, stage: Stage) -> list[Value]:
        shared, gathering = system.shared(stage.needs), _Gathering(system, stage)
        with system.particles() as index:
            gathering.add(shared.inner(system.particle(index)), index)
        return [total.value for total in gathering.totals]

    def _complete(self, system: _System, stage: Stage, totals: list[Value]) -> None:
        for mean, total in zip(stage.means, totals, strict=True):
            system.means[self._layout.means[mean]] = system.average(total)
        for rank in stage.ranks:
            assert self._ranks
            keys, shares = system.slot(rank.args[0]), system.slot(rank)
            self._ranks.call(system.code, keys, shares, system.extra[0], system.count, rank.value)
        if stage.pairs:
            self._sum_pairs(system, stage.pairs)
        system.remember(stage)

    def _sum_pairs(self, system: _System, pairs: list[Node]) -> None:
        """Visits each pair of particles once. A tile of others stays in the cache while all later ones meet it."""
        code, kernels = system.code, [pair.args[0] for pair in pairs]
        mirrors, sums = mirrored(kernels), [system.slot(pair) for pair in pairs]
        inputs = kernel_inputs([Node("pair", kernel) for kernel in kernels + mirrors])
        shared = system.shared(kernels)

        def operands(role: str, index: Value) -> Sources:
            return {n: partial(system.slot(n.args[0]).__getitem__, index) for n in inputs if n.op == role}

        with system.particles() as own:
            evaluate = shared.inner({**operands("own", own), **operands("other", own)})
            for total, kernel in zip(sums, kernels, strict=True):
                total[own] = evaluate(kernel)
        with code.loop(0, system.count, _PAIR_TILE) as first, code.loop(first + 1, system.count) as own:
            with_own = shared.inner(operands("own", own))
            for node in operands("own", own):
                with_own(node)
            own_sums = [Variable(total[own]) for total in sums]
            with code.loop(first, (first + _PAIR_TILE).intrinsic("smin", own)) as other:
                evaluate = with_own.inner(operands("other", other))
                for own_sum, total, kernel, mirror in zip(own_sums, sums, kernels, mirrors, strict=True):
                    own_sum.value += evaluate(kernel)
                    total[other] += evaluate(mirror)
            for own_sum, total in zip(own_sums, sums, strict=True):
                total[own] = own_sum.value
        with system.particles() as own:
            for total in sums:
                total[own] = system.average(total[own])
