"""A model made of formulas."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

from mcdist.errors import InputError, suggestion
from mcdist.model.expression import STEP_SIZE, TIME, ZERO, Node, apply, leaf_values, postorder
from mcdist.model.parser import parse_equation, parse_expression
from mcdist.model.schemes import SCHEMES
from mcdist.model.scope import Scope, check_name
from mcdist.model.tokens import tokenize


@contextmanager
def located(place: str) -> Iterator[None]:
    """Puts the file or the key in front of an input error's message."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def definition_order(section: str, formulas: Mapping[str, Sequence[str]]) -> list[str]:
    """The names, each after those that its formulas use, and regardless of the file's order."""
    graph = {}
    for name in sorted(formulas):
        with located(f"[{section}] {name}"):
            graph[name] = sorted({t.text for text in formulas[name] for t in tokenize(text)} & set(formulas))
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        cycle = " -> ".join(error.args[1])
        raise InputError(f"[{section}]: {cycle} is defined by itself. Give one a number.") from None


@dataclass(frozen=True)
class FormulaModel:
    """Every table is sorted by name, so that the order in a file never touches a result."""

    # For each state variable, the coefficient of each differential.
    equations: dict[str, dict[str, Node]]
    # The state variables, and the per-particle constants.
    initial: dict[str, Node]
    observables: dict[str, Node]

    @classmethod
    def parse(
        cls,
        equations: Mapping[str, str],
        initial: Mapping[str, str],
        observables: Mapping[str, str],
        parameters: Sequence[str],
    ) -> "FormulaModel":
        _check_variables(equations, initial, parameters)
        names = {name: Node("parameter", value=name) for name in parameters}
        variables = {name: Node("variable", value=name) for name in initial}
        scope = Scope({**variables, **names, "t": TIME}, excluded={}, allows_averages=True)
        parsed_equations, parsed_observables = {}, {}
        for key in sorted(equations):
            with located(f"[equations] {key}"):
                parsed_equations[key[1:]] = dict(sorted(parse_equation(equations[key], scope).items()))
        for key in sorted(observables):
            with located(f"[observables] {key}"):
                parsed_observables[key] = parse_expression(observables[key], scope)
        start_scope = Scope(names, {"t": "the start is at time 0"}, draws=itertools.count())
        for key in definition_order("initial", {name: [text] for name, text in initial.items()}):
            with located(f"[initial] {key}"):
                names[key] = parse_expression(initial[key], start_scope)
        return cls(parsed_equations, {name: names[name] for name in sorted(initial)}, parsed_observables)

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.initial)

    @cached_property
    def _differentials(self) -> list[str]:
        return sorted({name for terms in self.equations.values() for name in terms} - {"dt"})

    @property
    def noises(self) -> int:
        return sum(name.startswith("dW") for name in self._differentials)

    @property
    def common_noises(self) -> int:
        return len(self._differentials) - self.noises

    @cached_property
    def draws(self) -> list[Node]:
        nodes = [node for node in postorder(self.initial.values()) if node.op in ("normal", "uniform")]
        return sorted(nodes, key=lambda node: node.value)

    @cached_property
    def dynamics(self) -> list[Node]:
        """Every formula that moves a particle."""
        return [node for terms in self.equations.values() for node in terms.values()]

    @cached_property
    def uses_time(self) -> bool:
        return TIME in postorder(self._roots)

    @cached_property
    def is_interacting(self) -> bool:
        return any(root.stage for root in self._roots)

    @cached_property
    def _roots(self) -> list[Node]:
        return [*self.dynamics, *self.initial.values(), *self.observables.values()]

    @cached_property
    def parameters(self) -> list[str]:
        return leaf_values(self._roots, "parameter")

    @cached_property
    def is_pairwise(self) -> bool:
        return any(node.op == "pair" for node in postorder(self._roots))

    def updates(self, scheme: str) -> dict[str, Node]:
        """Each state variable after one step. It is the old value plus something, so inf and NaN last."""
        drifts = {name: terms.get("dt", ZERO) for name, terms in self.equations.items()}
        drift_time = SCHEMES[scheme].drift_time(list(drifts.values()))
        updates = {}
        for name, terms in self.equations.items():
            update = Node("variable", value=name)
            for differential, coefficient in terms.items():
                if differential == "dt":
                    update = Node("add_product", update, coefficient, drift_time)
                else:
                    scale = coefficient * apply("sqrt", STEP_SIZE)
                    update = Node("add_product", update, scale, self._noise(differential))
            updates[name] = update
        return updates

    def _noise(self, differential: str) -> Node:
        siblings = [name for name in self._differentials if name[1] == differential[1]]
        return Node("noise" if differential[1] == "W" else "common_noise", value=siblings.index(differential))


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
