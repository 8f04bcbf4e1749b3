"""Shares work among threads. The work is cut in the same way for any number of threads, so results are the same too."""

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

from kmtest.runtime.cgroups import group_folders, read_system_file
from kmtest.runtime.interrupts import check_interrupt

# These limits count arithmetic operations. A block must be large enough to be worth waking a thread for, and small
# enough that Ctrl-C is noticed soon.
_LEAST_BLOCK_WORK, _MOST_BLOCK_WORK = 200_000, 50_000_000
_USUAL_BLOCKS = 16  # With this many blocks, the threads finish at about the same time.


@functools.cache
def _usable_cpus() -> int:
    """Return how many CPUs this process can use: those of its affinity, but no more than its container's quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group, names in itertools.product(
        group_folders("cpu"), (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
    ):
        with suppress(ValueError):
            quota, period = map(int, " ".join(read_system_file(group, name) for name in names).split())
            if quota > 0:
                count = min(count, -(-quota // period))
    return count


@functools.lru_cache(1)
def _openmp_pools(module_count: int) -> Any:
    """Return the OpenMP thread pools that threadpoolctl knows.

    Finding them takes milliseconds. `module_count` is only the cache's key, so that it is done again after an import.
    """
    return sys.modules["threadpoolctl"].ThreadpoolController().select(user_api="openmp").lib_controllers


def available_threads() -> int:
    """Return the default number of threads: the usable CPUs, within any limit that joblib or threadpoolctl has set."""
    limits = [os.environ.get(name, "").split(",")[0].strip() for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")]
    counts = [int(limit) for limit in limits if limit.isdecimal() and len(limit) < 10]
    if "threadpoolctl" in sys.modules:
        with suppress(AttributeError):  # threadpoolctl may be an old version, or may still be being imported.
            counts += [pool.num_threads for pool in _openmp_pools(len(sys.modules))]
    return min([_usable_cpus(), *filter(None, counts)])


class _Job:
    """Numbered tasks. The calling thread and some worker threads each take the next one until none is left."""

    def __init__(self, task: Callable[[int], Any], count: int) -> None:
        self.task: Callable[[int], Any] | None = task
        self.results: list[Any] = [None] * count
        self.numbers = itertools.count()
        self.error: BaseException | None = None
        self.busy: list[threading.Lock] = []  # Each worker that has joined holds one of these until it is finished.

    def work(self) -> None:
        """Run tasks until none is left or one has failed, in any thread. An exception is stored in `error`."""
        try:
            while self.error is None:
                number = next(self.numbers)
                if number >= len(self.results) or self.task is None:
                    break
                check_interrupt()
                self.results[number] = self.task(number)
        except BaseException as error:
            self.error = error

    def help(self) -> None:
        """Run tasks in a worker thread.

        The worker adds its lock before it takes a task. So the caller waits for all workers that are running a task,
        but never for one that has not woken up yet.
        """
        lock = threading.Lock()
        with lock:
            self.busy.append(lock)
            self.work()


class _Pool:
    """Worker threads that are started when they are first needed.

    numba's own threading layers are not used, because they abort after a fork, or if two threads use them at once.
    """

    def __init__(self) -> None:
        self.jobs: queue.SimpleQueue[_Job] = queue.SimpleQueue()
        self.size = 0
        self._can_grow = True

    def offer(self, job: _Job, helpers: int) -> None:
        """Ask up to `helpers` workers to join a job. This does not wait for them."""
        while self.size < helpers and self._can_grow:
            try:
                threading.Thread(target=self._take_jobs, name="kmtest-worker", daemon=True).start()
                self.size += 1
            except RuntimeError:  # The system limits threads. Fewer will do, as no result depends on their number.
                self._can_grow = False
        for _ in range(min(helpers, self.size)):
            self.jobs.put(job)

    def _take_jobs(self) -> None:
        while True:
            self.jobs.get().help()


_pool = _Pool()


def _forget_parent_threads() -> None:
    """Start a new pool in a forked child, which has none of its parent's threads."""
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
    job.task = None  # The queue may still hold the job for a moment, and the task would keep its data in memory.
    if job.error is not None:
        raise job.error
    return job.results


def run_blocks(function: Callable[..., Any], n: int, work_per_item: float, threads: int, *arguments: Any) -> list[Any]:
    """Call `function(start, stop, *arguments)` on blocks of range(n), and return the results in block order.

    `work_per_item` is a rough count of arithmetic operations. The blocks do not depend on `threads`. Each is large
    enough to be worth waking a thread for, and small enough that Ctrl-C is noticed soon.
    """
    work = n * work_per_item
    if work < 2 * _LEAST_BLOCK_WORK:
        return [function(0, n, *arguments)]
    wanted = min(_USUAL_BLOCKS, work // _LEAST_BLOCK_WORK)
    needed = work // _MOST_BLOCK_WORK
    count = int(max(1, min(n, max(wanted, needed))))
    return run_tasks(lambda i: function(n * i // count, n * (i + 1) // count, *arguments), count, threads)


def run_shared(function: Callable[..., Any], count: int, threads: int, *arguments: Any) -> list[Any]:
    """Call `function(tickets, *arguments)` on each thread until `count` tasks are taken. Return the results unordered.

    This is for tasks that are too short to be started from Python one by one. `tickets` is a shared counter, from which
    the kernel takes task numbers with `simd.take_ticket`. The kernel must return when the numbers run out, and also
    after a few hundredths of a second, so that Ctrl-C is noticed.
    """
    tickets = np.zeros(1, np.int64)
    results = []

    def work_on_tickets(_: int) -> None:
        while tickets[0] < count:
            check_interrupt()
            results.append(function(tickets, *arguments))

    run_tasks(work_on_tickets, min(threads, count), threads)
    return results


def end_with_parent() -> None:
    """Make this worker process exit when its parent does. Otherwise it would keep running if the parent is killed."""
    import multiprocessing

    def wait() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()
