"""Emits the loop over runs, steps and coupled systems, which is the same for every model."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from mcdist.engines.compiled.arguments import ARRAY_COUNT, FLOAT_COUNT, INTEGER_COUNT, TILE, Arguments
from mcdist.engines.compiled.generator import StreamSource, emit_fillers
from mcdist.engines.compiled.ir import FLOAT, INT, POINTER, Array, Code, Value, Variable, vector
from mcdist.engines.compiled.layout import Layout
from mcdist.engines.compiled.nets import NetSource, emit_nets
from mcdist.engines.compiled.system import SystemCode
from mcdist.engines.simulation import STATE_WORDS

Source: TypeAlias = StreamSource | NetSource


class _Member(NamedTuple):
    number: Value
    halved: Value
    coarse: Value


def emit_simulate(module: Any, layout: Layout, lanes: int, wide_keys: bool, is_net: bool) -> None:
    types = [POINTER] * ARRAY_COUNT + [INT] * INTEGER_COUNT + [FLOAT] * FLOAT_COUNT
    source = (
        partial(NetSource, emit_nets(module, lanes)) if is_net else partial(StreamSource, emit_fillers(module, lanes))
    )
    system = SystemCode(module, layout, lanes, wide_keys)
    with Code(module, "simulate", types, public=True) as code:
        _Driver(code, layout, lanes, source, system).emit()


class _Driver:
    def __init__(
        self, code: Code, layout: Layout, lanes: int, source: Callable[..., Source], system: SystemCode
    ) -> None:
        self.code, self.layout, self.source, self.system = code, layout, source, system
        self.args, self.floats = Arguments(*code.args), vector(FLOAT, lanes)

    def emit(self) -> None:
        code, args = self.code, self.args
        with code.loop(0, args.blocks) as block:
            source = self.source(args, args.streams.array(self.floats) + block * STATE_WORDS, self.layout.model)
            self.start(source)
            reached = Variable(code.integer(0))
            with code.loop(0, args.time_count) as time_index:
                target = args.observation_steps.array(INT)[time_index]
                with code.loop(reached.value, target) as step:
                    self.step(source, step)
                reached.value = target
                self.observe(block, time_index, target)

    def time(self, step: Value) -> Value:
        """As `Clock.time`: the quotient is corrected by what the product and the division lost."""
        args, count = self.args, step.to_float()
        product, divisor = count * args.numerator, args.steps.to_float() * args.denominator
        rough = product / divisor
        lost = (-rough).fma(divisor, product) + count.fma(args.numerator, -product)
        time: Value = args.rounds_twice.equals(1).select(rough, rough + lost / divisor)
        return time

    @contextmanager
    def members(self, step: Value | None = None) -> Iterator[_Member]:
        """Every member, or those that move at this step: a coarse one waits for its second increment."""
        table = self.args.members.array(INT)
        with self.code.loop(0, self.args.member_count) as index:
            member = _Member(index, table[index * 2], table[index * 2 + 1])
            with self.code.when(member.coarse <= (1 if step is None else step & 1)):
                yield member

    @contextmanager
    def parts(self, halved: Value) -> Iterator[tuple[Value, Value, Value]]:
        """The index, first particle and size of the whole, or of each half."""
        size = self.args.particles >> halved
        with self.code.loop(0, halved + 1) as part:
            yield part, part * size, size

    def call(self, function: Code, member: _Member, where: tuple[Value, Value, Value], *rest: Value | Array) -> None:
        args, layout = self.args, self.layout
        part, first, count = where
        state = args.state.array(self.floats) + (member.number * len(layout.slots) * args.stride + first)
        record = args.records.array(self.floats) + (member.number * 2 + part) * layout.record_size
        constants = args.constants.array(FLOAT) + member.coarse * len(layout.constants)
        self.code.call(function, state, args.stride, count, record, constants, *rest)

    def start(self, source: Source) -> None:
        args, draws = self.args, self.args.scratch.array(self.floats)
        for row, draw in enumerate(self.layout.model.draws):
            source.start(row, draw.op, draws + args.stride * row)
        with self.members() as member, self.parts(member.halved) as where:
            self.call(self.system.start, member, where, self.code.constant(FLOAT, 0), draws + where[1])

    def step(self, source: Source, step: Value) -> None:
        code, args, model = self.code, self.args, self.layout.model
        noise, common = args.noise.array(self.floats), args.common_noise.array(self.floats)
        coarse_common = common + (model.common_noises + 1)
        if model.common_noises:
            source.common(step, common)
            self.hold(step, common, coarse_common, code.integer(model.common_noises))
        fine_time, coarse_time, next_time = self.time(step), self.time(step - 1), self.time(step + 1)
        with self.members(step) as member, self.parts(member.halved) as where:
            time = member.coarse.equals(1).select(coarse_time, fine_time)
            self.call(self.system.prepare, member, where, time, args.scratch)
        with (
            self.parts(args.any_halved) as (part, start, size),
            code.loop(start, start + size, TILE) as first,
        ):
            count = (start + size - first).intrinsic("smin", TILE)
            held = args.held_noise.array(self.floats) + first * model.noises
            source.own(step, first, count, noise)
            self.hold(step, noise, held, count * model.noises)
            with self.members(step) as member:
                for_coarse, for_fine = (
                    (coarse_time, held.pointer, coarse_common.pointer),
                    (fine_time, noise.pointer, common.pointer),
                )
                chosen = map(member.coarse.equals(1).select, for_coarse, for_fine)
                self.call(self.system.move, member, (part & member.halved, first, count), *chosen, next_time)

    def hold(self, step: Value, fine: Array, coarse: Array, count: Value) -> None:
        """After an odd step, `coarse` has the normalised sum of the last two steps' normals."""
        code = self.code
        with code.when(self.args.any_coarse.equals(1)), code.loop(0, count) as index:
            coarse[index] = (step & 1).equals(1).select((coarse[index] + fine[index]) * math.sqrt(0.5), fine[index])

    def observe(self, block: Value, time_index: Value, step: Value) -> None:
        args = self.args
        with self.members() as member, self.parts(member.halved) as where:
            row = (block * args.member_count + member.number) * args.time_count + time_index
            out = args.samples.array(self.floats) + row * len(self.layout.observables)
            self.call(self.system.observe, member, where, self.time(step), args.scratch, out)
