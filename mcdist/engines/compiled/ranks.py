"""Exact ranks, ties included.

A sort key is a value's bucket between its lane's extremes, with the particle's index in the low
bits. Buckets never misorder values, so only particles that share one need their real values
compared, and a scalar heapsort does that.
"""

import math
from typing import Any

from mcdist.engines.compiled.ir import BOOL, FLOAT, INT, INT32, POINTER, Array, Code, Value, Variable, vector
from mcdist.engines.compiled.sorting import BLOCK_BITS, emit_sort

# Up to here, a 32-bit key leaves enough buckets that few particles share one.
MOST_PARTICLES_FOR_NARROW_KEYS = 8192
_MOST_BUCKET_BITS = 50


def scratch_vectors(particles: int) -> int:
    """Room for the padded keys and the positions, in vectors of doubles."""
    return 3 * particles + (1 << BLOCK_BITS)


class Ranks:
    def __init__(self, module: Any, lanes: int, wide_keys: bool) -> None:
        self._lanes, self._key = lanes, INT if wide_keys else INT32
        self._sort = emit_sort(module, vector(self._key, lanes))
        self._sift = self._emit_sift(module)
        self._resolve = self._emit_resolve(module)
        self._rank = self._emit_rank(module)

    def call(self, code: Code, values: Array, shares: Array, scratch: Value, count: Value, comparison: str) -> None:
        """Writes, for each i, the share of j with `values[j] comparison values[i]`."""
        code.call(self._rank, values, shares, scratch, count, comparison in ("<=", ">"), comparison[0] == ">")

    def _emit_rank(self, module: Any) -> Code:
        lanes, floats = self._lanes, vector(FLOAT, self._lanes)
        with Code(module, "rank", [POINTER, POINTER, POINTER, INT, INT, INT]) as code:
            values, shares = (arg.array(floats) for arg in code.args[:2])
            keys = code.args[2].array(vector(self._key, lanes))
            count, counts_ties, from_above = code.args[3:]
            bits = Variable(code.integer(BLOCK_BITS))
            with code.repeat(lambda: (code.integer(1) << bits.value) < count):
                bits.value += 1
            positions = (keys + (code.integer(1) << bits.value)).pointer.array(vector(INT32, lanes))
            has_nan = self._write_keys(code, values, keys, count, bits.value)
            code.call(self._sort, keys, count, bits.value)
            index_mask = (code.integer(1) << bits.value) - 1
            shares_bucket = self._write_positions(code, keys, positions, count, index_mask, counts_ties)
            with (
                code.when(shares_bucket.any()),
                code.loop(0, lanes) as lane,
                code.when(shares_bucket.lane(lane)),
            ):
                columns = [
                    array.pointer.array(element) + lane
                    for array, element in ((values, FLOAT), (keys, self._key), (positions, INT32))
                ]
                code.call(self._resolve, *columns, count, index_mask, counts_ties)
            total = count.to_float().splat(lanes)
            sign = from_above.differs(0).select(-1, total.like(1))
            offset = from_above.differs(0).select(total, total.like(0))
            reciprocal = has_nan.select(math.nan, total.like(code.constant(FLOAT, 1) / count.to_float()))
            with code.loop(0, count) as index:
                # One correction makes the product equal the quotient, at a third of a division's cost.
                counted = positions[index].to_float().fma(sign, offset)
                share = counted * reciprocal
                shares[index] = (-share).fma(total, counted).fma(reciprocal, share)
        return code

    def _write_keys(self, code: Code, values: Array, keys: Array, count: Value, index_bits: Value) -> Value:
        """Returns the lanes that hold a NaN."""
        low, high = Variable(values[0]), Variable(values[0])
        has_nan = Variable(code.constant(vector(BOOL, self._lanes), 0))
        with code.loop(0, count) as index:
            value = values[index]
            low.value = (value < low.value).select(value, low.value)
            high.value = (value > high.value).select(value, high.value)
            has_nan.value |= value.is_nan()
        bucket_bits = (code.integer(self._key.width) - index_bits).intrinsic("smin", _MOST_BUCKET_BITS)
        scale = low.value.like(((code.integer(1) << bucket_bits) - 2).to_float()) / (high.value - low.value)
        is_scalable = (scale > 0) & (scale < math.inf) & ~has_nan.value
        with code.loop(0, count) as index:
            bucket = (values[index] - low.value).fma(scale, 2.0**52).bits().resized(self._key)
            bucket = is_scalable.select(bucket & (2 ** min(self._key.width, 52) - 1), bucket.like(0))
            keys[index] = (bucket << index_bits.resized(self._key)) | index.resized(self._key)
        with code.loop(count, code.integer(1) << index_bits) as index:
            keys[index] = -1
        return has_nan.value

    def _write_positions(
        self, code: Code, keys: Array, positions: Array, count: Value, index_mask: Value, counts_ties: Value
    ) -> Value:
        """Returns the lanes in which two particles share a bucket."""
        previous = Variable(code.constant(keys.element, -1))
        closest = Variable(previous.value)
        with code.loop(0, count) as position:
            closest.value = closest.value.intrinsic("umin", keys[position] ^ previous.value)
            previous.value = keys[position]
            row = (keys + position).pointer.array(self._key)
            for lane in range(self._lanes):
                index = row[lane].resized(INT) & index_mask
                (positions + index).pointer.array(INT32)[lane] = (position + counts_ties).resized(INT32)
        return (closest.value & ~index_mask.resized(self._key)).equals(0)

    def _value_at(self, values: Array, keys: Array, position: Value, index_mask: Value) -> Value:
        return values[(keys[position * self._lanes].resized(INT) & index_mask) * self._lanes]

    def _swap(self, keys: Array, first: Value, second: Value) -> None:
        first, second = first * self._lanes, second * self._lanes
        keys[first], keys[second] = keys[second], keys[first]

    def _emit_sift(self, module: Any) -> Code:
        """Moves one lane's key down a max-heap of `size` keys, ordered by their real values."""
        with Code(module, "sift", [POINTER, POINTER, INT, INT, INT]) as code:
            values, keys = code.args[0].array(FLOAT), code.args[1].array(self._key)
            index_mask, root, size = code.args[2:]
            parent = Variable(root)
            with code.repeat(lambda: parent.value * 2 + 1 < size):
                left = parent.value * 2 + 1
                right = (left + 1).intrinsic("smin", size - 1)
                at_left, at_right, at_parent = (
                    self._value_at(values, keys, position, index_mask) for position in (left, right, parent.value)
                )
                child = (at_left < at_right).select(right, left)
                must_sink = (at_parent < at_left) | (at_parent < at_right)
                with code.when(must_sink):
                    self._swap(keys, parent.value, child)
                parent.value = must_sink.select(child, size)
        return code

    def _emit_resolve(self, module: Any) -> Code:
        """Corrects one lane's positions within each shared bucket."""
        with Code(module, "resolve", [POINTER, POINTER, POINTER, INT, INT, INT]) as code:
            values, keys, positions = map(Value.array, code.args[:3], (FLOAT, self._key, INT32))
            count, index_mask, counts_ties = code.args[3:]
            start = Variable(code.integer(0))
            with code.loop(1, count + 1) as end:
                changed = keys[end.intrinsic("smin", count - 1) * self._lanes] ^ keys[(end - 1) * self._lanes]
                with code.when(end.equals(count) | (changed.resized(INT) & ~index_mask).differs(0)):
                    with code.when(end - start.value > 1, rarely=True):
                        self._heapsort(code, values, keys + start.value * self._lanes, index_mask, end - start.value)
                        self._number_ties(code, values, keys, positions, index_mask, start.value, end, counts_ties)
                    start.value = end
        return code

    def _heapsort(self, code: Code, values: Array, keys: Array, index_mask: Value, size: Value) -> None:
        with code.loop(0, size >> 1) as done:
            code.call(self._sift, values, keys, index_mask, (size >> 1) - 1 - done, size)
        with code.loop(1, size) as done:
            self._swap(keys, code.integer(0), size - done)
            code.call(self._sift, values, keys, index_mask, 0, size - done)

    def _number_ties(
        self, code: Code, values: Array, keys: Array, positions: Array, index_mask: Value, *span: Value
    ) -> None:
        """Gives equal values the position of the first, or of the last when ties are counted."""
        start, end, counts_ties = span
        shared, previous = Variable(start), Variable(code.constant(FLOAT, math.nan))
        with code.loop(start, end) as forward:
            position = counts_ties.differs(0).select(start + end - 1 - forward, forward)
            value = self._value_at(values, keys, position, index_mask)
            shared.value = value.equals(previous.value).select(shared.value, position + counts_ties)
            previous.value = value
            index = keys[position * self._lanes].resized(INT) & index_mask
            positions[index * self._lanes] = shared.value.resized(INT32)
