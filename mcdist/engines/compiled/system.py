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
from mcdist.model.expression import NEXT_TIME, TIME, Node, postorder
from mcdist.model.step import COMMON, OWN, earlier

# Every function begins with: state, stride between slots, particle count, record, constants, time.
_SYSTEM = (POINTER, INT, INT, POINTER, POINTER, FLOAT)
# A step's functions go on with: the next time, and the inputs, as own normals, own uniforms and common ones.
_STEP = (FLOAT, POINTER, POINTER, POINTER)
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
        self._shared_inputs: Sources = {}
        self._own_inputs: list[Value] = []

    def take_step_arguments(self) -> None:
        next_time, *self._own_inputs, common = self.extra[:4]
        self._shared_inputs = {NEXT_TIME: partial(next_time.splat, self.lanes), **self.common_inputs(common)}

    def common_inputs(self, pointer: Value) -> Sources:
        sources = enumerate(self.layout.step.sources(*COMMON))
        return {source: partial(pointer.array(self.floats).__getitem__, index) for index, source in sources}

    def own_inputs(self, pointers: list[Value], index: Value) -> dict[Node, Array]:
        """Where they are. Memory is [particle, input, lane] for each kind."""
        step = self.layout.step
        return {
            source: pointer.array(self.floats) + (index * step.count(kind) + source.value)
            for kind, pointer in zip(OWN, pointers, strict=False)
            for source in step.sources(kind)
        }

    def slot(self, node: Node) -> Array:
        return self._state + self._stride * self.layout.slots[node]

    def shared(self, needs: Iterable[Node], more: Sources | None = None) -> Evaluator:
        """An evaluator that has computed what all particles share."""
        sources: Sources = {
            TIME: partial(self.time.splat, self.lanes),
            **{node: partial(self._constant, index) for node, index in self.layout.constants.items()},
            **{node: partial(self.means.__getitem__, index) for node, index in self.layout.means.items()},
            **self._shared_inputs,
            **(more or {}),
        }
        evaluator = Evaluator(self.code, self.floats, sources)
        evaluator.hoist(needs)
        return evaluator

    def _constant(self, index: int) -> Value:
        return self._constants[index].splat(self.lanes)

    def particle(self, index: Value) -> Sources:
        inputs = {
            source: partial(place.__getitem__, 0) for source, place in self.own_inputs(self._own_inputs, index).items()
        }
        return {**inputs, **{node: partial(self.slot(node).__getitem__, index) for node in self.in_memory}}

    def particles(self) -> Any:
        return self.code.loop(0, self.count)

    def average(self, total: Value) -> Value:
        return total / self.count.to_float()

    def remember(self, stage: Stage) -> None:
        self.in_memory += stage.kept + stage.ranks + stage.pairs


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
        self.merge_own, self.merge_common = self._emit_merge(OWN), self._emit_merge(COMMON)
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
        """(system, step, scratch): computes every average that the next step needs."""
        first, *later = self._layout.step_stages
        with self._function("prepare", *_STEP, POINTER) as system:
            system.take_step_arguments()
            totals = [system.sums[row] for row in range(len(first.means))]
            for row in range(len(totals)):
                system.sums[row] = 0
            self._complete(system, first, totals)
            for stage in later:
                self._complete(system, stage, self._gather(system, stage))
        return system.code

    def _emit_move(self) -> Code:
        """(tile of a system, step): one step, and the next one's first stage."""
        layout, first = self._layout, self._layout.step_stages[0]
        with self._function("move", *_STEP) as system:
            system.take_step_arguments()
            for stage in layout.step_stages:
                system.remember(stage)
            before = system.shared(layout.updates.values())
            after = system.shared(first.needs, {TIME: partial(system.extra[0].splat, self._lanes)})
            gathering = _Gathering(system, first)
            with system.particles() as index:
                evaluate = before.inner(system.particle(index))
                moved = {node: evaluate(layout.updates.get(node, node)) for node in layout.starts}
                for variable in layout.updates:
                    system.slot(variable)[index] = moved[variable]
                gathering.add(after.inner({node: partial(moved.__getitem__, node) for node in moved}), index)
            for row, total in enumerate(gathering.totals):
                system.sums[row] += total.value
        return system.code

    def _emit_merge(self, kinds: tuple[str, str]) -> Code:
        """(tile of a system, two arrays of inputs, two of those held): turns the held ones into a coarse step's."""
        step = self._layout.step
        rules = {source: step.inputs[source] for source in step.sources(*kinds)}
        with self._function(f"merge_{kinds[0]}", *[POINTER] * 4) as system:
            shared = system.shared(node for node in postorder(rules.values()) if node in self._layout.constants)
            with system.particles() as index:
                if kinds == OWN:
                    fine, held = (system.own_inputs(system.extra[first : first + 2], index) for first in (0, 2))
                else:
                    fine, held = (
                        {s: p.array(system.floats) + n for n, s in enumerate(rules)} for p in system.extra[::2]
                    )
                places = fine | {earlier(source): place for source, place in held.items()}
                evaluate = shared.inner({node: partial(place.__getitem__, 0) for node, place in places.items()})
                for source, value in [(source, evaluate(rule)) for source, rule in rules.items()]:
                    held[source][0] = value
        return system.code

    def _emit_observe(self) -> Code:
        """(system, out, scratch): adds each observable to `out`; NaN in lanes whose state is not finite."""
        with self._function("observe", POINTER, POINTER) as system:
            for stage in self._layout.observation_stages:
                self._complete(system, stage, self._gather(system, stage))
            poison = Variable(system.code.constant(system.floats, 0))
            with system.particles() as index:
                for variable in self._layout.starts:
                    poison.value = system.slot(variable)[index].fma(0, poison.value)
            evaluate, out = system.shared([]), system.extra[0].array(system.floats)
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
            self._ranks.call(system.code, keys, shares, system.extra[-1], system.count, rank.value)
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
