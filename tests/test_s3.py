import json
import uuid

import boto3
import pytest
from moto.server import ThreadedMotoServer
from support import invoke, small, stored_runs, wait_for

import mcdist
from mcdist.store import s3
from mcdist.store.files import LOCK
from mcdist.store.reader import open_files


@pytest.fixture
def bucket(monkeypatch):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    settings = {
        "ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "ACCESS_KEY_ID": "testing",
        "SECRET_ACCESS_KEY": "testing",
        "DEFAULT_REGION": "us-east-1",
        "EC2_METADATA_DISABLED": "true",
    }
    for name, value in settings.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    name = uuid.uuid4().hex
    boto3.client("s3").create_bucket(Bucket=name)
    yield f"s3://{name}"
    server.stop()


def test_a_job_on_s3_refuses_a_second_writer_and_survives_kill_9(bucket, processes, client, run):
    store = f"{bucket}/stores/a.zarr"
    job = processes.mcdist(
        "run", "plane-rotator", "--runs", "1e12", "--particles", 20, "--workers", 1, "--store", store
    )
    wait_for(lambda: stored_runs(store))
    with pytest.raises(mcdist.StoreError, match="in use"):
        mcdist.resume(store)
    assert "A job is running" in invoke("status", store)
    job.end()
    resumed = mcdist.resume(store, runs=1, client=client)
    fresh = run(resumed.experiment.replace(runs=resumed.rows[0]["runs"]))
    assert mcdist.load(store).rows == fresh.rows
    assert len([name for name in open_files(store).names("checkpoints") if name[0].isdigit()]) == 2


def test_the_lease_of_a_dead_host_runs_out(bucket, run, monkeypatch):
    monkeypatch.setattr(s3, "LEASE_SECONDS", 2)
    files = open_files(f"{bucket}/a.zarr")
    files.write({LOCK: json.dumps({"host": "elsewhere", "pid": 1}).encode()})
    assert run(small(), f"{bucket}/a.zarr").status == "complete"
    assert files.read(LOCK) is None


def test_other_objects_and_missing_buckets_are_refused(bucket, run):
    open_files(f"{bucket}/photos").write({"cat.jpg": b"cat"})
    with pytest.raises(mcdist.InputError, match="not an mcdist store"):
        run(small(), f"{bucket}/photos")
    with pytest.raises(mcdist.StoreError, match="NoSuchBucket"):
        run(small(), f"{bucket}x/a.zarr")
