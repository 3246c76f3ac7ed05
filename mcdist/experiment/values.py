"""Reads single values, from a file, the command line or Python."""

import math
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, TypeVar

from mcdist.errors import InputError, suggestion
from mcdist.model.parser import parse_expression
from mcdist.model.scope import Scope

T = TypeVar("T")

MAX_RUNS = 10**15
MAX_LIST_LENGTH = 10_000

_SECONDS_PER_UNIT = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def formula(value: Any) -> str:
    """A number or a formula, as the text of a formula."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        raise InputError(f"expected a number or a formula in quotes, not {_shown(value)}.")
    if not abs(value) < 1e308 if isinstance(value, int) else not math.isfinite(value):
        raise InputError("expected a finite number.")
    return str(int(value)) if isinstance(value, Integral) else repr(float(value))


def real(value: Any) -> float:
    return float(parse_expression(formula(value), Scope({}, {})).value)


def positive(value: Any) -> float:
    result = real(value)
    if result <= 0:
        raise InputError(f"must be above 0, not {result:g}.")
    if result < sys.float_info.min:
        raise InputError(f"{result:g} is too small for double precision. Give a larger value.")
    return result


def count(value: Any, *, least: int = 1, most: int = MAX_RUNS) -> int:
    """A whole number.

    >>> count(5e6), count("5,000,000"), count("2^10")
    (5000000, 5000000, 1024)
    """
    if isinstance(value, str | Decimal):
        text = str(value).strip()
        if re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+", text):
            raise InputError(f"{text} could be a decimal or thousands. Write the whole number without points.")
        if re.fullmatch(r"[1-9]\d{0,2}([,'\s]\d{3})+|\d{1,40}", text):
            value = int(re.sub(r"\D", "", text))
    result = int(value) if isinstance(value, Integral) and not isinstance(value, bool) else real(value)
    if not least <= result <= most:
        raise InputError(f"must be from {least} to {most:,}, not {_shown(value)}.")
    if result != int(result):
        raise InputError(f"must be a whole number, not {_shown(value)}.")
    return int(result)


def counts(value: Any, *, most: int) -> list[int]:
    if isinstance(value, str) and "," in value and not re.search(r"\d,0\d\d", value):
        raise InputError(f"'{value}' could be a list or one number. Write [20, 40], or a number without commas.")
    return sorted(set(one_or_many(value, lambda item: count(item, most=most))))


def one_or_many(value: Any, read: Callable[[Any], T]) -> list[T]:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        return [read(value)]
    items = []
    for item in value:
        items.append(read(item))
        if len(items) > MAX_LIST_LENGTH:
            raise InputError(f"a list has at most {MAX_LIST_LENGTH:,} entries. Split the experiment.")
    if not items:
        raise InputError("the list is empty. Give at least one value.")
    return items


def flag(value: Any) -> bool:
    text = str(value).strip().lower()
    if text not in ("true", "false"):
        raise InputError(f"must be true or false, not {_shown(value)}.")
    return text == "true"


def choice(value: Any, choices: Iterable[str]) -> str:
    text = str(value).strip().lower()
    if text not in choices:
        raise InputError(f"{_shown(value)} is not known. {suggestion(text, choices)}")
    return text


def label(value: Any) -> str:
    """Any line of text: the name of an experiment or an observable."""
    if not isinstance(value, str) or not 0 < len(value.strip()) <= 200 or not value.isprintable():
        raise InputError(f"a name is one line of up to 200 printable characters, not {_shown(value)}.")
    return value.strip()


def duration(value: Any) -> float:
    """Seconds.

    >>> duration("1h30m"), duration("01:30:00"), duration(90)
    (5400.0, 5400.0, 90.0)
    """
    if not isinstance(value, str):
        return positive(value)
    text = re.sub(r"^(\d+):(\d\d):(\d\d)$", r"\1h\2m\3s", value.strip().lower()).replace(" ", "")
    number = r"\d+(?:\.\d+)?"
    if not re.fullmatch(rf"{number}|({number}(min|[smhd]))+", text):
        raise InputError(f"'{value}' is not a duration. Write it like 90s, 20m, 1h30m or 01:30:00.")
    parts = re.findall(rf"({number})([a-z]*)", text)
    return positive(sum(float(amount) * _SECONDS_PER_UNIT[unit] for amount, unit in parts))


def _shown(value: Any) -> str:
    if isinstance(value, int) and abs(value) > 10**60:
        return "a number of over 60 digits"
    return (str(value) if isinstance(value, Decimal) else repr(value))[:60]
