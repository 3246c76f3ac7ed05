"""Evaluates `[parameters]` into every combination of values."""

import math
from collections.abc import Mapping

from mcdist.errors import InputError, located
from mcdist.experiment.settings import as_list
from mcdist.model.expression import Node, evaluate, parameter_nodes
from mcdist.model.parser import parse_expression
from mcdist.model.reading import definition_order
from mcdist.model.scope import Scope, check_name

Values = tuple[tuple[str, float], ...]


def parameter_sweep(parameters: Mapping[str, str | list[str]], variables: list[str]) -> list[Values]:
    """Each distinct combination, in order. A parameter's formula may use other parameters."""
    formulas = {name: as_list(entry) for name, entry in parameters.items()}
    excluded = dict.fromkeys(["t", *variables], "a parameter is a constant; write this in the equation")
    scope = Scope({name: Node("parameter", value=name) for name in formulas}, excluded)
    combinations: list[dict[str, float]] = [{}]
    for name in definition_order("parameters", formulas):
        with located(f"[parameters] {name}"):
            check_name(name)
            choices = [parse_expression(text, scope) for text in formulas[name]]
            combinations = [{**known, name: _value(node, known)} for known in combinations for node in choices]
    return sorted({tuple(sorted(combination.items())) for combination in combinations})


def _value(node: Node, known: Mapping[str, float]) -> float:
    value = float(node.value if node.op == "number" else evaluate(node, parameter_nodes(known)))
    if not math.isfinite(value):
        raise InputError(f"this is {value}, not a finite number. Check the parameters that it uses.")
    return value + 0.0  # -0.0 is the same cell as 0.0
