"""Reads the sections of an experiment into a model of formulas."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any, TypeAlias

from mcdist.errors import InputError, located, suggestion
from mcdist.model.derivative import derivative, times, total
from mcdist.model.events.declarations import ALIVE, DEATH, Jump, Wall, increment, parse_jump, parse_wall
from mcdist.model.expression import ONE, TIME, ZERO, Node, number, variable
from mcdist.model.formula_model import Equations, FormulaModel, column
from mcdist.model.parser import parse_equation, parse_expression
from mcdist.model.scope import DIFFERENTIAL, Scope, check_name
from mcdist.model.tokens import tokenize

Entries: TypeAlias = Mapping[str, Mapping[str, Any]]


def definition_order(section: str, formulas: Mapping[str, Sequence[str]], ignored: Iterable[str] = ()) -> list[str]:
    """The names, each after those that its formulas use, and regardless of the file's order."""
    graph = {}
    for name in sorted(formulas):
        with located(f"[{section}] {name}"):
            graph[name] = sorted(
                {t.text for text in formulas[name] for t in tokenize(text)} & set(formulas) - set(ignored)
            )
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        cycle = " -> ".join(error.args[1])
        cure = "Write out one of them" if section == "equations" else "Give one a number"
        raise InputError(f"[{section}]: {cycle} is defined by itself. {cure}.") from None


def parse_model(sections: Mapping[str, Any], is_stratonovich: bool) -> FormulaModel:
    equations, initial, observables = (sections[name] for name in ("equations", "initial", "observables"))
    parameters = list(sections.get("parameters", {}))
    _check_variables(equations, initial, parameters)
    names = {name: Node("parameter", value=name) for name in parameters}
    fixed = dict.fromkeys(["t", *initial], "a wall stands still, so it is a formula of the parameters")
    walls = _parse_walls(sections.get("boundaries", {}), equations, Scope(names, fixed))
    own, deaths = {}, {}
    if any(wall.absorbs for wall in walls.values()):
        if taken := {ALIVE.value, DEATH} & {*initial, *parameters}:
            raise InputError(f"[boundaries]: an absorbing wall defines '{min(taken)}'. Rename yours.")
        own, deaths = {ALIVE.value: ONE}, {DEATH: {DEATH: increment(DEATH, True)}}
    variables = {name: variable(name) for name in [*initial, *own]}
    scope = Scope({**variables, **names, "t": TIME}, {}, True, None, deaths, is_stratonovich)
    jumps = _parse_jumps(sections.get("jumps", {}), equations, scope)
    leaves = {name: {name: increment(name, jump.varies)} for name, jump in jumps.items()}
    scope = replace(scope, differentials=deaths | leaves)
    parsed_equations, parsed_observables = _parse_equations(equations, scope, walls), {}
    for name in jumps:
        if not any(name in terms for terms in parsed_equations.values()):
            raise InputError(f"[jumps] {name}: no equation uses it. Add a term such as + {name}, or remove this line.")
    for key in sorted(observables):
        with located(f"[observables] {key}"):
            parsed_observables[key] = parse_expression(observables[key], scope)
    start_scope = Scope(names, {"t": "a start is at one time, start_time; write that number"}, draws=itertools.count())
    for key in definition_order("initial", {name: [text] for name, text in initial.items()}):
        with located(f"[initial] {key}"):
            names[key] = parse_expression(initial[key], start_scope)
    starts = dict(sorted(({name: names[name] for name in initial} | own).items()))
    return FormulaModel(
        _as_ito(parsed_equations) if is_stratonovich else parsed_equations, starts, parsed_observables, jumps, walls
    )


def _parse_equations(texts: Mapping[str, str], scope: Scope, walls: Mapping[str, Wall]) -> Equations:
    """An equation may use another's left side, unless a variable or a parameter has that name."""
    differentials, excluded, parsed = dict(scope.differentials), dict(scope.excluded), {}
    scope = replace(scope, differentials=differentials, excluded=excluded)
    for key in definition_order("equations", {key: [text] for key, text in texts.items()}, ignored=scope.names):
        with located(f"[equations] {key}"):
            parsed[key[1:]] = dict(sorted(parse_equation(texts[key], scope).items()))
        if key[1:] in walls and walls[key[1:]].kind == "reflect":
            excluded[key] = "it would leave out the push of the reflecting wall"
        else:
            differentials[key] = parsed[key[1:]]
    return dict(sorted(parsed.items()))


def _as_ito(equations: Equations) -> Equations:
    """Adds (L sigma)/2 to the drift, where L differentiates along sigma. Common noise moves the law too."""
    converted = {}
    for name, terms in equations.items():
        noises = [key for key in terms if key != "dt" and DIFFERENTIAL.fullmatch(key)]
        try:
            slopes = [derivative(terms[k], column(equations, k), moves_law=k[1] == "B", is_strict=True) for k in noises]
        except InputError as error:
            raise InputError(
                f"[equations] d{name}: Stratonovich noise needs smoothness, and {error}. Write the Ito form."
            ) from None
        drift = total([terms.get("dt", ZERO), times(total(slopes), number(0.5))])
        converted[name] = terms if total(slopes) == ZERO else dict(sorted({**terms, "dt": drift}.items()))
    return converted


def _parse_walls(boundaries: Entries, equations: Mapping[str, str], scope: Scope) -> dict[str, Wall]:
    walls = {}
    for name in sorted(boundaries):
        with located(f"[boundaries] {name}"):
            if f"d{name}" not in equations:
                raise InputError(f"there is no equation for {name}. {suggestion(name, [key[1:] for key in equations])}")
            walls[name] = parse_wall(boundaries[name], scope)
    return walls


def _parse_jumps(entries: Entries, equations: Mapping[str, str], scope: Scope) -> dict[str, Jump]:
    jumps = {}
    for name in sorted(entries):
        with located(f"[jumps] {name}"):
            check_name(name)
            if name in scope.names or name in equations or name in scope.differentials:
                raise InputError(f"'{name}' is taken by a variable, a parameter or an equation. Rename one of them.")
            jumps[name] = parse_jump(entries[name], scope)
    return jumps


def _check_variables(equations: Mapping[str, str], initial: Mapping[str, str], parameters: Sequence[str]) -> None:
    for key in equations:
        with located(f"[equations] {key}"):
            if not key.startswith("d") or len(key) < 2:
                raise InputError(f'the key is the left side of the equation. Write d{key} = "...".')
            check_name(key)
            check_name(key[1:])
            if key[1:] not in initial:
                spare = [name for name in initial if f"d{name}" not in equations]
                hint = f" Of the names in [initial]: {suggestion(key[1:], spare)}" if spare else ""
                raise InputError(f"{key[1:]} has no start. Add {key[1:]} = ... under [initial].{hint}")
    for name in initial:
        with located(f"[initial] {name}"):
            check_name(name)
            if name in parameters:
                raise InputError(f"'{name}' is also in [parameters]. Rename one of them.")
