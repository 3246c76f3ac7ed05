"""The work of `mcdist.estimate` against its tolerance. Work is counted, not timed."""

import numpy as np
from distributed import Client
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

import mcdist
from benchmarks.measuring import print_header, print_row

FIGURE = "work-against-tolerance.png"
TRUE_VALUES = {"plane-rotator": 0.73746198, "polynomial-drift": 1.38497694}
TOLERANCES = np.array([1.6e-3, 8e-4, 4e-4, 2e-4, 1e-4])
# Tighter than this, the plain method takes too long to run.
PLAIN_TOLERANCES = TOLERANCES[:2]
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


def work_against_tolerance(_models: list[str], _rounds: int) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    print_header("particle steps", *(f"T = {tolerance:g}" for tolerance in TOLERANCES), "slope", "largest error / T")
    with Client(threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
        for axes, (model, truth) in zip(figure.subplots(1, 2), TRUE_VALUES.items(), strict=True):
            for method in (BEST_PLAIN, "plain", "mlmc", "mimc"):
                tolerances = PLAIN_TOLERANCES if method == "plain" else TOLERANCES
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
            axes.set_xticks(TOLERANCES, [f"{tolerance:g}" for tolerance in TOLERANCES])
            axes.xaxis.set_minor_locator(NullLocator())
            axes.legend(frameon=False)
    figure.savefig(FIGURE, dpi=110)
    print(f"\nThe plot is in {FIGURE}.")
