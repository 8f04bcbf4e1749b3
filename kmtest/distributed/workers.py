"""Waiting for a cluster's workers, which may come, pause and go, without losing sight of Ctrl-C."""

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

PATIENCE_SECONDS = 30  # for a worker to join, or to resume after Dask has paused the last one
_QUEUE_SECONDS = 1800  # for one that the client's own cluster has asked for, which may wait in a batch queue
_PAUSE_SECONDS = 2  # before the others take a paused worker's blocks
_POLL_SECONDS = 0.25
MEMORY_ADVICE = "most often memory is short: give the workers a higher --memory-limit, or use smaller blocks"
_VERSION_ADVICE = "the scheduler and every worker need the same versions of Python, Dask and kmtest as the caller"


def new_key(kind: str) -> str:
    return f"kmtest-{kind}-{uuid.uuid4().hex}"


class Workers:
    """`give_up` hears of the workers that can still be counted on, whenever some may have gone."""

    def __init__(self, client: Any, give_up: Callable[[Collection[str]], None] = lambda _: None) -> None:
        self.client, self._give_up = client, give_up
        self._checked: set[str] = set()

    def running(self) -> dict[str, int]:
        """The threads of each worker that is not paused."""
        running = self._wait(lambda: self.client.scheduler.ncores_running())
        if new := running.keys() - self._checked:
            check_versions(self.client, new)
            self._checked |= new
        return running

    def at_least_one(self) -> dict[str, int]:
        while not (running := self.running()):
            self.gather([self.client.submit(int, key=new_key("wait"))])  # an adaptive cluster grows for a task
        return running

    def gather(self, futures: list[Any], needed: Collection[str] = ()) -> list[Any] | None:
        """The futures' results; or None if some were lost, or a worker that they are tied to is of no more use."""
        stalled_since: float | None = None

        def is_worth_it() -> bool:
            nonlocal stalled_since
            alive, running = self._wait(lambda: self.client.scheduler.ncores()), self.running()
            self._give_up(alive)
            if any(worker not in alive for worker in needed):
                return False
            paused = [worker for worker in needed or (() if running else alive) if worker not in running]
            if (running and not paused) or self._are_at_work(paused):
                stalled_since = None
                return True
            stalled_since = stalled_since or time.monotonic()
            waited = time.monotonic() - stalled_since
            if running and waited > _PAUSE_SECONDS:
                self._give_up(running)
                return False
            self._bear(waited, bool(alive))
            return True

        answers = None
        try:
            answers = self._wait(lambda: self.client.gather(futures, asynchronous=True), is_worth_it)
        except concurrent.futures.CancelledError:
            is_worth_it()
        finally:
            # This ends the gathering quietly; cancelling it would make Dask log tracebacks.
            for future in futures if answers is None else ():
                future.release()
        return answers

    def _are_at_work(self, paused: list[str]) -> bool:
        """Those that are not are told to let blocks go, which often lets them resume."""
        if not paused:
            return False
        ask = self.client.run
        answers = self._wait(lambda: ask(block_store.make_room, workers=paused, on_error="ignore", asynchronous=True))
        return len(answers) == len(paused) and all(answers.values())

    def _bear(self, waited: float, has_workers: bool) -> None:
        is_asked_for = not has_workers and getattr(self.client.cluster, "plan", None)
        if waited > (patience := _QUEUE_SECONDS if is_asked_for else PATIENCE_SECONDS):
            cause = "the Dask cluster has had no worker; `dask worker ADDRESS` starts one"
            cause = f"Dask has kept every worker paused; {MEMORY_ADVICE}" if has_workers else cause
            raise ClusterError(f"for {patience} seconds {cause}")

    def _wait(self, request: Callable[[], Any], is_worth_it: Callable[[], bool] = lambda: True) -> Any:
        """Await a request on the client's loop. Dask's own waits see neither a held Ctrl-C nor a hopeless task."""

        async def ask() -> Any:
            return await request()

        self._check_scheduler()
        answer = asyncio.run_coroutine_threadsafe(ask(), self.client.loop.asyncio_loop)
        while not concurrent.futures.wait([answer], _POLL_SECONDS).done:
            check_interrupt()
            self._check_scheduler()
            if answer.cancelled():  # `wait` does not count that as done
                break
            if not is_worth_it():
                return None
        return answer.result()

    def _check_scheduler(self) -> None:
        if self.client.status != "running":
            raise ClusterError("the connection to the Dask scheduler was lost")

    @contextmanager
    def explained(self, what: str = "a task on Dask") -> Iterator[None]:
        try:
            yield
        except KmtestError:
            raise
        except Exception as error:  # from a worker, from the network, or from the user's own graph
            check_interrupt()
            self._check_scheduler()
            kind, advice = type(error).__name__, ""
            if kind in ("KilledWorker", "MemoryError"):
                advice = f"; {MEMORY_ADVICE}"
            elif isinstance(error, (ImportError, pickle.UnpicklingError)) or "deserializ" in str(error):
                advice = f"; {_VERSION_ADVICE}"
            raise ClusterError(f"{what} failed ({kind}: {printable(str(error), 300)}){advice}") from error
