"""Recomputes the eleven tables of Bencheikh and Jourdain, arXiv:1809.06838, beside their printed values.

Run it again to resume, or with more runs to extend. It takes about two minutes on two cores.
"""

import argparse
import csv
import math
import sys
import time
from decimal import Decimal
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

import mcdist

Row = dict[str, Any]

# The paper's values, as printed.
PRINTED = list(csv.DictReader((Path(__file__).parent / "paper-tables.csv").read_text().splitlines()))
VARIANT = "burgers-variant"
QUICK_RUNS = {
    "ornstein-uhlenbeck": 500_000,
    "plane-rotator": 500_000,
    "polynomial-drift": 100_000,
    "viscous-burgers": 20_000,
    VARIANT: 5_000,
}
# The paper's own reference for the rotator is a simulation with 1,000 particles.
ROTATOR_REFERENCE, ROTATOR_REFERENCE_PRECISION, ROTATOR_REFERENCE_PARTICLES = 0.737576, 1e-5, 1000
ROUNDING_LEVEL = 1e-28
LARGEST_Z = 4


def permuted_drift(_t: float, x: np.ndarray, _p: Any) -> np.ndarray:
    """The sorting permutation, where the stated model has its inverse, the ranks."""
    return 1 - np.argsort(x, axis=1) / x.shape[1]


def experiment(name: str, runs: float) -> mcdist.Experiment:
    paper_name = "viscous-burgers" if name == VARIANT else name
    particles = sorted({int(row["particles"]) for row in PRINTED if row["model"] == paper_name})
    if name != VARIANT:
        return mcdist.Experiment.load(name, runs=runs, particles=particles)
    model = mcdist.FunctionModel(
        initial=lambda _rng, shape, _p: np.zeros(shape),
        drift=permuted_drift,
        diffusion=lambda _t, x, _p: np.full((*x.shape, 1), math.sqrt(0.5)),
        observables={"tail": lambda _t, x, _p: x[:, :, 0] >= 0.5},
    )
    return mcdist.Experiment(model=model, name=name, reference={"tail": 0.5}, runs=runs, particles=particles, steps=500)


def ours(printed: Row, rows: list[Row]) -> tuple[float, float]:
    """Our value of the printed quantity, and its precision."""
    [row] = [r for r in rows if (r["observable"], r["particles"]) == (printed["observable"], int(printed["particles"]))]
    if printed["quantity"] == "antithetic_variance":
        return row["antithetic_variance"], row["antithetic_variance_precision"]
    error = row["mean"] - ROTATOR_REFERENCE if printed["model"] == "plane-rotator" else row["error"]
    values = {"estimate": row["mean"], "estimate_minus_reference": error, "reference_minus_estimate": -error}
    return values[printed["quantity"]], row["precision"]


def ours_from_bias(printed: Row, rows: list[Row]) -> tuple[float, float]:
    """The paper's reference has a bias of its own, which the 1/N law gives, and its own noise."""
    [row] = [r for r in rows if r["particles"] == int(printed["particles"])]
    of_reference = rows[-1]["bias"] * rows[-1]["particles"] / ROTATOR_REFERENCE_PARTICLES
    return row["bias"] - of_reference, math.hypot(row["bias_precision"], ROTATOR_REFERENCE_PRECISION)


def z_score(printed: Row, value: float, precision: float) -> float:
    last_digit = 10.0 ** int(Decimal(printed["value"]).as_tuple().exponent)
    error = math.hypot(float(printed["precision"]) / 1.96, precision / 1.96, last_digit / math.sqrt(12))
    return (value - float(printed["value"])) / error


def print_table(title: str, entries: list[Row], rows: list[Row], compute: Any = ours) -> list[float]:
    print(f"\n{title}, {rows[0]['runs']:,} runs\n\n| N | observable | printed | precision | ours | precision | z |")
    print("| ---: " * 7 + "|")
    scores = []
    for printed in entries:
        value, precision = compute(printed, rows)
        if abs(float(printed["value"])) < ROUNDING_LEVEL:
            scores.append(0.0 if value < ROUNDING_LEVEL else math.inf)
            verdict = "rounding" if value < ROUNDING_LEVEL else "not rounding"
        else:
            scores.append(z_score(printed, value, precision))
            verdict = f"{scores[-1]:.1f}"
        shown = [printed[key] for key in ("particles", "observable", "value")] + [f"{float(printed['precision']):.1e}"]
        print(f"| {' | '.join(shown)} | {value:.6g} | {precision:.1e} | {verdict} |", flush=True)
    return scores


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="use the paper's run counts")
    parser.add_argument("--runs", nargs=2, action="append", default=[], metavar=("MODEL", "N"), help="for one model")
    parser.add_argument("--stores", default="paper-stores", help="a folder, or s3://bucket/folder")
    for name in ("--workers", "--scheduler", "--scheduler-file"):
        parser.add_argument(name, help="as for mcdist run")
    options = parser.parse_args()
    if unknown := set(dict(options.runs)) - set(QUICK_RUNS):
        parser.error(f"unknown model {unknown.pop()}; choose from {', '.join(QUICK_RUNS)}")
    return options


def main() -> None:
    options = parse_options()
    where = {name: getattr(options, name) for name in ("workers", "scheduler", "scheduler_file")}
    full = {row["model"]: int(row["runs"]) for row in PRINTED}
    runs = {**({**full, VARIANT: full["viscous-burgers"]} if options.full else QUICK_RUNS), **dict(options.runs)}
    scores = []
    for name in QUICK_RUNS:
        rows = mcdist.run(experiment(name, runs[name]), f"{options.stores}/{name}.zarr", **where).rows
        printed = [row for row in PRINTED if row["model"] == ("viscous-burgers" if name == VARIANT else name)]
        for (number, quantity), entries in groupby(printed, lambda row: (row["table"], row["quantity"])):
            table_scores = print_table(f"Table {number}: {name}, {quantity.replace('_', ' ')}", list(entries), rows)
            # The printed Burgers tables are not those of the stated model: see docs/paper.md.
            scores += table_scores if name != "viscous-burgers" else []
    start = time.perf_counter()
    study = mcdist.Experiment.load("plane-rotator", runs=200_000, particles=[20, 40, 80, 160, 320], seed=1)
    rows = mcdist.run(study, f"{options.stores}/plane-rotator-bias.zarr", **where).rows
    title = f"Table 4 from the antithetic differences, in {time.perf_counter() - start:.0f} s"
    scores += print_table(title, [row for row in PRINTED if row["table"] == "4"], rows, ours_from_bias)
    worst = max(map(abs, scores))
    print(f"\nThe stated Burgers model aside, the largest |z| of {len(scores)} values is {worst:.1f}.")
    sys.exit(worst > LARGEST_Z)


if __name__ == "__main__":
    try:
        main()
    except mcdist.Error as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
