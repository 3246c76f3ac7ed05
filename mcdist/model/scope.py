"""What the names in a formula mean, and what to say about one that means nothing."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from mcdist.errors import InputError, suggestion
from mcdist.model.expression import Node, number
from mcdist.model.functions import NAMED
from mcdist.model.tokens import is_name

DIFFERENTIAL = re.compile(r"dt|d[WB][0-9]*")
_RESERVED = {
    "t": "time",
    "pi": "3.14159...",
    "self": "the particle being moved",
    **dict.fromkeys(("and", "or", "not"), "a logical operator"),
}


@dataclass(frozen=True)
class Scope:
    names: Mapping[str, Node]
    # Names that exist in the experiment but not in this formula, with the reason.
    excluded: Mapping[str, str]
    allows_averages: bool = False
    # Numbers the random draws; None where a formula may not draw.
    draws: Iterator[int] | None = None
    # Differentials besides dt and the noises, each with what it stands for: a jump, or another equation's terms.
    differentials: Mapping[str, Mapping[str, Node]] = field(default_factory=dict)
    is_stratonovich: bool = False

    def find(self, name: str) -> Node | None:
        return number(math.pi) if name == "pi" else self.names.get(name)

    def explain_unknown(self, name: str) -> str:
        if name in self.excluded:
            return f"'{name}' cannot be used here: {self.excluded[name]}."
        if name in NAMED:
            return f"'{name}' is a function. Write {name}(...)."
        if name == "e":
            return "unknown name 'e'. Write exp(...) for the exponential."
        for cut in range(1, len(name)):
            left, right = name[:cut], name[cut:]
            if self.find(left) and (self.find(right) or DIFFERENTIAL.fullmatch(right)):
                return f"unknown name '{name}'. Is a * missing, as in {left}*{right}?"
        if name in ("alive", "dalive"):
            return f"'{name}' comes with an absorbing wall. Add one under [boundaries]."
        if re.fullmatch(r"d[A-Z]\w*", name) and name.lower() not in ("dt", "dw", "db"):
            return (
                f"unknown differential '{name}'. Brownian motions are dW, dW1, ... and dB, dB1, ...; "
                f"a jump is declared under [jumps], as in {name} = {{ rate = 1 }}."
            )
        known = [*self.names, "pi", *(("dt", "dW", "dB", *self.differentials) if name[0] in "dD" else ())]
        return f"unknown name '{name}'. {suggestion(name, known)} A parameter is set in [parameters]."


def is_reserved(name: str) -> bool:
    return name in _RESERVED or DIFFERENTIAL.fullmatch(name) is not None


def check_name(name: str) -> None:
    """Refuses what cannot name a variable or a parameter."""
    if not is_name(name):
        raise InputError(f"{name!r} is not a name. Use letters, digits and _, and begin with a letter.")
    if is_reserved(name):
        meaning = _RESERVED.get(name, "a differential")
        raise InputError(f"'{name}' is reserved: in formulas it is {meaning}. Choose another name.")
