"""Work shared among threads, in blocks that do not depend on their number."""

from __future__ import annotations

import functools
import itertools
import os
import queue
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from kmtest.runtime.cgroups import groups_of, text_of
from kmtest.runtime.interrupts import check_interrupt

# In arithmetic operations: a block repays a thread's waking, and ends soon enough for Ctrl-C to be seen.
_LEAST_BLOCK_WORK, _MOST_BLOCK_WORK = 200_000, 50_000_000
_USUAL_BLOCKS = 16  # enough for the threads to end together


@functools.cache
def _usable_cpus() -> int:
    """The CPUs that this process may really use: its affinity, cut to its container's quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group, names in itertools.product(groups_of("cpu"), (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])):
        with suppress(ValueError):
            quota, period = map(int, " ".join(text_of(group, name) for name in names).split())
            if quota > 0:
                count = min(count, -(-quota // period))
    return count


@functools.lru_cache(1)
def _openmp_pools(module_count: int) -> Any:
    """Finding them takes milliseconds, so it is done again only after an import."""
    return sys.modules["threadpoolctl"].ThreadpoolController().select(user_api="openmp").lib_controllers


def available_threads() -> int:
    """The usable CPUs, within the limits that joblib's workers and threadpoolctl set for other libraries."""
    limits = [os.environ.get(name, "").split(",")[0].strip() for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")]
    counts = [int(limit) for limit in limits if limit.isdecimal() and len(limit) < 10]
    if "threadpoolctl" in sys.modules:
        with suppress(AttributeError):  # an old version, or one that is still being imported
            counts += [pool.num_threads for pool in _openmp_pools(len(sys.modules))]
    return min([_usable_cpus(), *filter(None, counts)])


class _Job:
    """Numbered tasks that the caller and some workers take in turn."""

    def __init__(self, task: Callable[[int], Any], count: int) -> None:
        self.task: Callable[[int], Any] | None = task
        self.results: list[Any] = [None] * count
        self.numbers = itertools.count()
        self.error: BaseException | None = None
        self.busy: list[threading.Lock] = []

    def work(self) -> None:
        try:
            while self.error is None and (number := next(self.numbers)) < len(self.results) and self.task:
                check_interrupt()
                self.results[number] = self.task(number)
        except BaseException as error:
            self.error = error

    def help(self) -> None:
        # A worker signs on before it takes a task, so the caller waits for those at work and never for a sleeper.
        lock = threading.Lock()
        with lock:
            self.busy.append(lock)
            self.work()


class _Pool:
    """Daemon threads, started on demand. numba's own thread layers abort under fork or concurrent use."""

    def __init__(self) -> None:
        self.jobs: queue.SimpleQueue[_Job] = queue.SimpleQueue()
        self.size, self._can_grow = 0, True

    def offer(self, job: _Job, helpers: int) -> None:
        while self.size < helpers and self._can_grow:
            try:
                threading.Thread(target=self._serve, name="kmtest-worker", daemon=True).start()
                self.size += 1
            except RuntimeError:  # a limit on processes; no result depends on the number of threads
                self._can_grow = False
        for _ in range(min(helpers, self.size)):
            self.jobs.put(job)

    def _serve(self) -> None:
        while True:
            self.jobs.get().help()


_pool = _Pool()


def _forget_parent_threads() -> None:
    global _pool
    _pool = _Pool()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_parent_threads)


def run_tasks(task: Callable[[int], Any], count: int, threads: int) -> list[Any]:
    """Return [task(0), ..., task(count - 1)], computed on up to `threads` threads. Ctrl-C is seen between tasks."""
    if threads == 1 or count == 1:
        results = []
        for number in range(count):
            check_interrupt()
            results.append(task(number))
        return results
    job = _Job(task, count)
    _pool.offer(job, min(threads, count) - 1)
    job.work()
    for lock in job.busy:
        lock.acquire()
    job.task = None  # the queue may hold the job a little longer, and the task holds the data
    if job.error is not None:
        raise job.error
    return job.results


def run_blocks(function: Callable[..., Any], n: int, work_per_item: float, threads: int, *arguments: Any) -> list[Any]:
    """Call `function(start, stop, *arguments)` on blocks of range(n), and return the results in block order.

    `work_per_item` is a rough count of arithmetic operations. The blocks do not depend on `threads`: each is large
    enough to be worth a thread's waking, and small enough for Ctrl-C to be seen soon.
    """
    work = n * work_per_item
    if work < 2 * _LEAST_BLOCK_WORK:
        return [function(0, n, *arguments)]
    count = int(max(1, min(n, max(min(_USUAL_BLOCKS, work // _LEAST_BLOCK_WORK), work // _MOST_BLOCK_WORK))))
    return run_tasks(lambda i: function(n * i // count, n * (i + 1) // count, *arguments), count, threads)


def run_shared(function: Callable[..., Any], count: int, threads: int, *arguments: Any) -> list[Any]:
    """Call `function(tickets, *arguments)` on each thread until `count` tickets are gone. Results come in no order.

    For tasks too short to pass through Python one by one: the kernel draws their numbers with `simd.take_ticket`, and
    returns when they run out, or after some hundredths of a second so that Ctrl-C is seen.
    """
    tickets, results = np.zeros(1, np.int64), []

    def serve(_: int) -> None:
        while tickets[0] < count:
            check_interrupt()
            results.append(function(tickets, *arguments))

    run_tasks(serve, min(threads, count), threads)
    return results


def end_with_parent() -> None:
    """For a worker process, which would otherwise outlive a parent that is killed."""
    import multiprocessing

    def wait() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()
