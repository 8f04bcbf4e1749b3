"""Running a step on blocks, wherever they are. The one place that talks to the cluster, and copes with its losses.

A step is one task for each worker, however many blocks it holds. Steps may be run any number of times, so the cure for
every loss is the same: load what is missing, and ask again.
"""

from __future__ import annotations

import asyncio
import concurrent.futures
import time
import uuid
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from kmtest.distributed import block_store
from kmtest.distributed.block_sources import BlockSource
from kmtest.distributed.block_store import Facts
from kmtest.errors import KmtestError, printable
from kmtest.runtime.interrupts import check_interrupt

PATIENCE_SECONDS = 30  # for a worker to join, or to resume after Dask has paused it
_POLL_SECONDS = 0.25
_MOST_ATTEMPTS = 6
_MEMORY_ADVICE = "most often memory is short: give the workers a higher --memory-limit, or use smaller blocks"
_NO_WORKER = "the Dask cluster has had no worker; `dask worker ADDRESS` starts one"


class ClusterError(KmtestError):
    """The cluster could not finish the work."""


class _Home(NamedTuple):
    worker: str
    lease: Any  # the future of the task that loaded the block, which is held for as long as this is


class Placement:
    def __init__(self, client: Any) -> None:
        self.client = client
        self._homes: dict[int, _Home] = {}
        self._stalled_since: float | None = None

    def release(self) -> None:
        while self._homes:
            self._homes.popitem()[1].lease.release()

    def load(self, source: BlockSource) -> None:
        """Load all of a source's blocks, in place of those held so far."""
        self.release()
        self.source = source
        self.facts: dict[int, Facts] = {}
        with self._explained():
            self._load(range(self.source.count))

    def run(self, numbers: Sequence[int], step: Callable[..., Any], arguments: tuple) -> list[Any]:
        """[step(block, *arguments) for these blocks]."""
        done: dict[int, Any] = {}
        with self._explained():
            for _ in range(_MOST_ATTEMPTS):
                left = [number for number in numbers if number not in done]
                self._load([number for number in left if number not in self._homes])
                keys = defaultdict(list)
                for number in left:
                    keys[self._homes[number].worker].append(self._homes[number].lease.key)
                futures = [
                    self.client.submit(
                        partial(block_store.run, held, step, arguments), key=_new_key("step"), workers=[at]
                    )
                    for at, held in keys.items()
                ]
                if (answers := self._gather(futures, keys)) is None:
                    continue
                for answer in answers:
                    if isinstance(answer, KmtestError):
                        raise answer
                    done |= answer
                if len(done) == len(numbers):
                    return [done[number] for number in numbers]
                self._forget([number for number in left if number not in done])
        raise ClusterError(f"the Dask workers keep dying; {_MEMORY_ADVICE}")

    def _forget(self, numbers: Sequence[int]) -> None:
        for number in numbers:
            self._homes.pop(number).lease.release()

    def _load(self, numbers: Sequence[int]) -> None:
        if not numbers:
            return
        for _ in range(_MOST_ATTEMPTS):
            futures = self._submit_loads(numbers)
            if (answers := self._gather(futures)) is not None:
                break
        else:
            raise ClusterError(f"the Dask workers keep dying while they load the data; {_MEMORY_ADVICE}")
        for number, future, (worker, facts) in zip(numbers, futures, answers):
            if isinstance(facts, KmtestError):
                raise self.source.refusal(facts, sum(self.facts[earlier].n for earlier in range(number)))
            if self.facts.setdefault(number, facts) != facts:
                raise block_store.changed(self.source.name(number))
            self._homes[number] = _Home(worker, future)

    def _submit_loads(self, numbers: Sequence[int]) -> list[Any]:
        import dask

        while not (running := self._running_workers()):
            self._gather([self.client.submit(int, key=_new_key("wait"))])  # an adaptive cluster grows for a task
        held = Counter(home.worker for home in self._homes.values())
        source, submitted = self.source, []
        for number in numbers:
            check_interrupt()
            read, parts = source.recipe(number, self.client)
            key = _new_key("block")
            task = partial(
                block_store.load,
                block_store.Ticket(key, number, source.name(number), source.is_rereadable(number)),
                read,
            )
            if source.placed_by_dask:
                submitted.append(dask.delayed(task, name=_new_key("load"))(*parts, dask_key_name=key))
            else:
                worker = min(running, key=lambda address: (held[address] + 1) / running[address])
                held[worker] += 1
                submitted.append(self.client.submit(task, *parts, key=key, workers=[worker], allow_other_workers=True))
        # One graph, so that what the chunks have in common is computed once.
        return self.client.compute(submitted, optimize_graph=False) if source.placed_by_dask else submitted

    def _running_workers(self) -> dict[str, int]:
        """The threads of each worker that is not paused."""
        return self._wait(lambda: self.client.scheduler.ncores_running())

    def _gather(self, futures: list[Any], workers: Collection[str] = ()) -> list[Any] | None:
        """The futures' results; or None if some were lost, or one of the `workers` that they are tied to has gone."""

        def all_there() -> bool:
            alive, running = self._wait(lambda: self.client.scheduler.ncores()), self._running_workers()
            self._forget([number for number, home in self._homes.items() if home.worker not in alive])
            if any(worker not in alive for worker in workers):
                return False
            if running and all(worker in running for worker in workers):
                self._stalled_since = None
            else:
                self._bear_stall(f"Dask has paused a worker; {_MEMORY_ADVICE}" if alive else _NO_WORKER)
            return True

        self._stalled_since = None
        answers = None
        try:
            answers = self._wait(lambda: self.client.gather(futures, asynchronous=True), all_there)
        except concurrent.futures.CancelledError:
            all_there()
        finally:
            # This ends the gathering quietly; cancelling it would make Dask log tracebacks.
            for future in futures if answers is None else ():
                future.release()
        return answers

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

    def _bear_stall(self, message: str) -> None:
        self._stalled_since = self._stalled_since or time.monotonic()
        if time.monotonic() - self._stalled_since > PATIENCE_SECONDS:
            raise ClusterError(f"for {PATIENCE_SECONDS} seconds {message}")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except KmtestError:
            raise
        except Exception as error:  # from a worker, from the network, or from the user's own graph
            check_interrupt()
            self._check_scheduler()
            kind = type(error).__name__
            advice = _MEMORY_ADVICE
            if kind not in ("KilledWorker", "MemoryError"):
                advice = (
                    "the scheduler and every worker need the same versions of Python, Dask and kmtest as the caller"
                )
            raise ClusterError(f"a task on Dask failed ({kind}: {printable(str(error), 300)}); {advice}") from error


def _new_key(kind: str) -> str:
    return f"kmtest-{kind}-{uuid.uuid4().hex}"
