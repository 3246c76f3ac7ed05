"""Brings an experiment's entries into one spelling, and lays overrides on top of them."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from mcdist.errors import InputError, suggestion
from mcdist.experiment import values
from mcdist.experiment.files import builtin_text, parse_toml
from mcdist.model.formula_model import located
from mcdist.model.schemes import SCHEMES
from mcdist.model.scope import is_reserved
from mcdist.model.tokens import canonical_name, tokenize

Settings = dict[str, Any]

MAX_PARTICLES = 10**8
MAX_STEPS = 10**9
MAX_TABLE_ENTRIES = 1000

SETTINGS: dict[str, Callable[[Any], Any]] = {
    "name": values.label,
    "model": values.label,
    "runs": values.count,
    "seed": partial(values.count, least=0, most=2**128 - 1),
    "particles": partial(values.counts, most=MAX_PARTICLES),
    "steps": partial(values.counts, most=MAX_STEPS),
    "horizon": values.positive,
    "times": lambda value: sorted(set(values.one_or_many(value, values.real))),
    "antithetic": values.flag,
    "scheme": partial(values.choice, choices=SCHEMES),
}
TABLES = ("equations", "initial", "parameters", "observables", "reference")
_SYNONYMS = {"n": "particles", "t": "horizon", "dt": "steps", "h": "steps", "params": "parameters"}


def read_settings(entries: Mapping[str, Any]) -> Settings:
    """Checked values under canonical keys, with a built-in `model` filled in."""
    settings = _read_entries(entries)
    if "model" not in settings:
        return _with_matching_case(settings)
    if "equations" in settings:
        raise InputError("give either model or [equations]. To edit a built-in, print it with: mcdist models NAME")
    with located("model"):
        name = settings.pop("model")
        base = {"name": name, **_read_entries(parse_toml(builtin_text(name)))}
    return _merged(base, settings)


def overridden(base: Settings, entries: Mapping[str, Any]) -> Settings:
    if entries.get("model") is not None:
        raise InputError("model cannot be overridden. Load that model instead.")
    return _merged(base, _read_entries(entries))


def _read_entries(entries: Mapping[str, Any]) -> Settings:
    settings: Settings = {}
    for key, value in _renamed(entries, lambda key: key.strip().lower()).items():
        if value is None:
            continue
        if key in TABLES:
            settings[key] = _read_table(key, value)
        elif key in SETTINGS:
            with located(key):
                settings[key] = SETTINGS[key](value)
        else:
            hint = suggestion(_SYNONYMS.get(key, key), [*SETTINGS, *TABLES])
            raise InputError(f"unknown key {key!r}. {hint}")
    return settings


def _read_table(section: str, table: Any) -> dict[str, Any]:
    with located(f"[{section}]"):
        if not isinstance(table, Mapping):
            raise InputError("this is a section: a heading, and under it lines of name = value.")
        if len(table) > MAX_TABLE_ENTRIES:
            raise InputError(f"a section has at most {MAX_TABLE_ENTRIES:,} entries.")
        entries = _renamed(table, values.label if section in ("observables", "reference") else canonical_name)
    for name, value in entries.items():
        with located(f"[{section}] {name}"):
            if section == "parameters":
                sweep = values.one_or_many(value, values.formula)
                entries[name] = sweep if len(sweep) > 1 else sweep[0]
            else:
                entries[name] = values.formula(value)
    return entries


def _renamed(table: Mapping[str, Any], rename: Callable[[str], str]) -> dict[str, Any]:
    renamed: dict[str, Any] = {}
    for key, value in table.items():
        name = rename(str(key))
        if name in renamed:
            raise InputError(f"'{name}' is given twice, in different spellings. Keep one.")
        renamed[name] = value
    return renamed


def as_list(formulas: str | list[str]) -> list[str]:
    return [formulas] if isinstance(formulas, str) else formulas


def _names_in_formulas(settings: Settings) -> set[str]:
    names: set[str] = set()
    for section in TABLES:
        for key, formulas in settings.get(section, {}).items():
            with located(f"[{section}] {key}"):
                names.update(t.text for text in as_list(formulas) for t in tokenize(text) if t.kind == "name")
    return names


def _respelled(key: str, known: Iterable[str], taken: Iterable[str] = ()) -> str:
    """The one known name that differs from the key in case alone; otherwise the key."""
    matches = [name for name in known if name.lower() == key.lower() and not is_reserved(name)]
    return matches[0] if len(matches) == 1 and matches[0] not in taken else key


def _with_matching_case(settings: Settings, base: Settings | None = None) -> Settings:
    """Lets GAMMA = 1 define gamma, unless the experiment uses both spellings."""
    base = base or {}
    used = _names_in_formulas(base) | _names_in_formulas(settings)
    defined = {*settings.get("parameters", {}), *settings.get("initial", {})}
    result = dict(settings)

    def rename(section: str, spelling: Callable[[str], str]) -> None:
        if section in result:
            with located(f"[{section}]"):
                result[section] = _renamed(result[section], spelling)

    def names(section: str) -> list[str]:
        return list({**base.get(section, {}), **result.get(section, {})})

    for section in ("parameters", "initial"):
        rename(section, lambda key: _respelled(key, used, taken=defined))
    rename("equations", lambda key: _respelled(key, [f"d{name}" for name in names("initial")]))
    rename("reference", lambda key: _respelled(key, names("observables")))
    return result


def _merged(base: Settings, overrides: Settings) -> Settings:
    """Parameters and starts are overridden by name; every other entry as a whole."""
    overrides = _with_matching_case(overrides, base)
    merged = {**base, **overrides}
    for section in ("parameters", "initial"):
        merged[section] = {**base.get(section, {}), **overrides.get(section, {})}
    used = _names_in_formulas(merged) | {key[1:] for key in merged.get("equations", {})}
    for section in ("parameters", "initial"):
        for name in overrides.get(section, {}):
            if name not in base.get(section, {}) and name not in used and "equations" in merged:
                hint = suggestion(name, base.get(section, {}))
                raise InputError(f"[{section}] {name}: no formula uses this name. {hint}")
    if "reference" not in overrides:
        merged["reference"] = _references_that_still_hold(base, merged)
    return merged


def _references_that_still_hold(base: Settings, merged: Settings) -> dict[str, str]:
    """A reference is a formula of the parameters, so it survives their change, and no other."""
    if any((base.get(key) or None) != (merged.get(key) or None) for key in ("equations", "initial")):
        return {}
    if base.get("scheme", "euler") != merged.get("scheme", "euler"):
        return {}
    before, after = base.get("observables", {}), merged.get("observables", {})
    return {name: text for name, text in base.get("reference", {}).items() if before.get(name) == after.get(name)}
