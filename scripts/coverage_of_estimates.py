"""Counts, over many seeds, how often `mcdist.estimate` lands within its tolerance of a known value."""

import argparse
import statistics
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from distributed import Client

import mcdist

# Model, observable, tolerance, and the value in continuous time.
CASES = [
    ("ornstein-uhlenbeck", "first", 1e-5, 1.3498588076),
    ("ornstein-uhlenbeck", "second", 1e-4, 2.1381790798),
    ("plane-rotator", "first", 1e-4, 0.73746198),
    ("polynomial-drift", "first", 2e-3, 1.38497694),
    ("polynomial-drift", "second", 1e-2, 3.13067019),
    ("viscous-burgers", "tail", 1e-2, 0.5),
    ("black-scholes", "call", 1e-3, 10.450583572),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--method", default="auto")
    options = parser.parse_args()
    print("| model | observable | T | within T | converged | mean error / T | spread / T |\n" + "| --- " * 7 + "|")
    least = options.seeds
    with Client(threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
        choices = {"method": options.method, "client": client, "progress": False}
        for name, observable, tolerance, truth in CASES:
            experiments = (mcdist.Experiment.load(name, seed=seed) for seed in range(options.seeds))
            # Several at once, since a small estimate mostly waits for its rounds.
            with ThreadPoolExecutor(3) as pool:
                estimate = partial(mcdist.estimate, tolerance=tolerance, observable=observable, **choices)
                results = list(pool.map(estimate, experiments))
            errors = [(result.estimate - truth) / tolerance for result in results]
            within, converged = sum(abs(error) <= 1 for error in errors), sum(result.converged for result in results)
            spread = f"{statistics.mean(errors):.2f} | {statistics.pstdev(errors):.2f}"
            print(f"| {name} | {observable} | {tolerance:g} | {within} | {converged} | {spread} |", flush=True)
            least = min(least, within)
    sys.exit(least < 0.9 * options.seeds)


if __name__ == "__main__":
    main()
