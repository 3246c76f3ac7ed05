"""A cell: one combination of particles, steps, parameter values and coupling."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple


class Member(NamedTuple):
    """One copy of a run's particles. All copies share the start and the Brownian motions."""

    halved: bool  # split into two systems of N/2, whose samples are averaged
    coarse: bool  # moved in steps of twice the size
    sign: int  # in the coupled difference


_WHOLE = Member(False, False, 1)
COUPLINGS = {
    "none": (_WHOLE,),
    "particles": (_WHOLE, Member(True, False, -1)),
    "steps": (_WHOLE, Member(False, True, -1)),
    "both": (_WHOLE, Member(True, True, -1)),
    "mixed": (_WHOLE, Member(True, False, -1), Member(False, True, -1), Member(True, True, 1)),
}


@dataclass(frozen=True, order=True)
class Cell:
    parameters: tuple[tuple[str, float], ...]  # sorted by name
    steps: int
    particles: int
    coupling: str
    net: bool = False  # the particles are a scrambled Sobol net, and not independent
    scheme: str = ""  # where an estimate has chosen one

    @property
    def members(self) -> tuple[Member, ...]:
        return COUPLINGS[self.coupling]

    @cached_property
    def digest(self) -> str:
        """Seeds the cell. A store's streams depend on this exact text."""
        parameters = [(name, value.hex()) for name, value in self.parameters]
        text = json.dumps(
            [self.particles, self.steps, self.coupling, parameters, *["net"] * self.net, *self.scheme.split()]
        )
        return hashlib.sha256(text.encode()).hexdigest()[:32]

    @property
    def name(self) -> str:
        """As an error prints it, and as `replay` takes it."""
        return self.digest[:8]

    @property
    def work(self) -> int:
        """The particle steps of one run, with those of its coupled systems."""
        return sum(self.particles * self.steps // (1 + member.coarse) for member in self.members)

    def cost(self, is_pairwise: bool) -> int:
        """The work of one run, counting every pair where particles interact in pairs."""
        if not is_pairwise:
            return self.work
        return sum(self.particles**2 * self.steps // (1 + m.coarse) // (1 + m.halved) for m in self.members)

    def __str__(self) -> str:
        values = "".join(f", {name} = {value:g}" for name, value in self.parameters)
        return f"particles = {self.particles}, steps = {self.steps}{values}"

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Cell":
        parameters = tuple((name, float(value)) for name, value in fields["parameters"])
        return cls(
            parameters,
            fields["steps"],
            fields["particles"],
            fields["coupling"],
            fields.get("net", False),
            fields.get("scheme", ""),
        )
