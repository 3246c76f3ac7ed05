"""Real signals and real deaths. Each job ends with the bits of an undisturbed one."""

import os
import shlex
import signal
import sys
from pathlib import Path

import psutil
import pytest
import xarray
from support import ROOT, cli, finished, invoke, is_alive, stored_runs, wait_for

import mcdist

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

# Far more than can finish. The tests stop it, and then ask for a few runs more than it has.
ENDLESS = ["run", "polynomial-drift", "--particles", "20,40", "--runs", "1e12", "--store", "my store.zarr"]
STORE = "my store.zarr"


@pytest.fixture
def assert_same_bits(client, run):
    def check():
        assert mcdist.load(STORE).status == "partial"
        runs = max(row["runs"] for row in mcdist.resume(STORE, runs=1, client=client).rows) + 1001
        resumed = mcdist.resume(STORE, runs=runs, client=client)
        assert resumed.status == "complete"
        assert resumed.rows == run(resumed.experiment).rows

    return check


def start_and_wait_for_a_checkpoint(processes, *options):
    job = processes.mcdist(*ENDLESS, *options)
    wait_for(lambda: stored_runs(STORE) or job.poll() is not None)
    return job


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_to_the_group_saves_and_leaves_no_process(processes, assert_same_bits, number):
    job = start_and_wait_for_a_checkpoint(processes, "--workers", 2)
    workers = job.descendants()
    for process in [psutil.Process(job.pid), *workers]:
        assert {link.laddr.ip for link in process.net_connections() if link.status == "LISTEN"} <= {"127.0.0.1"}
    os.killpg(job.pid, number)
    assert "mcdist resume 'my store.zarr' --workers 2" in job.ends_with(128 + number, seconds=20)
    assert len(workers) == 2
    assert not any(map(is_alive, workers))
    assert xarray.open_zarr(STORE)["runs"].sum() == stored_runs(STORE)
    assert_same_bits()


def test_the_time_limit_stops_a_job_and_its_printed_command_goes_on(on_cluster, assert_same_bits):
    done = cli(*ENDLESS, "--max-time", "3s", *on_cluster, status=3)
    assert "PARTIAL" in done.stdout
    before = stored_runs(STORE)
    cli(*shlex.split(done.stderr.splitlines()[-1])[1:], "--max-time", "3s", status=3)
    assert stored_runs(STORE) > before
    assert_same_bits()


def test_kill_9_leaves_no_lock_and_no_worker(processes, assert_same_bits):
    job = start_and_wait_for_a_checkpoint(processes, "--workers", 1)
    with pytest.raises(mcdist.StoreError, match="in use"):
        mcdist.resume(STORE)
    assert "A job is running" in invoke("status", STORE)
    seen = [stored_runs(STORE)]
    wait_for(lambda: seen.append(stored_runs(STORE)) or seen[-1] > seen[0])
    assert seen == sorted(seen)
    assert "mean" not in xarray.open_zarr(STORE)
    workers = job.descendants()
    job.kill()
    job.wait()
    wait_for(lambda: not any(map(is_alive, workers)), seconds=20)
    assert "time left" in (status := invoke("status", STORE))
    assert "No job is running" in status
    assert_same_bits()


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_disk_that_takes_no_more_ends_the_job_and_keeps_the_checkpoint(processes, assert_same_bits):
    job = start_and_wait_for_a_checkpoint(processes, "--workers", 1, "--quiet")
    psutil.Process(job.pid).rlimit(psutil.RLIMIT_FSIZE, (700, 700))
    assert "Cannot write to my store.zarr" in job.ends_with(1)
    assert stored_runs(STORE)
    assert_same_bits()


def test_a_job_outlives_all_its_workers_but_not_its_scheduler(processes, assert_same_bits):
    scheduler, address = processes.scheduler()
    worker = processes.worker(address)
    job = start_and_wait_for_a_checkpoint(processes, "--scheduler-file", "scheduler.json")
    worker.end()
    wait_for(lambda: "Waiting for workers" in job.output)
    before = stored_runs(STORE)
    processes.worker(address)
    wait_for(lambda: stored_runs(STORE) > before)
    scheduler.end()
    output = job.ends_with(1, seconds=30)
    assert "connection to the scheduler is lost" in output
    assert "mcdist resume 'my store.zarr' --scheduler-file scheduler.json" in output
    assert_same_bits()


DEADLY_MODEL = """
import os, numpy as np, mcdist

def drift(t, x, p):
    deaths = len(os.listdir("deaths"))
    if x.shape[1] == 6 and deaths < int(os.environ["DEATHS"]):
        open(f"deaths/{deaths}", "w").close()
        os.kill(os.getpid(), 9)
    return -x

model = mcdist.FunctionModel(
    initial=lambda rng, shape, p: rng.normal(size=shape),
    drift=drift,
    diffusion=lambda t, x, p: np.ones((*x.shape, 1)),
    observables={"second": lambda t, x, p: x[:, :, 0] ** 2},
)
try:
    print(mcdist.run(mcdist.Experiment(model=model, runs=100, particles=[4, 6], steps=2), workers=2).rows)
except mcdist.JobError as error:
    print(error)
"""


def run_deadly_model(deaths):
    """The script has no __main__ guard, on purpose."""
    Path("deaths").mkdir(exist_ok=True)
    Path("script.py").write_text(DEADLY_MODEL)
    return finished([sys.executable, "script.py"], env={**os.environ, "DEATHS": str(deaths)}).stdout


def test_workers_may_die_more_often_than_dask_allows():
    undisturbed = run_deadly_model(0)
    assert run_deadly_model(6) == undisturbed
    assert "'runs': 100" in undisturbed
    assert len(os.listdir("deaths")) == 6


def test_a_batch_that_always_kills_its_worker_ends_the_job():
    assert "Batch 0 of the cell with particles = 6, steps = 2 kills every worker" in run_deadly_model(1000)


@pytest.mark.slow
def test_chaos():
    assert "same bits" in finished([sys.executable, ROOT / "scripts" / "chaos.py", "--kills", "30"]).stdout
