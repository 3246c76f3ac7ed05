"""The entries of `[jumps]` and `[boundaries]`, parsed."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from mcdist.errors import InputError
from mcdist.model.expression import ONE, Node, variable
from mcdist.model.parser import parse_expression
from mcdist.model.scope import Scope

ALIVE, DEATH = variable("alive"), "dalive"
WALL_KINDS = ("reflect", "absorb", "periodic")


def increment(name: str, varies: bool) -> Node:
    """Stands for a jump's differential in an equation's terms."""
    return Node("increment" if varies else "common_increment", value=name)


@dataclass(frozen=True)
class Poisson:
    rate: Node
    size: Node  # with draws of its own, made anew for each jump
    varies: bool  # or else one clock serves a whole run
    text: str = field(compare=False)  # of the rate

    @property
    def formulas(self) -> list[Node]:
        return [self.rate, self.size]


@dataclass(frozen=True)
class Threshold:
    condition: Node

    @property
    def varies(self) -> bool:
        return self.condition.varies

    @property
    def formulas(self) -> list[Node]:
        return [self.condition]


Jump: TypeAlias = Poisson | Threshold


@dataclass(frozen=True)
class Wall:
    kind: str
    lower: Node | None
    upper: Node | None

    @property
    def absorbs(self) -> bool:
        return self.kind == "absorb"

    @property
    def sides(self) -> dict[int, Node]:
        """By the direction in which a particle leaves."""
        return {side: level for side, level in ((-1, self.lower), (1, self.upper)) if level is not None}


def parse_jump(entry: Mapping[str, Any], scope: Scope) -> Jump:
    if "when" in entry:
        if len(entry) > 1:
            raise InputError("when stands alone. For a size, multiply the differential in the equation.")
        return Threshold(parse_expression(entry["when"], scope))
    if "rate" not in entry:
        raise InputError('give a rate, as in { rate = 2 }, or a condition, as in { when = "x >= 1" }.')
    rate, is_common = parse_expression(entry["rate"], scope), entry.get("common", False)
    size = parse_expression(entry["size"], replace(scope, draws=itertools.count())) if "size" in entry else ONE
    if is_common and rate.varies:
        raise InputError("a common clock has one rate for all particles. Use E[...] in it, or leave out common.")
    return Poisson(rate, size, not is_common, entry["rate"])


def parse_wall(entry: Mapping[str, Any], scope: Scope) -> Wall:
    if "kind" not in entry:
        raise InputError(
            f'give a kind, as in {{ lower = 0, kind = "reflect" }}. The kinds are {", ".join(WALL_KINDS)}.'
        )
    wall = Wall(
        entry["kind"], *(parse_expression(entry[key], scope) if key in entry else None for key in ("lower", "upper"))
    )
    if len(wall.sides) < (2 if wall.kind == "periodic" else 1):
        raise InputError(f"give lower {'and' if wall.kind == 'periodic' else 'or'} upper.")
    return wall
