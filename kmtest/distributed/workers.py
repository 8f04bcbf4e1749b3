"""Waits for the workers of a Dask cluster, which may join, pause or die at any time. Every wait reacts to Ctrl-C."""

from __future__ import annotations

import asyncio
import concurrent.futures
import pickle
import time
import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any

from kmtest.distributed import block_store
from kmtest.distributed.client import ClusterError, check_versions
from kmtest.errors import KmtestError, printable
from kmtest.runtime.interrupts import check_interrupt

PATIENCE_SECONDS = 30  # how long to wait for a first worker, or for one to resume if Dask has paused them all
_QUEUE_SECONDS = 1800  # how long to wait for a worker that the client's cluster has requested from a batch queue
_PAUSE_SECONDS = 2  # how long a worker may be paused before the other workers take its blocks
_POLL_SECONDS = 0.25  # how often a wait checks for Ctrl-C and for lost workers
MEMORY_ADVICE = "most often memory is short: give the workers a higher --memory-limit, or use smaller blocks"
_VERSION_ADVICE = "the scheduler and every worker need the same versions of Python, Dask and kmtest as the caller"


def new_key(kind: str) -> str:
    """Return a unique key for a Dask task."""
    return f"kmtest-{kind}-{uuid.uuid4().hex}"


class Workers:
    """The workers of a cluster.

    Whenever some workers may have gone, `keep_only` is called with the addresses of those that can still be used.
    """

    def __init__(self, client: Any, keep_only: Callable[[Collection[str]], None] = lambda _: None) -> None:
        self.client = client
        self._keep_only = keep_only
        self._checked: set[str] = set()  # the workers whose version of kmtest has been checked

    def running(self) -> dict[str, int]:
        """Return the number of threads of each worker that is not paused, by its address."""
        running = self._wait(lambda: self.client.scheduler.ncores_running())
        new = running.keys() - self._checked
        if new:
            check_versions(self.client, new)
            self._checked |= new
        return running

    def at_least_one(self) -> dict[str, int]:
        """Wait until some worker is running, and return the same as `running`."""
        while not (running := self.running()):
            # An adaptive cluster starts a worker only when it has a task, so give it an empty one.
            self.gather([self.client.submit(int, key=new_key("wait"))])
        return running

    def gather(self, futures: list[Any], needed: Collection[str] = ()) -> list[Any] | None:
        """Wait for the futures and return their results.

        Return None if some were lost, or if one of the `needed` workers has died or stays paused.
        """
        stalled_since: float | None = None

        def should_keep_waiting() -> bool:
            nonlocal stalled_since
            alive = self._wait(lambda: self.client.scheduler.ncores())
            running = self.running()
            self._keep_only(alive)
            if any(worker not in alive for worker in needed):
                return False
            # Tasks that need no particular worker are held up only if all workers are paused.
            awaited = needed if needed or running else alive
            paused = [worker for worker in awaited if worker not in running]
            if (running and not paused) or self._are_all_busy(paused):
                stalled_since = None
                return True
            stalled_since = stalled_since or time.monotonic()
            waited = time.monotonic() - stalled_since
            if running and waited > _PAUSE_SECONDS:
                self._keep_only(running)
                return False
            self._check_patience(waited, bool(alive))
            return True

        answers = None
        try:
            answers = self._wait(lambda: self.client.gather(futures, asynchronous=True), should_keep_waiting)
        except concurrent.futures.CancelledError:
            should_keep_waiting()
        finally:
            if answers is None:
                # Releasing the futures ends the gathering quietly. Cancelling it would make Dask log tracebacks.
                for future in futures:
                    future.release()
        return answers

    def _are_all_busy(self, paused: list[str]) -> bool:
        """Return whether all these paused workers are still running a task.

        The idle ones are told to drop blocks from memory, which often lets them resume.
        """
        if not paused:
            return False
        ask = self.client.run
        answers = self._wait(lambda: ask(block_store.make_room, workers=paused, on_error="ignore", asynchronous=True))
        return len(answers) == len(paused) and all(answers.values())

    def _check_patience(self, waited: float, has_workers: bool) -> None:
        """Raise if we have `waited` too many seconds without any running worker."""
        is_requested = not has_workers and getattr(self.client.cluster, "plan", None)
        patience = _QUEUE_SECONDS if is_requested else PATIENCE_SECONDS
        if waited <= patience:
            return
        if has_workers:
            cause = f"Dask has kept every worker paused; {MEMORY_ADVICE}"
        else:
            cause = "the Dask cluster has had no worker; `dask worker ADDRESS` starts one"
        raise ClusterError(f"for {patience} seconds {cause}")

    def _wait(self, request: Callable[[], Any], should_keep_waiting: Callable[[], bool] = lambda: True) -> Any:
        """Await `request()` on the client's event loop. Return its result, or None once `should_keep_waiting` says no.

        Dask's own waits would notice neither a Ctrl-C that we have held back nor a task that can never finish.
        """

        async def ask() -> Any:
            return await request()

        self._check_scheduler()
        answer = asyncio.run_coroutine_threadsafe(ask(), self.client.loop.asyncio_loop)
        while not concurrent.futures.wait([answer], _POLL_SECONDS).done:
            check_interrupt()
            self._check_scheduler()
            if answer.cancelled():  # `concurrent.futures.wait` does not count a cancelled future as done.
                break
            if not should_keep_waiting():
                return None
        return answer.result()

    def _check_scheduler(self) -> None:
        if self.client.status != "running":
            raise ClusterError("the connection to the Dask scheduler was lost")

    @contextmanager
    def explain_failures(self, what: str = "a task on Dask") -> Iterator[None]:
        """Turn any exception from Dask into a `ClusterError` that says that `what` failed, and gives advice."""
        try:
            yield
        except KmtestError:
            raise
        except Exception as error:  # It may come from a worker, from the network, or from the user's own Dask graph.
            check_interrupt()
            self._check_scheduler()
            kind = type(error).__name__
            advice = ""
            if kind in ("KilledWorker", "MemoryError"):
                advice = f"; {MEMORY_ADVICE}"
            elif isinstance(error, (ImportError, pickle.UnpicklingError)) or "deserializ" in str(error):
                advice = f"; {_VERSION_ADVICE}"
            raise ClusterError(f"{what} failed ({kind}: {printable(str(error), 300)}){advice}") from error
