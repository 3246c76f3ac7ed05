"""Reads a formula into an expression tree. No text ever reaches Python's compiler."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, reduce
from typing import NamedTuple

from mcdist.errors import InputError, log, suggestion
from mcdist.model.averages import average
from mcdist.model.distributions import DISTRIBUTIONS
from mcdist.model.expression import ONE, ZERO, Node, apply, number
from mcdist.model.functions import COMPARISONS, NAMED
from mcdist.model.scope import DIFFERENTIAL, Scope
from mcdist.model.tokens import Token, formula_error, tokenize

MAX_DEPTH = 50

_PLAIN = ""
_ALIASES = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2"}
_SYMBOL_ADVICE = {
    "=": 'Write == to compare. The left side of an equation is its key, as in dx = "...".',
    "|": "Write abs(...) for an absolute value, and 'or' between conditions.",
    "&": "Write 'and' between conditions.",
    "%": "Write mod(a, b) for a remainder.",
    "\\": "Write names without a backslash, as in sigma.",
    "{": "Group with round brackets.",
    "[": "Group with round brackets; square ones belong to E[...].",
}
_MISSING_DT = "this term has no dt or dW. Multiply it by one, or put brackets around the whole drift."


class _Term(NamedTuple):
    """A sum of coefficients times differentials; a plain value has the one key `_PLAIN`."""

    parts: dict[str, Node]
    position: int


def parse_expression(formula: str, scope: Scope) -> Node:
    return _Parser(formula, scope, allows_differentials=False).parse().parts[_PLAIN]


def parse_equation(formula: str, scope: Scope) -> dict[str, Node]:
    """The coefficient of each differential (dt, dW, dB1, ...) on the right side of an equation.

    A jump's entry is its whole term, with its `increment` in it, since that may stand inside an average.
    """
    term = _Parser(formula, scope, allows_differentials=True).parse()
    if _PLAIN not in term.parts:
        return term.parts
    if term.parts[_PLAIN] != ZERO:
        raise formula_error(formula, term.position, _MISSING_DT)
    return {}


@cache
def _note_commas(call: str, count: int) -> None:
    log.warning(f"{call!r} is read as {count} arguments. For a decimal, write a point.")


class _Parser:
    """Recursive descent, one method for each level of precedence."""

    def __init__(self, formula: str, scope: Scope, allows_differentials: bool) -> None:
        self.formula, self.scope, self.allows_differentials = formula, scope, allows_differentials
        self.tokens = tokenize(formula)
        self.index = self.depth = self.open_averages = 0

    def parse(self) -> _Term:
        term = self.disjunction()
        self.expect("")
        return term

    @property
    def next(self) -> Token:
        return self.tokens[self.index]

    def accept(self, *texts: str) -> Token | None:
        token = self.next
        if token.text not in texts:
            return None
        self.index += 1
        return token

    def expect(self, text: str) -> None:
        if self.accept(text):
            return
        token = self.next
        if token.kind == "end":
            raise self.error(token, f"the formula ends where '{text}' is missing.")
        if token.kind in ("name", "number") or token.text in ("(", "√"):
            raise self.error(token, f"an operator is missing before '{token.text}'. Write * for a product.")
        raise self.unexpected(token)

    def error(self, place: Token | _Term, problem: str) -> InputError:
        return formula_error(self.formula, place.position, problem)

    def unexpected(self, token: Token) -> InputError:
        if token.kind == "end":
            return self.error(token, "the formula ends where a value is missing.")
        if self.is_decimal_comma(token):
            return self.error(token, "a comma inside a number. Write a decimal point, and no separators.")
        advice = _SYMBOL_ADVICE.get(token.text, "Check the brackets and operators around it.")
        return self.error(token, f"unexpected {token.text!r}. {advice}")

    def is_decimal_comma(self, token: Token) -> bool:
        return bool(re.fullmatch(r"\d,\d", self.formula[token.position - 1 : token.position + 2]))

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.error(self.next, f"the formula nests deeper than {MAX_DEPTH} levels. Simplify it.")
        yield
        self.depth -= 1

    def plain(self, term: _Term) -> Node:
        if _PLAIN not in term.parts:
            raise self.error(
                term,
                f"an equation is linear in dt and the noises, so {next(iter(term.parts))} cannot be in a "
                "power, a function, a comparison or a denominator. (For dW^2, write dt.)",
            )
        return term.parts[_PLAIN]

    def finite(self, node: Node, place: Token | _Term) -> Node:
        if node.op == "number" and not math.isfinite(node.value):
            raise self.error(place, f"this is {node.value}, not a finite number. Check the constants.")
        return node

    def value(self, node: Node, place: Token | _Term) -> _Term:
        return _Term({_PLAIN: self.finite(node, place)}, place.position)

    def disjunction(self) -> _Term:
        term = self.conjunction()
        while self.accept("or"):
            right = apply("!=", self.plain(self.conjunction()), ZERO)
            term = self.value(apply("where", self.plain(term), ONE, right), term)
        return term

    def conjunction(self) -> _Term:
        term = self.comparison()
        while self.accept("and"):
            right = apply("!=", self.plain(self.comparison()), ZERO)
            term = self.value(apply("where", self.plain(term), right, ZERO), term)
        return term

    def comparison(self) -> _Term:
        if token := self.accept("not"):
            with self.nested():
                return self.value(apply("==", self.plain(self.comparison()), ZERO), token)
        first = left = self.sum()
        links = []
        while token := self.accept(*COMPARISONS):
            right = self.sum()
            links.append(apply(token.text, self.plain(left), self.plain(right)))
            left = right
        return self.value(reduce(Node.__mul__, links), first) if links else first

    def sum(self) -> _Term:
        left = self.product()
        while token := self.accept("+", "-"):
            right = self.product()
            if (_PLAIN in left.parts) != (_PLAIN in right.parts):
                raise self.error(left if _PLAIN in left.parts else right, _MISSING_DT)
            parts = dict(left.parts)
            for key, node in right.parts.items():
                if key in parts:
                    parts[key] = self.finite(apply(token.text, parts[key], node), token)
                else:
                    parts[key] = node if token.text == "+" else -node
            left = _Term(parts, left.position)
        return left

    def product(self) -> _Term:
        left = self.signed()
        while token := self.accept("*", "/", "∘", "◦", "○"):
            if token.text not in "*/" and not self.scope.is_stratonovich:
                raise self.error(
                    token, 'this is a Stratonovich product. Set calculus = "stratonovich", for all noises.'
                )
            right = self.signed()
            if token.text == "/" or _PLAIN in right.parts:
                parts = {key: apply(token.text, node, self.plain(right)) for key, node in left.parts.items()}
            elif _PLAIN in left.parts:
                parts = {key: left.parts[_PLAIN] * node for key, node in right.parts.items()}
            else:
                raise self.error(token, "a product of differentials. Each term has exactly one dt or noise.")
            left = _Term({key: self.finite(node, token) for key, node in parts.items()}, left.position)
        return left

    def signed(self) -> _Term:
        with self.nested():
            token = self.accept("+", "-", "√")
            if token is None:
                return self.power()
            term = self.signed()
        if token.text == "√":
            return self.value(apply("sqrt", self.plain(term)), token)
        parts = {key: -node for key, node in term.parts.items()} if token.text == "-" else term.parts
        return _Term(parts, token.position)

    def power(self) -> _Term:
        base = self.atom()
        if self.next.kind == "superscript":
            exponent = self.literal()
        elif self.accept("^"):
            exponent = self.signed()
        else:
            return base
        return self.value(apply("^", self.plain(base), self.plain(exponent)), base)

    def literal(self) -> _Term:
        token = self.next
        self.index += 1
        return self.value(number(float(token.text)), token)

    def atom(self) -> _Term:
        token = self.next
        if token.kind == "number":
            return self.literal()
        if self.accept("("):
            term = self.disjunction()
            self.expect(")")
            return _Term(term.parts, token.position)
        if token.kind != "name":
            raise self.unexpected(token)
        self.index += 1
        if token.text == "E" and self.accept("["):
            return self.expectation(token)
        if token.text == "self":
            return self.value(self.own_variable(token), token)
        if DIFFERENTIAL.fullmatch(token.text):
            if not self.allows_differentials:
                raise self.error(token, f"{token.text} belongs in [equations] only.")
            return _Term({token.text: ONE}, token.position)
        name = _ALIASES.get(token.text, token.text)
        node = self.scope.find(token.text)
        if (name in NAMED or name in DISTRIBUTIONS or node is None) and self.accept("("):
            return self.value(self.draw(token) if name in DISTRIBUTIONS else self.call(name, token), token)
        if node is None and token.text in self.scope.differentials:
            if not self.allows_differentials:
                raise self.error(token, f"{token.text} belongs in [equations] only.")
            return _Term(dict(self.scope.differentials[token.text]) or {"dt": ZERO}, token.position)
        if node is None:
            raise self.error(token, self.scope.explain_unknown(token.text))
        return _Term({_PLAIN: node}, token.position)

    def expectation(self, token: Token) -> _Term:
        if not self.scope.allows_averages:
            raise self.error(token, "E[...] belongs in [equations] and [observables] only.")
        self.open_averages += 1
        body = self.disjunction()
        self.open_averages -= 1
        if own := [key for key in body.parts if re.fullmatch(r"dW[0-9]*", key)]:
            raise self.error(body, f"{own[0]} cannot be in an average, where it vanishes. Common noise is dB.")
        self.expect("]")
        averages = {key: self.finite(average(node), token) for key, node in body.parts.items()}
        is_inner = bool(self.open_averages)
        return _Term(
            {key: Node("own", n) if n.varies and is_inner else n for key, n in averages.items()}, token.position
        )

    def own_variable(self, token: Token) -> Node:
        if not self.open_averages:
            raise self.error(token, "self belongs inside E[...]. Outside, write the variable alone.")
        variables = {name: node for name, node in self.scope.names.items() if node.op == "variable"}
        name = self.accept(*variables) if self.accept(".") else None
        if name is None:
            hint = suggestion(self.next.text, variables)
            raise self.error(self.next, f"self takes a dot and a variable, as in self.x. {hint}")
        return Node("own", variables[name.text])

    def arguments(self, token: Token, names: tuple[str, ...] = ()) -> list[Node]:
        """The arguments up to the closing bracket; those with `names` may be given by name."""
        given: dict[int, Node] = {}
        tight_comma, commas = None, set()
        while True:
            place, slot = self.next, len(given)
            if place.kind == "name" and self.tokens[self.index + 1].text == "=" and names:
                if place.text not in names:
                    raise self.error(place, f"unknown argument. {suggestion(place.text, names)}")
                slot = names.index(place.text)
                self.index += 2
            if slot in given:
                raise self.error(place, f"{token.text} gets this argument twice.")
            given[slot] = self.plain(self.disjunction())
            if self.is_decimal_comma(self.next):
                tight_comma = self.next
            if not (comma := self.accept(",")):
                break
            commas.add(self.formula[comma.position + 1 : comma.position + 2].isspace())
        self.expect(")")
        # In min(x, 0,5) the spaces show a decimal comma. In min(x,0,5) they show nothing.
        if tight_comma and len(given) > 2 and token.text in ("min", "max"):
            if len(commas) > 1:
                raise self.error(tight_comma, "is this a decimal comma? Write a point, or a space after the comma.")
            _note_commas(self.formula[token.position : self.tokens[self.index - 1].position + 1], len(given))
        return [given[slot] for slot in sorted(given)]

    def call(self, name: str, token: Token) -> Node:
        if name == "E":
            raise self.error(token, "an average takes square brackets: E[...].")
        if name not in NAMED:
            raise self.error(token, f"unknown function '{name}'. {suggestion(name, [*NAMED, *DISTRIBUTIONS])}")
        args = self.arguments(token)
        if name in ("min", "max") and len(args) > 1:
            return reduce(lambda left, right: apply(name, left, right), args)
        self.check_count(token, args, NAMED[name].arity)
        return apply(name, *args)

    def check_count(self, token: Token, args: list[Node], count: int) -> None:
        if len(args) != count:
            hint = " Is there a decimal comma? Write a point." if len(args) > count else ""
            raise self.error(token, f"{token.text} takes {count} argument(s), not {len(args)}.{hint}")

    def draw(self, token: Token) -> Node:
        if self.scope.draws is None:
            raise self.error(token, f"{token.text}(...) belongs in [initial] or a jump's size. Noise in time is dW.")
        distribution = DISTRIBUTIONS[token.text]
        args = self.arguments(token, distribution.arguments)
        self.check_count(token, args, len(distribution.arguments))
        if all(arg.op == "number" for arg in args) and not distribution.is_valid(*(a.value for a in args)):
            raise self.error(token, f"{token.text} needs {distribution.requirement}.")
        return distribution.transform(Node(distribution.draw, value=next(self.scope.draws)), *args)
