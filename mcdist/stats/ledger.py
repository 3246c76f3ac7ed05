"""Which batches are in, and their statistics."""

from collections.abc import Iterator
from functools import reduce
from operator import add
from typing import NamedTuple

from mcdist.stats.moments import Moments


class Span(NamedTuple):
    """2^level batches, from a multiple of that number: a node of the binary tree over batch indices."""

    first: int
    level: int

    @property
    def stop(self) -> int:
        return self.first + (1 << self.level)

    @property
    def parent(self) -> "Span":
        return Span(self.first & -(2 << self.level), self.level + 1)

    @property
    def children(self) -> tuple["Span", "Span"]:
        return Span(self.first, self.level - 1), Span(self.first + (1 << self.level - 1), self.level - 1)


class Ledger:
    """Two complete siblings become their parent, so the bits do not depend on the order of arrival.

    Only the last batch can be short. It stays a leaf, and a longer version of it takes its place.
    """

    def __init__(self, batch_runs: int) -> None:
        self.batch_runs = batch_runs
        self.nodes: dict[Span, Moments] = {}
        self.runs = 0
        self._height = 0

    def add(self, span: Span, moments: Moments) -> None:
        """Batches that are in already count once."""
        if self._covers(span, moments.count):
            return
        self.runs += moments.count - self._remove_within(span)
        self.nodes[span] = moments
        while all(map(self._is_complete, siblings := span.parent.children)):
            span = span.parent
            self.nodes[span] = self.nodes.pop(siblings[0]) + self.nodes.pop(siblings[1])
        self._height = max(self._height, span.level)

    def total(self, shape: tuple[int, ...]) -> Moments:
        return reduce(add, (self.nodes[span] for span in sorted(self.nodes)), Moments.empty(shape))

    @property
    def frontier(self) -> int:
        """The fewest runs that a job can ask for and still use every stored one."""
        return max((span.first * self.batch_runs + node.count for span, node in self.nodes.items()), default=0)

    def gaps(self, runs: int) -> Iterator[range]:
        """The batches that are missing from the first `runs` runs, which is no less than the frontier."""
        position = 0
        for span in sorted(self.nodes):
            if self._is_complete(span) or span.first * self.batch_runs + self.nodes[span].count == runs:
                if position < span.first:
                    yield range(position, span.first)
                position = span.stop
        if position * self.batch_runs < runs:
            yield range(position, -(-runs // self.batch_runs))

    def _is_complete(self, span: Span) -> bool:
        return span in self.nodes and self.nodes[span].count == self.batch_runs << span.level

    def _covers(self, span: Span, count: int) -> bool:
        while span.level <= self._height:
            if span in self.nodes and self.nodes[span].count >= count:
                return True
            span = span.parent
        return False

    def _remove_within(self, span: Span) -> int:
        # Whichever is shorter: the span's own subtree, or the list of nodes.
        if 2 << span.level < len(self.nodes):
            levels = range(span.level + 1)
            inside = [Span(i, level) for level in levels for i in range(span.first, span.stop, 1 << level)]
        else:
            inside = [node for node in self.nodes if span.first <= node.first < span.stop]
        return sum(self.nodes.pop(node).count for node in inside if node in self.nodes)
