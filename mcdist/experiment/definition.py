"""An experiment after checking: the parsed model, its cells, and what makes it the same as another."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from mcdist.errors import InputError, located, log, suggestion
from mcdist.experiment import values
from mcdist.experiment.cell import Cell
from mcdist.experiment.clock import Clock
from mcdist.experiment.constants import check_constants
from mcdist.experiment.files import parse_toml, write_toml
from mcdist.experiment.settings import RECORDS, Settings, as_list, formulas_in, overridden, read_settings
from mcdist.experiment.sweep import parameter_sweep
from mcdist.model.expression import STEP_SIZE, TIME, Node
from mcdist.model.fingerprint import Fingerprint, changed_functions, fingerprint
from mcdist.model.formula_model import FormulaModel
from mcdist.model.function_model import FunctionModel, Model, variable_names
from mcdist.model.parser import parse_expression
from mcdist.model.reading import parse_model
from mcdist.model.schemes import SCHEMES
from mcdist.model.scope import Scope
from mcdist.model.step import COMMON, Step
from mcdist.model.stepping import make_step

MAX_CELLS = 10_000
MAX_ROWS = 1_000_000
MAX_FORMULA_TOTAL = 100_000
_MAX_PROBED_COMBINATIONS = 8


class Definition:
    """`functions` is the model if it is made of Python functions; a store knows only its description.

    `old_grid` is for a store of format 1 whose runs saw times that were rounded twice.
    """

    def __init__(
        self,
        settings: Settings,
        functions: FunctionModel | None = None,
        description: dict[str, Any] | None = None,
        old_grid: bool = False,
    ) -> None:
        _check_size(settings)
        self.settings, self.functions = settings, functions
        self.name: str = settings.get("name", "experiment")
        self.runs: int | None = settings.get("runs")
        self.seed: int = settings.get("seed", 0)
        self.particles: list[int] = settings.get("particles", [])
        self.steps: list[int] = settings.get("steps", [])
        self.horizon: float = settings.get("horizon", 1.0)
        self.start_time: float = settings.get("start_time", 0.0)
        if self.start_time >= self.horizon:
            raise InputError(f"start_time: it must come before the horizon, {self.horizon:g}, which is the end time.")
        self.duration: float = self.horizon - self.start_time
        self.clock = Clock.of(self.start_time, self.horizon, old_grid)
        self.calculus: str = settings.get("calculus", "ito")
        self.times: list[float] = settings.get("times", [self.horizon])
        self.scheme: str = settings.get("scheme", "euler")
        odd = [count for count in self.particles if count % 2]
        self.antithetic: bool = settings.get("antithetic", not odd)
        if self.antithetic and odd:
            raise InputError(
                f"particles: {odd[0]} is odd, and antithetic = true splits each system into two halves. "
                "Use even counts, or antithetic = false."
            )
        if not self.start_time <= self.times[0] <= self.times[-1] <= self.horizon * (1 + 1e-12):
            raise InputError(f"times: each must be from {self.start_time:g} to the horizon, {self.horizon:g}.")
        for steps in self.steps:
            self.observation_steps(steps)
        self.sweep = parameter_sweep(settings.get("parameters", {}), list(settings.get("initial", {})))
        self.description = self._describe(functions) if functions else description
        self.formulas = None if self.description else self._parse_formulas()
        self._steps: dict[str, Step] = {}
        if self.formulas:
            check_constants(self.formulas, self.step(), self.sweep)
        self.observables: list[str] = list((self.description or settings)["observables"])
        self.references = self._parse_references()
        if max(1, len(self.particles) * len(self.steps)) * len(self.sweep) * self.rows_per_cell > MAX_ROWS:
            raise InputError(f"cells x times x observables is over {MAX_ROWS:,}. Split the experiment.")

    @classmethod
    def from_text(cls, text: str, description: dict[str, Any] | None = None, old_grid: bool = False) -> "Definition":
        return cls(read_settings(parse_toml(text)), None, description, old_grid)

    @cached_property
    def text(self) -> str:
        return write_toml(self.settings)

    def with_settings(self, **changes: Any) -> "Definition":
        """A copy with checked values changed; None removes an entry."""
        settings = {key: value for key, value in {**self.settings, **changes}.items() if value is not None}
        return Definition(settings, self.functions, self.description, self.clock.rounds_twice)

    def overridden(self, **entries: Any) -> "Definition":
        """A copy with entries changed as a user writes them."""
        return Definition(overridden(self.settings, entries), self.functions, self.description)

    def with_functions(self, functions: FunctionModel) -> "Definition":
        return Definition(self.settings, functions, None, self.clock.rounds_twice)

    def with_grid(self, is_old: bool) -> "Definition":
        if is_old == self.clock.rounds_twice:
            return self
        return Definition(self.settings, self.functions, self.description, is_old)

    @property
    def model(self) -> Model:
        model = self.formulas or self.functions
        if model is None:
            raise InputError(
                "This experiment's model is made of Python functions, which a store does not keep. "
                "Pass it again, from Python: mcdist.resume(store, model=model)"
            )
        return model

    def step(self, scheme: str = "") -> Step:
        """By the experiment's own scheme, unless another is named."""
        scheme = scheme or self.scheme
        if scheme not in self._steps:
            self._steps[scheme] = make_step(self.model, scheme)
        return self._steps[scheme]

    @property
    def is_pairwise(self) -> bool:
        return self.formulas is not None and self.formulas.is_pairwise

    @property
    def may_be_pairwise(self) -> bool:
        """Nothing shows what a model of functions costs, and a large system of pairs would not fit in memory."""
        return self.formulas is None or self.is_pairwise

    @property
    def is_interacting(self) -> bool:
        return self.formulas is None or self.formulas.is_interacting

    @property
    def has_common_noise(self) -> bool:
        return bool(self.step().sources(*COMMON) if self.formulas else (self.description or {})["sizes"][2])

    @property
    def is_random(self) -> bool:
        model = self.formulas
        return model is None or bool(self.step().inputs or model.draws)

    @property
    def swept_parameters(self) -> list[str]:
        return [name for name, entry in self.settings.get("parameters", {}).items() if isinstance(entry, list)]

    @property
    def rows_per_cell(self) -> int:
        return len(self.times) * len(self.observables)

    def check_observable(self, name: str) -> None:
        if name not in self.observables:
            raise InputError(f"There is no observable '{name}'. {suggestion(name, self.observables)}")

    def require(self, *keys: str) -> None:
        for key in keys:
            if key not in self.settings:
                raise InputError(f"{key} is not set. Add {key} = ... above the file's first section, or --{key}.")

    def cells(self) -> list[Cell]:
        coupling = "particles" if self.antithetic else "none"
        return [
            Cell(parameters, steps, particles, coupling)
            for parameters in self.sweep
            for steps in self.steps
            for particles in self.particles
        ]

    def observation_steps(self, steps: int) -> list[int]:
        """After how many steps each of the times is reached."""
        positions = [self.clock.share(time) * steps for time in self.times]
        for time, position in zip(self.times, positions, strict=True):
            if not math.isclose(position, round(position), rel_tol=1e-12):
                below, above = (self.clock.time(rounding(position), steps) for rounding in (math.floor, math.ceil))
                raise InputError(
                    f"times: {time!r} is not on the grid of {steps} steps. The nearest times are "
                    f"{below:.15g} and {above:.15g}; take one of them, or change steps."
                )
        return [round(position) for position in positions]

    def differences_from(self, stored: "Definition") -> Iterator[str]:
        """What keeps this experiment's samples from being pooled with the stored ones, the seed aside."""
        for key in ("start_time", "horizon", "times", "scheme", "calculus"):
            if getattr(self, key) != getattr(stored, key):
                yield f"{key}: {getattr(stored, key)} in the store, {getattr(self, key)} here"
        if self.clock.rounds_twice != stored.clock.rounds_twice:
            yield "the grid: one has the times of store format 1, which can be off in the last bit. Run it again"
        names, stored_names = (sorted(side.settings.get("parameters", {})) for side in (self, stored))
        if names != stored_names:
            yield f"the parameters' names: {stored_names} in the store, {names} here"
        if self.formulas and stored.formulas:
            for section in ("equations", "initial", "observables", *RECORDS):
                field = "walls" if section == "boundaries" else section
                ours, theirs = getattr(self.formulas, field), getattr(stored.formulas, field)
                for name in sorted(ours.keys() | theirs.keys()):
                    if ours.get(name) != theirs.get(name):
                        key = f"d{name}" if section == "equations" else name
                        old, new = (side.settings.get(section, {}).get(key, "absent") for side in (stored, self))
                        yield f"[{section}] {key}: {old} in the store, {new} here"
        elif self.description and stored.description:
            probed = stored._fingerprint(self.functions) if self.functions else self.description["fingerprint"]
            for name in changed_functions(stored.description["fingerprint"], probed):
                yield f"the model's {name} behaves differently"
            if self.description["sizes"] != stored.description["sizes"]:
                yield "the model's dimension or its numbers of noises"
        else:
            yield "one model is made of formulas, the other of Python functions"

    def _fingerprint(self, model: FunctionModel) -> Fingerprint:
        stride = math.ceil(len(self.sweep) / _MAX_PROBED_COMBINATIONS)
        return fingerprint(
            model, [dict(combination) for combination in self.sweep[::stride]], self.start_time, self.horizon
        )

    def _describe(self, model: FunctionModel) -> dict[str, Any]:
        for section in ("equations", "initial", "observables"):
            if self.settings.get(section):
                raise InputError(f"{section}: a FunctionModel brings its own. Leave this argument out.")
        needs_formulas = [section for section in RECORDS if self.settings.get(section)]
        needs_formulas += ["calculus"] * (self.calculus != "ito") + ["scheme"] * (not SCHEMES[self.scheme].drift_time)
        if needs_formulas:
            raise InputError(
                f"{needs_formulas[0]}: this works on the model's formulas, and a FunctionModel has none. "
                "Write the model as equations, or keep to Ito's calculus and the euler or tamed scheme."
            )
        for name in model.observables:
            values.label(name)
        return {
            "observables": list(model.observables),
            "sizes": [len(variable_names(model)), model.noises, model.common_noises],
            "fingerprint": self._fingerprint(model),
        }

    def _parse_formulas(self) -> FormulaModel:
        examples = {"equations": 'dx = "-x*dt + dW"', "initial": "x = 0", "observables": 'first = "x"'}
        for section, example in examples.items():
            if not self.settings.get(section):
                raise InputError(f"[{section}] is missing. Add that heading, and a line such as {example}")
        model = parse_model(self.settings, self.calculus == "stratonovich")
        self._refuse_misplaced_settings(model)
        return model

    def _refuse_misplaced_settings(self, model: FormulaModel) -> None:
        """In TOML, `seed = 1` added at the end of a file lands in its last section."""
        for section in ("initial", "parameters", "observables"):
            for name, entry in self.settings.get(section, {}).items():
                is_setting = name.lower() in (
                    "runs",
                    "seed",
                    "particles",
                    "steps",
                    "horizon",
                    "times",
                    "scheme",
                )
                is_unused = section != "parameters" or name not in model.parameters
                if name == "start_time" and is_unused and "start_time" not in self.settings:
                    log.warning(f"[{section}] start_time is not the setting, which stands above the first section.")
                if is_setting and is_unused and not as_list(entry)[0][:1].isalpha():
                    raise InputError(f"[{section}] {name}: this setting belongs above the first section.")

    def _parse_references(self) -> dict[str, Node]:
        names = {name: Node("parameter", value=name) for name in self.settings.get("parameters", {})}
        excluded = dict.fromkeys(self.settings.get("initial", {}), "a reference depends on parameters, t and h")
        if names.pop("h", None):
            excluded["h"] = "it could be the step or the parameter; rename the parameter"
        else:
            names["h"] = STEP_SIZE
        references = {}
        for name, text in self.settings.get("reference", {}).items():
            with located(f"[reference] {name}"):
                if name not in self.observables:
                    raise InputError(f"there is no such observable. {suggestion(name, self.observables)}")
                references[name] = parse_expression(text, Scope({**names, "t": TIME}, excluded))
        return references


def _check_size(settings: Settings) -> None:
    lists = [settings.get("particles", [0]), settings.get("steps", [0])]
    lists += map(as_list, settings.get("parameters", {}).values())
    if math.prod(map(len, lists)) > MAX_CELLS:
        raise InputError(f"particles x steps x parameter values makes over {MAX_CELLS:,} cells. Split the sweep.")
    sections = ("equations", "initial", "observables", "reference", *RECORDS)
    entries = [entry for section in sections for entry in settings.get(section, {}).values()]
    if sum(len(text) for entry in entries for text in formulas_in(entry)) > MAX_FORMULA_TOTAL:
        raise InputError(f"the formulas have over {MAX_FORMULA_TOTAL:,} characters. Use Python functions.")
