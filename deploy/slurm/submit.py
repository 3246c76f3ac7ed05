"""Runs an mcdist command on workers that are SLURM jobs, over mutual TLS. Needs the cluster extra.

python deploy/slurm/submit.py --jobs 8 --cores 16 --memory 32GB --walltime 01:00:00 -- run model.toml
"""

import argparse
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import uuid
from contextlib import suppress

from dask_jobqueue import SLURMCluster
from distributed import Security

LOOPBACK = "127.0.0.1:0"


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--jobs", type=int, default=1, help="worker jobs to keep queued or running")
    parser.add_argument("--cores", type=int, default=1, help="per job; each core gets a worker")
    parser.add_argument("--memory", default="2GB", help="per job")
    parser.add_argument("--walltime", default="01:00:00", help="per job; a job that ends is replaced")
    parser.add_argument("--partition")
    parser.add_argument("--account")
    parser.add_argument("--interface", help="the network to use, such as ib0")
    parser.add_argument("--directive", action="append", default=[], help="for sbatch, as in --directive=--qos=long")
    parser.add_argument("--poll", type=float, default=30, help="seconds between looks at the queue")
    parser.add_argument("command", nargs="+", help="after --: run, resume or estimate, with its arguments")
    options = parser.parse_args()
    if options.jobs < 1 or options.cores < 1:
        parser.error("--jobs and --cores must be at least 1")
    if not shutil.which("sbatch"):
        parser.error("sbatch is not on the PATH; run this on a SLURM login node")
    return options


def replace_ended_jobs(cluster: SLURMCluster, job_name: str, jobs: int) -> None:
    """Asks SLURM, because Dask never hears of a job that ends before its workers connect."""
    submitted = {name: job.job_id for name, job in list(cluster.workers.items())}
    queue = subprocess.run(["squeue", "--noheader", "--format=%i", "--name", job_name], capture_output=True, text=True)
    if queue.returncode == 0:
        for name, job_id in submitted.items():
            if job_id not in queue.stdout.split():
                cluster.worker_spec.pop(name, None)
        cluster.scale(jobs=jobs)


def client_environment(security: Security) -> dict[str, str]:
    tls = security.get_tls_config_for_role("client")
    settings = {"CA_FILE": tls["ca_file"], "CLIENT__CERT": tls["cert"], "CLIENT__KEY": tls["key"]}
    return {**os.environ, **{f"DASK_DISTRIBUTED__COMM__TLS__{name}": value for name, value in settings.items()}}


def run(options: argparse.Namespace, key_folder: str) -> int:
    security, job_name = Security.temporary(), f"mcdist-{uuid.uuid4().hex[:8]}"
    with SLURMCluster(
        job_name=job_name,
        cores=options.cores,
        processes=options.cores,
        memory=options.memory,
        walltime=options.walltime,
        queue=options.partition,
        account=options.account,
        interface=options.interface,
        job_extra_directives=options.directive,
        log_directory="mcdist-worker-logs",
        security=security,
        protocol="tls://",
        shared_temp_directory=key_folder,
        scheduler_options={"dashboard_address": LOOPBACK, "dashboard": False},
        worker_extra_args=["--no-dashboard", "--dashboard-address", LOOPBACK],
        silence_logs="critical",
    ) as cluster:
        command = [sys.executable, "-m", "mcdist", *options.command, "--scheduler", cluster.scheduler_address]
        job = subprocess.Popen(command, env=client_environment(security))
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda number, _frame: job.send_signal(number))
        try:
            cluster.scale(jobs=options.jobs)
            # Waits for sbatch, so that a refused job is an error and not an endless wait.
            cluster.sync(cluster._correct_state)
            while job.poll() is None:
                with suppress(subprocess.TimeoutExpired):
                    job.wait(options.poll)
                    break
                replace_ended_jobs(cluster, job_name, options.jobs)
        finally:
            job.terminate()
            job.wait()
    if job.returncode not in (0, 2):
        print("This scheduler has ended. To go on, give the same submit.py command again.", file=sys.stderr)
    return job.returncode if job.returncode >= 0 else 128 - job.returncode


if __name__ == "__main__":
    chosen = parse_options()
    # The workers read their key from here: a folder that only this user can open.
    with tempfile.TemporaryDirectory(prefix=".mcdist-keys-", dir=os.getcwd()) as folder:
        try:
            sys.exit(run(chosen, folder))
        except (RuntimeError, ValueError) as error:
            sys.exit(f"Error: cannot start workers on SLURM: {error}")
