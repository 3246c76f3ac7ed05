import json
import ssl
import sys
from pathlib import Path

import pytest
from distributed import Client, Security
from support import ROOT, finished, small, stored_runs, wait_for

import mcdist

JOB = ["run", "ornstein-uhlenbeck", "--runs", 1000, "--particles", "4,8", "--steps", 5, "--store", "store.zarr"]


def test_mutual_tls_admits_only_its_own_client(processes, run):
    for folder in ("ours", "theirs"):
        finished([sys.executable, ROOT / "deploy" / "tls" / "make_certificates.py", folder])
    _, address = processes.scheduler("--protocol", "tls", env={"DASK_CONFIG": "ours/scheduler.yaml"})
    processes.worker(address, env={"DASK_CONFIG": "ours/worker.yaml"})
    assert address.startswith("tls://")
    assert "no certificate" in processes.mcdist(*JOB, "--scheduler", address).ends_with(1)
    stranger = processes.mcdist(*JOB, "--scheduler", address, env={"DASK_CONFIG": "theirs/client.yaml"})
    assert "Cannot connect" in stranger.ends_with(1)

    class TrustsTheSchedulerOnly(Security):
        def get_connection_args(self, role):
            tls = json.loads(Path("ours/client.yaml").read_text())["distributed"]["comm"]["tls"]
            context = ssl.create_default_context(cadata=tls["ca-file"])
            context.check_hostname = False
            return {"ssl_context": context}

    with pytest.raises(OSError):
        Client(address, security=TrustsTheSchedulerOnly(), timeout=2, set_as_default=False)
    processes.mcdist(*JOB, "--scheduler", address, env={"DASK_CONFIG": "ours/client.yaml"}).ends_with(0)
    assert mcdist.load("store.zarr").rows == run(small()).rows
    processes.mcdist(*JOB, "--runs", 2000, "--workers", 1, env={"DASK_CONFIG": "ours/client.yaml"}).ends_with(0)


def with_startup_code(name, code):
    """An environment whose Python runs this first, and so stands for another installation."""
    Path(name).mkdir()
    Path(name, "sitecustomize.py").write_text(f"import sys\n{code}")
    return {"PYTHONPATH": str(Path(name).absolute())}


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("sys.modules['mcdist'] = None", "cannot import mcdist"),
        ("sys.modules['numba'] = None", "has no numba"),
        ("import mcdist.version; mcdist.version.__version__ = '0.0.1'", "has mcdist 0.0.1"),
    ],
)
def test_a_late_worker_with_the_wrong_installation_is_explained(processes, code, message):
    _, address = processes.scheduler(env=with_startup_code("bare", "sys.modules['mcdist'] = None"))
    processes.worker(address)
    job = processes.mcdist(*JOB, "--runs", "1e12", "--scheduler", address)
    saved = wait_for(lambda: stored_runs("store.zarr"))
    processes.worker(address, env=with_startup_code("odd", code))
    assert message in job.ends_with(1)
    assert stored_runs("store.zarr") >= saved
