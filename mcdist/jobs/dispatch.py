"""A job's main loop: submit, reduce, save."""

import time
from collections.abc import Callable

from mcdist.errors import log
from mcdist.jobs.cluster import Cluster
from mcdist.jobs.goals import plan_next_round
from mcdist.jobs.pool import Pool
from mcdist.jobs.queue import Task, TaskQueue
from mcdist.jobs.reducer import Reducer
from mcdist.jobs.request import Requests
from mcdist.jobs.stopping import POLL_SECONDS, Stop
from mcdist.store.state import State
from mcdist.store.writer import Writer

_FIRST_CHECKPOINT_SECONDS, _CHECKPOINT_SECONDS = 1.0, 5.0
_PROGRESS_SECONDS = 0.25
_FIRST_WAITING_NOTICE_SECONDS = 8


class Dispatcher:
    def __init__(self, state: State, writer: Writer, requests: Requests, on_progress: Callable[..., None]) -> None:
        self._state, self._writer, self._requests, self._on_progress = state, writer, requests, on_progress
        self._tasks = TaskQueue(state.definition.is_pairwise)
        self._reducer = Reducer(state, self._tasks, writer.location)
        self._last_tick = self._last_seen_workers = self._next_progress = time.monotonic()
        self._next_checkpoint: float | None = None
        self._checkpoint_delay = _FIRST_CHECKPOINT_SECONDS
        self._waiting_notice = _FIRST_WAITING_NOTICE_SECONDS

    def run(self, cluster: Cluster, stop: Stop) -> None:
        pool, tasks = Pool(cluster.client), self._tasks
        try:
            tasks.start_round(self._state.sorted_entries())
            while not tasks.is_done and not stop.is_due:
                while task := tasks.take(pool.threads):
                    pool.submit(task, self._requests(task))
                for task, reply in pool.replies(POLL_SECONDS):
                    self._receive(task, reply)
                cluster.tend()
                self._tick(pool.threads)
        finally:
            pool.close()

    def _receive(self, task: Task, reply: dict[str, object]) -> None:
        self._reducer.receive(task, reply)
        if self._next_checkpoint is None:
            self._next_checkpoint = time.monotonic() + self._checkpoint_delay
        if self._tasks.is_done:
            plan_next_round(self._state)
            self._tasks.start_round(self._state.sorted_entries())

    def _tick(self, threads: int) -> None:
        now = time.monotonic()
        if threads:
            self._state.wall_seconds += now - self._last_tick
            self._last_seen_workers, self._waiting_notice = now, _FIRST_WAITING_NOTICE_SECONDS
        elif now - self._last_seen_workers > self._waiting_notice:
            log.warning(f"Waiting for workers: there have been none for {self._waiting_notice} s.")
            self._waiting_notice *= 4
        self._last_tick = now
        if self._next_checkpoint is not None and now >= self._next_checkpoint:
            self._writer.commit(self._state)
            self._next_checkpoint = None
            self._checkpoint_delay = min(2 * self._checkpoint_delay, _CHECKPOINT_SECONDS)
        if now >= self._next_progress or self._tasks.is_done:
            self._on_progress(*self._state.costs(), threads)
            self._next_progress = now + _PROGRESS_SECONDS
