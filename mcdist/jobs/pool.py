"""Runs tasks as Dask futures. No call here waits on the scheduler, so a job can always stop."""

import asyncio
import importlib
import importlib.metadata
import itertools
import operator
import queue
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

import toolz
from distributed import Future, KilledWorker

from mcdist.errors import JobError
from mcdist.jobs.queue import Task

KILLED, CANCELLED = {"killed": True}, {"cancelled": True}
_CENSUS_SECONDS = 1.0


class Pool:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._keys = (f"mcdist-{uuid.uuid4().hex}" for _ in itertools.count())
        self._arrivals: queue.SimpleQueue[tuple[Task, dict[str, Any]]] = queue.SimpleQueue()
        self._futures: set[Future[Any]] = set()
        self.threads = 0
        self._check_connection()
        self._census = self._in_background(self._count_threads())

    def submit(self, task: Task, request: dict[str, Any]) -> None:
        # The scheduler unpickles every task, so the task names mcdist only in a string.
        steps = ("mcdist.jobs.task", importlib.import_module, operator.methodcaller("perform", request))
        try:
            future = self._client.submit(toolz.pipe, *steps, key=next(self._keys))
        except Exception:
            self._check_connection()
            raise
        self._futures.add(future)
        self._in_background(self._fetch(task, future))

    def replies(self, patience: float) -> Iterator[tuple[Task, dict[str, Any]]]:
        """Those that have arrived, after waiting a little for the first."""
        with suppress(queue.Empty):
            yield self._arrivals.get(timeout=patience)
            for _ in range(self._arrivals.qsize()):
                yield self._arrivals.get_nowait()
        self._check_connection()

    def close(self) -> None:
        self._census.cancel()
        for future in list(self._futures):
            future.release()

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise JobError("The connection to the scheduler is lost. Start the scheduler again.")

    def _in_background(self, coroutine: Any) -> Any:
        return asyncio.run_coroutine_threadsafe(coroutine, self._client.loop.asyncio_loop)

    async def _count_threads(self) -> None:
        for looks in itertools.count():
            with suppress(Exception):
                self.threads = (await self._client.scheduler.identity(n_workers=0))["total_threads"]
            # More often at first, while workers are joining.
            await asyncio.sleep(_CENSUS_SECONDS / (10 if looks < 30 else 1))

    async def _fetch(self, task: Task, future: "Future[Any]") -> None:
        try:
            reply = await future
        except KilledWorker:
            reply = KILLED
        except (CancelledError, asyncio.CancelledError):
            reply = CANCELLED
        except ImportError as error:
            reply = {"error": await self._explain_missing(error)}
        except Exception as error:
            is_lost = isinstance(error, OSError) and future.status != "error"
            reply = CANCELLED if is_lost else {"error": f"A worker failed with {type(error).__name__}: {error}"}
        self._futures.discard(future)
        future.release()
        self._arrivals.put((task, CANCELLED if isinstance(reply, BaseException) else reply))

    async def _explain_missing(self, error: ImportError) -> str:
        lacking = []
        with suppress(Exception):
            asking = self._client.run(importlib.metadata.version, "mcdist", on_error="return")
            answers = await asyncio.wait_for(asking, 5)
            lacking = [address for address, answer in answers.items() if not isinstance(answer, str)]
        worker = f"The worker {lacking[0]}" if lacking else "A worker"
        return f"{worker} cannot import mcdist ({error}). Install the same mcdist on every worker, and restart them."
