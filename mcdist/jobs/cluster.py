"""Connects to the cluster that a job asks for, and cleans up after it."""

import json
import logging
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from mcdist.errors import JobError, log
from mcdist.jobs.local_worker import LOCAL_DASK
from mcdist.jobs.local_workers import LocalWorkers
from mcdist.jobs.placement import Placement
from mcdist.jobs.stopping import POLL_SECONDS, Stop

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS, _CLOSE_SECONDS = 15, 2
_SCHEDULER_FILE_SECONDS = 60
# Dask gives some child loggers a level of their own, so silencing the parent is not enough.
_DASK_LOGGERS = ("distributed", "distributed.client", "distributed.gc", "tornado", "tornado.application", "asyncio")


class Cluster(NamedTuple):
    client: "Client"
    # Called often while a job runs.
    tend: Callable[[], None] = lambda: None


@contextmanager
def open_cluster(placement: Placement, stop: Stop) -> Iterator[Cluster | None]:
    """None if the job must stop before there is one."""
    with ExitStack() as stack:
        if placement.client is not None:
            yield Cluster(placement.client)
        elif placement.scheduler is None and placement.scheduler_file is None:
            yield _local_cluster(placement.workers, stack)
        else:
            stack.enter_context(_quiet_dask())
            client = stop.wait_for(lambda: _connect(placement.scheduler or _read_address(placement.scheduler_file)))
            if client:
                stack.callback(_close, client)
            yield Cluster(client) if client else None


def _local_cluster(count: int | None, stack: ExitStack) -> Cluster:
    import dask.config
    from dask.system import CPU_COUNT

    workers = LocalWorkers(count or CPU_COUNT)
    stack.callback(workers.close)
    stack.enter_context(_quiet_dask())
    from distributed import Client, Scheduler, SpecCluster

    options = {"host": "127.0.0.1", "port": 0, "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with dask.config.set(LOCAL_DASK):
        cluster = SpecCluster(scheduler={"cls": Scheduler, "options": options}, scheduler_sync_interval=60)
        stack.callback(_close, cluster)
        workers.connect(cluster.scheduler_address)
        client = Client(cluster, set_as_default=False)
    stack.callback(_close, client)
    # Again, so that they go first: a scheduler that closes waits for its workers.
    stack.callback(workers.close)
    return Cluster(client, workers.replace_dead)


def _connect(address: str) -> "Client":
    from distributed import Client, Security

    try:
        if address.startswith("tls://") and not Security().tls_client_cert:  # type: ignore[attr-defined]
            raise ValueError("this client has no certificate. Point DASK_CONFIG to a file that names one")
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, AssertionError) as error:
        raise JobError(
            f"Cannot connect to the scheduler at {address}: {error}. "
            "Check the address, that the scheduler is running, and for TLS the certificates."
        ) from None


def _read_address(scheduler_file: Any) -> str:
    """A scheduler that starts together with the job writes its file a little later."""
    for attempt in range(round(_SCHEDULER_FILE_SECONDS / POLL_SECONDS)):
        with suppress(OSError, ValueError, LookupError, TypeError):
            return str(json.loads(Path(scheduler_file).read_bytes())["address"])
        if attempt == 10:
            log.warning(f"Waiting up to {_SCHEDULER_FILE_SECONDS} s for a scheduler to write {scheduler_file}.")
        time.sleep(POLL_SECONDS)
    raise JobError(f"No scheduler wrote {scheduler_file}. Start one with: dask scheduler --scheduler-file FILE")


def _close(resource: Any) -> None:
    # The results are safe by now, and a dead scheduler must not hold up the exit.
    with suppress(Exception):
        resource.close(timeout=_CLOSE_SECONDS)


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """Dask logs a traceback for each fault that the job handles, and then reports in its own words."""
    from distributed.versions import VersionMismatchWarning

    loggers = [logging.getLogger(name) for name in _DASK_LOGGERS]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
