"""Scrambled Sobol nets, walked as Brownian bridges. Both engines follow the definitions here.

A run has one key, and each of its numbers is a function of that key, a coordinate and a particle.
Coordinates number the start's draws first, then the bridges' nodes from the top down.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from importlib import resources
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcdist.engines.normal_quantile import normal_quantile
from mcdist.engines.simulation import Simulation
from mcdist.model.functions import Floats

Words = NDArray[np.uint64]

BITS = 32
# SplitMix64's increment, and its rounds of a shift and a factor (Steele, Lea and Flood; Stafford's constants).
GOLDEN = 0x9E3779B97F4A7C15
MIXING = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))
KEYS_PER_COORDINATE = 3
# Common noise is one path for a whole run, so it is pseudo-random: coordinates far past the table.
FIRST_COMMON = 1 << 56


@cache
def directions() -> NDArray[np.uint32]:
    """As [coordinate, bit of the particle's Gray code], with the first binary digit in the lowest bit."""
    lines = (resources.files("mcdist.engines") / "sobol-directions.txt").read_text("ascii").splitlines()
    table = [[1] * BITS]
    for polynomial, *numbers in (list(map(int, line.split())) for line in lines if not line.startswith("#")):
        degree = len(numbers)
        lags = [lag for lag in range(1, degree + 1) if polynomial >> (degree - lag) & 1]
        while len(numbers) < BITS:
            new = numbers[-degree]
            for lag in lags:
                new ^= numbers[-lag] << lag
            numbers.append(new)
        table.append(numbers)
    return _reversed_bits(np.array(table, np.uint32) << np.arange(BITS - 1, -1, -1, dtype=np.uint32))


def _reversed_bits(words: NDArray[np.uint32]) -> NDArray[np.uint32]:
    for shift, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F)):
        words = ((words >> shift & mask) | (words & mask) << shift).astype(np.uint32, copy=False)
    return words.byteswap()


def _mixed(keys: Words, counter: int | Words) -> Words:
    words: Words = keys + np.atleast_1d(np.uint64(counter)) * np.uint64(GOLDEN)
    for shift, factor in MIXING:
        words = (words ^ words >> shift) * np.uint64(factor)
    return words


def uniforms(keys: Words, coordinate: int, count: int) -> Floats:
    """As [run, particle]. A last random shift makes each exactly uniform on 2^52 midpoints of (0, 1)."""
    first, second, shift = (_mixed(keys[:, None], KEYS_PER_COORDINATE * coordinate + n) for n in range(3))
    if coordinate >= len(directions()):
        digits = _mixed(first, np.arange(count, dtype=np.uint64)) >> 12
    else:
        points = np.zeros(1, np.uint32)
        for direction in directions()[coordinate, : (count - 1).bit_length()]:
            points = np.concatenate([points, points[::-1] ^ direction])
        # Each operation changes a digit by those before it alone, as in Owen's scrambling (Laine and Karras).
        a, b, c, d = (word.astype(np.uint32) for word in (first, first >> 32, second, second >> 32))
        scrambled = points[:count] + a
        scrambled ^= scrambled * (b << 1)
        scrambled *= c | 1
        scrambled ^= scrambled * (d << 1)
        digits = _reversed_bits(scrambled).astype(np.uint64) << 20 ^ shift >> 12
    return (digits + 0.5) * 2.0**-52


class Split(NamedTuple):
    """A node of the bridge divides an interval's increment between its two parts."""

    node: int
    depth: int
    first_weight: float
    second_weight: float


def bridge_walk(step: int, steps: int) -> tuple[int | None, Iterator[Split]]:
    """The depth at which the interval that begins at this step waits, if any, and its splits down to one step."""
    low, size, node, depth = 0, steps, 1, 0
    while low < step:
        half = (size + 1) // 2
        low, size, node = (low, half, 2 * node) if step < low + half else (low + half, size - half, 2 * node + 1)
        depth += 1

    def splits(size: int, node: int, depth: int) -> Iterator[Split]:
        while size > 1:
            half = (size + 1) // 2
            yield Split(node, depth, math.sqrt(half / size), math.sqrt((size - half) / size))
            size, node, depth = half, 2 * node, depth + 1

    return depth - 1 if step else None, splits(size, node, depth)


def bridge_depth(steps: int) -> int:
    return (steps - 1).bit_length()


class NetNoise:
    """The random numbers of a block of runs, each of which is one scramble."""

    def __init__(self, simulation: Simulation, keys: Words) -> None:
        self.runs, self._keys = len(keys), keys
        self._model, self._cell = simulation.definition.model, simulation.cell
        self._first_node = self.steps_done = 0
        self._waiting: dict[int, Floats] = {}

    def starts(self, draw: Callable[[np.random.Generator, int], Floats]) -> Floats:
        return draw(np.random.default_rng(self._keys), len(self._keys)).repeat(self.runs // len(self._keys), axis=0)

    def standard(self, coordinate: int, kind: str = "normal") -> Floats:
        values = uniforms(self._keys, coordinate, self._cell.particles if coordinate < FIRST_COMMON else 1)
        return normal_quantile(values) if kind == "normal" else values

    def draws(self, kinds: Sequence[str]) -> list[Floats]:
        self._first_node = len(kinds)
        return [self.standard(coordinate, kind) for coordinate, kind in enumerate(kinds)]

    def _normals(self, first: int, count: int, particles: int) -> Floats:
        return np.reshape([self.standard(first + index) for index in range(count)], (count, len(self._keys), particles))

    def _node(self, node: int) -> Floats:
        return self._normals(self._first_node + node * self._model.noises, self._model.noises, self._cell.particles)

    def step(self) -> tuple[Floats, Floats]:
        waits_at, splits = bridge_walk(self.steps_done, self._cell.steps)
        own = self._node(0) if waits_at is None else self._waiting.pop(waits_at)
        for node, depth, first, second in splits:
            fresh = self._node(node)
            own, self._waiting[depth] = first * own + second * fresh, second * own - first * fresh
        count = self._model.common_noises
        common = self._normals(FIRST_COMMON + self.steps_done * count, count, 1)
        self.steps_done += 1
        return own, common
