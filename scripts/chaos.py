"""Runs a job under random kills, and compares its bits with those of an undisturbed run.

Each kill is a SIGKILL to a worker or to the driver, or a SIGINT or SIGTERM to the driver. The driver
holds the scheduler and the reducer. After the last one, the job is finished and run afresh beside it.
"""

import argparse
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil

import mcdist

PARTICLES = [20, 40, 80]
FAULTS = {"kill -9 of a worker": 5, "kill -9 of the driver": 3, "SIGINT": 1, "SIGTERM": 1}
SIGNALS = {"kill -9 of the driver": signal.SIGKILL, "SIGINT": signal.SIGINT, "SIGTERM": signal.SIGTERM}


def start(store: str) -> subprocess.Popen[bytes]:
    """More runs than can finish, so that every kill meets a running job."""
    sizes = ["--runs", "1e12", "--particles", ",".join(map(str, PARTICLES))]
    command = [sys.executable, "-m", "mcdist", "run", "plane-rotator", *sizes, "--store", store, "--workers", "2"]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def disturb(store: str, kills: int, rng: random.Random, pause: float) -> Counter[str]:
    done: Counter[str] = Counter()
    job = start(store)
    try:
        while done.total() < kills:
            time.sleep(rng.uniform(0, 2 * pause))
            if job.poll() is not None:
                sys.exit(f"The job ended by itself, with status {job.returncode}.")
            [fault] = rng.choices(list(FAULTS), list(FAULTS.values()))
            if fault in SIGNALS:
                job.send_signal(SIGNALS[fault])
                job.wait(30)
                job = start(store)
                done[fault] += 1
            elif workers := psutil.Process(job.pid).children():
                with suppress(psutil.NoSuchProcess):
                    rng.choice(workers).kill()
                    done[fault] += 1
    finally:
        job.kill()
        job.wait()
    return done


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--pause", type=float, default=2.5, help="mean seconds between kills")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        store = str(Path(folder, "chaos.zarr"))
        faults = disturb(store, options.kills, random.Random(options.seed), options.pause)
        survived = sum(row["runs"] for row in mcdist.load(store).rows)
        if not survived:
            sys.exit("No run was saved between the kills, so nothing is tested. Raise --pause.")
        runs = max(row["runs"] for row in mcdist.resume(store, runs=1).rows)
        disturbed = mcdist.resume(store, runs=runs)
    print(", ".join(f"{count} x {fault}" for fault, count in faults.items()))
    print(f"{survived:,} of {runs * len(PARTICLES):,} runs were made under the kills.")
    if disturbed.rows != mcdist.run(disturbed.experiment).rows:
        sys.exit("The bits DIFFER from those of an undisturbed run.")
    print("The result has the same bits as an undisturbed run.")


if __name__ == "__main__":
    main()
