"""The program of one local worker. It reads the scheduler's address, and lives while its input is open."""

import asyncio
import logging
import os
import sys
import threading

CANNOT_START = 75
LOCAL_DASK = {
    # The user's configuration may be for a remote cluster.
    "distributed.comm.require-encryption": False,
    "distributed.comm.default-scheme": "tcp",
    # Self-monitoring takes several percent of a core, and a local job has no dashboard to show it.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.work-stealing-interval": "500ms",
}


def _exit_with_parent() -> None:
    while os.read(0, 1024):
        pass
    os._exit(0)


async def _serve() -> None:
    import dask
    from distributed import Worker

    dask.config.set(LOCAL_DASK)
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    address = sys.stdin.readline().strip()
    if not address:
        return
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    worker = await Worker(address, nthreads=1, memory_limit=0, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    await worker.finished()


if __name__ == "__main__":
    try:
        asyncio.run(_serve())
    except Exception as error:
        print(f"A local worker cannot start: {error!r}", file=sys.stderr)
        os._exit(CANNOT_START)
    os._exit(0)
