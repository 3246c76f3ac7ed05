import os
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings
from support import Processes

import mcdist

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def kernel_cache(tmp_path_factory):
    os.environ["MCDIST_CACHE_DIR"] = str(tmp_path_factory.mktemp("kernels"))


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def client(kernel_cache):
    from distributed import Client

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, threads_per_worker=1, set_as_default=False, **loopback) as client:
        yield client


@pytest.fixture(scope="session")
def run(client):
    """mcdist.run on the shared cluster."""
    return lambda *args, **options: mcdist.run(*args, client=client, progress=False, **options)


@pytest.fixture
def on_cluster(client):
    return "--scheduler", client.scheduler.address


@pytest.fixture
def processes():
    with ExitStack() as stack:
        yield Processes(stack)
