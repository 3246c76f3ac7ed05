import json
import math

import pytest
from coverage_of_estimates import CASES
from support import cli, equation, stored_runs, wait_for

import mcdist
from mcdist.analysis.allocation import runs_for_noise
from mcdist.experiment.cell import Cell

ROTATOR = 0.73746198


@pytest.fixture
def estimate(client):
    return lambda *args, **options: mcdist.estimate(*args, client=client, progress=False, **options)


@pytest.mark.parametrize(("name", "observable", "tolerance", "truth"), CASES)
def test_an_estimate_is_within_its_tolerance(estimate, name, observable, tolerance, truth):
    results = [estimate(mcdist.Experiment.load(name, seed=seed), tolerance, observable=observable) for seed in range(3)]
    assert all(result.converged and result.error_bound <= tolerance for result in results)
    # Of 3 tries that each fail once in 20, two fail together once in 140.
    assert sum(abs(result.estimate - truth) > tolerance for result in results) <= 1


@pytest.mark.parametrize("engine", ["numba", "numpy"])
@pytest.mark.parametrize("method", ["plain", "mlmc", "mimc"])
def test_each_method_removes_both_biases(estimate, method, engine):
    result = estimate("ornstein-uhlenbeck", 0.01, observable="second", method=method, engine=engine)
    assert (result.method, result.converged, result.notes) == (method, True, [])
    assert abs(result.estimate - 2.1381790798) < 0.01
    assert sum(level["mean"] for level in result.levels if level["summed"]) == pytest.approx(result.estimate)
    if method != "plain":
        assert abs(result.levels[0]["mean"] - 2.1381790798) > 0.01


def test_a_tighter_tolerance_reuses_the_store(estimate):
    loose = estimate("plane-rotator", 4e-3, "store.zarr", method="mlmc")
    assert estimate("plane-rotator", 4e-3, "store.zarr").levels == loose.levels
    tight, fresh = estimate("plane-rotator", 2e-3, "store.zarr"), estimate("plane-rotator", 2e-3, method="mlmc")
    assert abs(tight.estimate - ROTATOR) < 2e-3
    assert loose.work < tight.work < 1.2 * fresh.work
    assert estimate("plane-rotator", 4e-3, "store.zarr").work == tight.work


def test_runs_that_a_level_has_to_spare_relieve_the_others():
    cheap, dear = Cell((), 1, 1, "none"), Cell((), 2, 2, "none")
    variance = {cheap: 4.0, dear: 1.0}
    assert runs_for_noise({cheap: 2, dear: 2}, variance, 0.1, False) == pytest.approx({cheap: 800, dear: 200})
    assert runs_for_noise({cheap: 2, dear: 500}, variance, 0.1, False) == pytest.approx({cheap: 500})
    assert runs_for_noise({cheap: 501, dear: 500}, variance, 0.1, False) == {}


def test_a_killed_estimate_resumes_to_the_same_bits(processes, estimate, on_cluster):
    job = processes.mcdist("estimate", "plane-rotator", "--tolerance", 5e-4, "--workers", 1)
    wait_for(lambda: stored_runs("plane-rotator-estimate.zarr"))
    job.end()
    assert "NOT CONVERGED" in mcdist.load("plane-rotator-estimate.zarr").to_text()
    resumed = json.loads(cli("resume", "plane-rotator-estimate.zarr", "--format", "json", *on_cluster).stdout)
    assert resumed == json.loads(estimate("plane-rotator", 5e-4).to_text("json"))
    assert {"estimate", "error_bound", "converged", "work", "levels"} <= set(resumed)


@pytest.mark.parametrize(
    ("experiment", "tolerance", "truth"),
    [
        (equation("x*dt"), 1e-3, math.e),
        (equation("0*dt"), 1e-6, 1),
        (equation("(E[x] - x)*dt + dW", 1e9), 0.02, 1e9),
        (equation("-300*x*dt + dW", observable="x^2"), 3e-4, 1 / 600),
        (equation("-300*x*dt"), 1e-3, 0),
        (equation("dW", 0, "x > 4.5"), 2e-6, 3.3977e-6),
    ],
    ids=["no noise", "no motion", "far out", "stiff", "stiff without noise", "rare event"],
)
def test_awkward_models_converge(estimate, experiment, tolerance, truth):
    result = estimate(experiment, tolerance)
    assert result.converged
    assert abs(result.estimate - truth) < tolerance


def test_coarse_levels_that_blow_up_are_left_out(estimate):
    well = mcdist.Experiment.load("double-well", parameters={"width": 2})
    euler, tamed = (estimate(well.replace(scheme=s), 0.01, observable="second") for s in ("euler", "tamed"))
    assert euler.converged
    assert "reached inf or NaN, and are not used" in " ".join(euler.notes)
    assert abs(euler.estimate - tamed.estimate) < euler.error_bound + tamed.error_bound
    with pytest.raises(mcdist.JobError, match="blows up at every step size"):
        estimate(equation("x^2*dt", 2), 0.1)


@pytest.mark.parametrize(
    ("tolerance", "limits", "reason"),
    [(1e-3, {"max_runs": 100}, "limit on runs"), (1e-3, {"max_steps": 16}, "limits allow"), (1e-11, {}, "1e+17")],
)
def test_it_says_when_it_cannot_converge(estimate, tolerance, limits, reason):
    result = estimate(equation("x*dt + dW"), tolerance, **limits)
    assert not result.converged
    assert result.error_bound > tolerance
    assert reason in result.notes[0]


def test_an_estimate_says_which_parameters_it_is_for(estimate):
    for a in (1, 2):
        result = estimate(equation("a*dt", parameters={"a": a}), 0.1, "store.zarr")
    assert result.estimate == pytest.approx(3)
    assert result.to_text().splitlines()[1] == "a = 2, t = 1"


def test_a_tolerance_that_underflows_is_refused(estimate):
    with pytest.raises(mcdist.InputError, match="too small for double precision"):
        estimate(equation("dW"), 5e-324)


def test_heavy_tails_are_announced(estimate):
    assert "kurtosis" in " ".join(estimate(equation("dW", 0, "exp(3.5*x)"), 400).notes)


def test_an_estimate_and_a_run_do_not_share_a_store(estimate, run):
    run(equation("dW"), "store.zarr")
    with pytest.raises(mcdist.InputError, match="belongs to a run"):
        estimate(equation("dW"), 0.1, "store.zarr")
    with pytest.raises(mcdist.InputError, match="Choose one for a with"):
        estimate(equation("a*dW", parameters={"a": [1, 2]}), 0.1)
