"""The immutable expression tree that both engines read.

A node's `op` is a key of `FUNCTIONS`, or one of these:

    number                         a constant
    parameter, time, step_size     the same for all particles of a cell; next_time is the end of a step
    variable                       a particle's state variable or constant
    normal, uniform                a standard draw at the start, numbered by `value`
    noise, common_noise            the standard normal behind a Brownian increment
    chance, common_chance          a uniform input of a step
    increment, common_increment    a jump's differential, until a step puts its value in
    loop(...), carried             a result of a while loop, and a value inside it: see `loops`
    mean(f)                        the average of f over the system
    rank(key)                      the share of particles j with key_j `value` key_i
    pair(f)                        for each i, the average over j of f(own(..)_i, other(..)_j)
    add_product(a, b, c)           a + b c in a scheme's update, where one rounding is as good as two
"""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from mcdist.model.functions import FUNCTIONS

REDUCTIONS = frozenset({"mean", "rank", "pair"})
_PER_PARTICLE = frozenset({"variable", "normal", "uniform", "noise", "chance", "increment", "carried", "rank", "pair"})
_LARGEST_EXPANDED_POWER = 16


class Node:
    """Equal subexpressions are equal nodes, so a dictionary of values computes each once."""

    __slots__ = ("args", "digest", "op", "paired", "stage", "value", "varies")

    def __init__(self, op: str, *args: "Node", value: Any = None) -> None:
        self.op = op
        self.args: tuple[Node, ...] = args
        self.value = value
        content = repr((op, value)).encode() + b"".join(arg.digest for arg in args)
        self.digest: bytes = hashlib.blake2b(content, digest_size=16).digest()
        # Whether it differs between the particles of a system.
        self.varies: bool = op in _PER_PARTICLE or (op not in ("mean", "own") and any(a.varies for a in args))
        # Whether it is part of a pair's kernel, and so has no value for one particle alone.
        self.paired: bool = op in ("own", "other") or (op != "pair" and any(a.paired for a in args))
        # How many rounds of averaging come before its value is known.
        self.stage: int = max((arg.stage for arg in args), default=0) + (op in REDUCTIONS)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Node) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __add__(self, other: "Node") -> "Node":
        return apply("+", self, other)

    def __sub__(self, other: "Node") -> "Node":
        return apply("-", self, other)

    def __mul__(self, other: "Node") -> "Node":
        return apply("*", self, other)

    def __truediv__(self, other: "Node") -> "Node":
        return apply("/", self, other)

    def __neg__(self) -> "Node":
        return apply("negate", self)


def number(value: float) -> Node:
    return Node("number", value=float(value))


ZERO = number(0)
ONE = number(1)
TIME = Node("time")
NEXT_TIME = Node("next_time")
STEP_SIZE = Node("step_size")


def variable(name: str) -> Node:
    return Node("variable", value=name)


def is_constant(root: Node) -> bool:
    return all(node.args or node.op in ("number", "parameter") for node in postorder([root]))


def apply(op: str, *args: Node) -> Node:
    """A call of a function, with constants folded and small powers written as products."""
    if all(arg.op == "number" for arg in args):
        with np.errstate(all="ignore"):
            return number(FUNCTIONS[op].evaluate(*(arg.value for arg in args)))
    if op == "*" and ONE in args:
        return args[0] if args[1] == ONE else args[1]
    if op == "^" and args[1].op == "number":
        exponent = args[1].value
        if 0 < abs(exponent) <= _LARGEST_EXPANDED_POWER and (2 * exponent).is_integer():
            power = _product_of_powers(args[0], abs(exponent))
            return power if exponent > 0 else ONE / power
    return Node(op, *args)


def _product_of_powers(base: Node, exponent: float) -> Node:
    product = ONE if exponent.is_integer() else apply("sqrt", base)
    for bit in reversed(f"{int(exponent):b}"):
        if bit == "1":
            product = product * base
        base = base * base
    return product


def postorder(roots: Iterable[Node], is_leaf: Callable[[Node], bool] = lambda _: False) -> list[Node]:
    """Each distinct node once, after its arguments. Iterative, since a long sum is a deep tree."""
    ordered: dict[Node, None] = {}
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, expanded = stack.pop()
        if node in ordered:
            continue
        if expanded or is_leaf(node):
            ordered[node] = None
        else:
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))
    return list(ordered)


def leaf_values(roots: Iterable[Node], op: str) -> list[Any]:
    """The sorted names or numbers of the leaves of one kind."""
    return sorted(node.value for node in postorder(roots) if node.op == op)


def parameter_nodes(parameters: Mapping[str, float]) -> dict[Node, Any]:
    return {Node("parameter", value=name): value for name, value in parameters.items()}


def evaluate(root: Node, known: Mapping[Node, Any]) -> Any:
    """The value of an expression without averages, given the values of its leaves."""
    values = dict(known)
    with np.errstate(all="ignore"):
        for node in postorder([root], is_leaf=known.__contains__):
            if node.op == "number":
                values[node] = node.value
            elif node not in known:
                values[node] = FUNCTIONS[node.op].evaluate(*(values[arg] for arg in node.args))
    return values[root]
