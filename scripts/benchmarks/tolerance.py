"""The work of `mcdist.estimate` against its tolerance."""

import time
from statistics import median

import numpy as np
from distributed import Client
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

import mcdist
from benchmarks.measuring import print_header, print_row

FIGURE = "work-against-tolerance.png"
TRUE_VALUES = {"plane-rotator": 0.73746198, "polynomial-drift": 1.38497694}
TOLERANCES = np.array([3e-3, 1e-3, 3e-4, 1e-4, 1e-5, 1e-6])
# How many of them each method can reach in a minute or two, for each model.
REACH = {"plain": (2, 2), "mlmc": (3, 3), "mimc": (3, 2), "auto": (6, 4)}
TARGETS = [
    ("plane-rotator", "first", 1e-4, 0.73746198),
    ("plane-rotator", "first", 1e-6, 0.73746198),
    ("ornstein-uhlenbeck", "second", 1e-5, 2.1381790798),
    ("black-scholes", "call", 1e-3, 10.450583572),
    ("polynomial-drift", "first", 1e-4, 1.38497694),
    ("viscous-burgers", "tail", 2e-3, 0.5),
]
BEST_PLAIN = "plain at best, counted"


def least_plain_work(model: str, client: Client) -> np.ndarray:
    """What one level costs with the best step, if finding that step and removing the particle bias are free.

    Variance is c / N, so the work (1.96 / noise)^2 c steps does not depend on N. The bias b / steps
    is best given a third of the tolerance.
    """
    experiment = mcdist.Experiment.load(model, particles=2560, steps=[100, 200], runs=4000, antithetic=False)
    coarse, fine = mcdist.run(experiment, client=client, progress=False).rows[:2]
    b, c = abs(coarse["reference"] - fine["reference"]) * 200, fine["variance"] * 2560
    return (1.96 / (2 / 3 * TOLERANCES)) ** 2 * c * b / (TOLERANCES / 3)


def tight_tolerances(_models: list[str], rounds: int) -> None:
    """Timed as a user would see it, with the cluster's start."""
    print_header("model", "observable", "T", "scheme", "median work", "most", "median seconds", "largest error / T")
    for model, observable, tolerance, truth in TARGETS:
        results, seconds = [], []
        for seed in range(rounds):
            start, experiment = time.perf_counter(), mcdist.Experiment.load(model, seed=seed)
            results.append(mcdist.estimate(experiment, tolerance, observable=observable, progress=False))
            seconds.append(time.perf_counter() - start)
        assert all(result.converged for result in results)
        work, schemes = [float(result.work) for result in results], " ".join({result.scheme for result in results})
        error = max(abs(result.estimate - truth) for result in results) / tolerance
        print_row(model, observable, tolerance, schemes, median(work), max(work), median(seconds), error)


def work_against_tolerance(_models: list[str], _rounds: int) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    print_header("particle steps", *(f"T = {tolerance:g}" for tolerance in TOLERANCES), "slope", "largest error / T")
    with Client(threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
        for index, (model, truth) in enumerate(TRUE_VALUES.items()):
            axes = figure.add_subplot(1, 2, index + 1)
            for method in (BEST_PLAIN, *REACH):
                tolerances = TOLERANCES[: REACH[method][index]] if method in REACH else TOLERANCES
                if method == BEST_PLAIN:
                    work, error = least_plain_work(model, client), "-"
                else:
                    options = {"method": method, "client": client, "progress": False}
                    results = [mcdist.estimate(model, tolerance, **options) for tolerance in tolerances]
                    assert all(result.converged for result in results)
                    work = np.array([result.work for result in results], float)
                    error = max(abs(np.array([result.estimate for result in results]) - truth) / tolerances)
                slope = np.polyfit(np.log(tolerances), np.log(work), 1)[0]
                print_row(f"{model}, {method}", *work, *["-"] * (len(TOLERANCES) - len(work)), slope, error)
                axes.loglog(tolerances, work, "--" if method == BEST_PLAIN else "o-", label=method)
            axes.set(title=model, xlabel="tolerance T", ylabel="work (particle steps)")
            axes.xaxis.set_minor_locator(NullLocator())
            axes.legend(frameon=False)
    figure.savefig(FIGURE, dpi=110)
    print(f"\nThe plot is in {FIGURE}.")
