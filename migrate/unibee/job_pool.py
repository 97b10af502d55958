"""Runs many jobs against UniBee, as many at once as the throttle allows."""

import heapq
import itertools
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from migrate.model.errors import MigrateError
from migrate.unibee.concurrency_limit import MOST_IN_FLIGHT
from migrate.unibee.throttle import Throttle

T = TypeVar("T")
R = TypeVar("R")
# A job works until it yields a number of seconds to wait, and holds no thread while it waits.
Job = Iterator[float]
_MOST_AT_ONCE = 2000


class JobPool:
    def __init__(self, throttle: Throttle) -> None:
        self._throttle = throttle
        self._pool = ThreadPoolExecutor(MOST_IN_FLIGHT)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def together(self, *calls: Callable[[], Any]) -> list[Any]:
        """Runs a few calls at once, whatever the concurrency limit, and returns their results in order."""
        return [future.result() for future in [self._pool.submit(call) for call in calls]]

    def map(self, work: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """Applies `work` to each item within the concurrency limit, and returns the results in order."""
        results: dict[int, R] = {}

        def job(index: int, item: T) -> Job:
            results[index] = work(item)
            yield from ()

        self._run(itertools.starmap(job, enumerate(items)), None)
        return [results[index] for index in range(len(results))]

    def run(self, jobs: Iterable[Job], stop: threading.Event | None = None, most_at_once: int = _MOST_AT_ONCE) -> None:
        """Runs the jobs to their end. Once `stop` is set no new job starts; once one raises, no job is resumed.

        `most_at_once` counts every job that has started and not ended, including those that wait.
        """
        self._throttle.start_over()  # jobs write, and the reads before them do not show how many writes a server bears
        self._run(jobs, stop, most_at_once)

    def _run(self, jobs: Iterable[Job], stop: threading.Event | None, most: int = _MOST_AT_ONCE) -> None:
        fresh, order = itertools.takewhile(lambda _: not (stop and stop.is_set()), jobs), itertools.count()
        finished: queue.SimpleQueue[tuple[Job, Future[float | None]]] = queue.SimpleQueue()
        waiting: list[tuple[float, int, Job]] = []
        failure: BaseException | None = None
        running = 0
        while True:
            try:
                room = self._throttle.concurrency
                while not failure and running < room and (job := _next_job(waiting, fresh, most - running)):
                    self._start(job, finished)
                    running += 1
            except MigrateError as error:
                failure = error
            if not running and (failure or not waiting):
                break
            try:
                job, future = finished.get(timeout=0.05)
            except queue.Empty:
                continue
            running -= 1
            if future.exception():
                failure = failure or future.exception()
            elif (pause := future.result()) is not None:
                heapq.heappush(waiting, (time.monotonic() + pause, next(order), job))
        if failure:
            raise failure

    def _start(self, job: Job, finished: "queue.SimpleQueue[tuple[Job, Future[float | None]]]") -> None:
        self._pool.submit(lambda: next(job, None)).add_done_callback(lambda future: finished.put((job, future)))


def _next_job(waiting: list[tuple[float, int, Job]], fresh: Iterator[Job], most_waiting: int) -> Job | None:
    if waiting and waiting[0][0] <= time.monotonic():
        return heapq.heappop(waiting)[2]
    return next(fresh, None) if len(waiting) < most_waiting else None
