"""Running a step on blocks, wherever they are.

A step is one task for each worker, however many blocks it holds. Steps may be run any number of times, so the cure for
every loss is the same: load what is missing, and ask again.
"""

from __future__ import annotations

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any, NamedTuple

from kmtest.distributed import block_store
from kmtest.distributed.block_sources import BlockSource
from kmtest.distributed.block_store import Facts, Ticket
from kmtest.distributed.client import ClusterError
from kmtest.distributed.workers import MEMORY_ADVICE, Workers, new_key
from kmtest.errors import KmtestError
from kmtest.runtime.interrupts import check_interrupt

_MOST_ATTEMPTS = 12
_LOOKOUT_SECONDS = 2  # between two looks for new workers


class _Home(NamedTuple):
    worker: str
    lease: Any  # the future of the task that loaded the block, which is held for as long as this is


class Placement:
    def __init__(self, client: Any) -> None:
        self.client, self._workers = client, Workers(client, self._keep_only)
        self._homes: dict[int, _Home] = {}
        self._dealt_to: set[str] = set()
        self._looked = time.monotonic()

    def release(self) -> None:
        self._forget(list(self._homes))

    def load(self, source: BlockSource) -> None:
        """Load all of a source's blocks, in place of those held so far."""
        self.release()
        self.source = source
        self.facts: dict[int, Facts] = {}
        self._load(range(self.source.count))

    def run(self, numbers: Sequence[int], step: Callable[..., Any], arguments: tuple) -> list[Any]:
        """[step(block, *arguments) for these blocks]."""
        done: dict[int, Any] = {}
        with self._workers.explained():
            self._share_with_newcomers()
            for _ in range(_MOST_ATTEMPTS):
                left = [number for number in numbers if number not in done]
                self._load([number for number in left if number not in self._homes])
                if any(number not in self._homes for number in left):  # a worker has gone meanwhile
                    continue
                keys = defaultdict(list)
                for number in left:
                    keys[self._homes[number].worker].append(self._homes[number].lease.key)
                futures = [
                    self.client.submit(
                        partial(block_store.run, held, step, arguments), key=new_key("step"), workers=[at]
                    )
                    for at, held in keys.items()
                ]
                if (answers := self._workers.gather(futures, keys)) is None:
                    continue
                for answer in answers:
                    if isinstance(answer, KmtestError):
                        raise answer
                    done |= answer
                if len(done) == len(numbers):
                    return [done[number] for number in numbers]
                self._forget([number for number in left if number not in done])
        raise ClusterError(f"the Dask workers keep dying or pausing; {MEMORY_ADVICE}")

    def _keep_only(self, workers: Collection[str]) -> None:
        self._forget([number for number, home in self._homes.items() if home.worker not in workers])
        self._dealt_to &= set(workers)

    def _forget(self, numbers: Sequence[int]) -> None:
        for number in numbers:
            self._homes.pop(number).lease.release()

    def _load(self, numbers: Sequence[int]) -> None:
        if not numbers:
            return
        with self._workers.explained(self.source.activity):
            for _ in range(_MOST_ATTEMPTS):
                running = self._workers.at_least_one()
                self._dealt_to = self._dealt_to or set(running)
                futures = self._submit_loads(numbers, running, is_free=self.source.placed_by_dask)
                if (answers := self._workers.gather(futures)) is not None:
                    break
            else:
                raise ClusterError(f"the Dask workers keep dying while they load the data; {MEMORY_ADVICE}")
        for number, future, (worker, facts, _) in zip(numbers, futures, answers):
            if isinstance(facts, KmtestError):
                raise self.source.refusal(facts, sum(self.facts[earlier].n for earlier in range(number)))
            if self.facts.setdefault(number, facts) != facts:
                raise block_store.changed(self.source.name(number))
            self._homes[number] = _Home(worker, future)

    def _share_with_newcomers(self) -> None:
        """A block moves only once its new copy has proved the same."""
        if time.monotonic() - self._looked < _LOOKOUT_SECONDS:
            return
        running, self._looked = self._workers.running(), time.monotonic()
        if not (new := {worker: threads for worker, threads in running.items() if worker not in self._dealt_to}):
            return
        self._dealt_to |= new.keys()
        held, moving = Counter(home.worker for home in self._homes.values()), []
        due = len(self._homes) * sum(new.values()) // sum(running.values()) - sum(held[worker] for worker in new)
        for _ in range(due):
            fullest = max(held.keys() - new.keys(), key=lambda worker: held[worker] / running.get(worker, 1))
            moving.append(next(n for n, home in self._homes.items() if home.worker == fullest and n not in moving))
            held[fullest] -= 1
        futures = self._submit_loads(moving, new, is_free=False)
        for number, future, (worker, facts, _) in zip(moving, futures, self._workers.gather(futures) or ()):
            if facts == self.facts[number]:
                self._forget([number] * (number in self._homes))
                self._homes[number] = _Home(worker, future)

    def _submit_loads(self, numbers: Sequence[int], workers: dict[str, int], is_free: bool) -> list[Any]:
        """If `is_free`, Dask chooses the workers."""
        import dask

        held = Counter(home.worker for home in self._homes.values())
        source, submitted = self.source, []
        for number in numbers:
            check_interrupt()
            read, parts = source.recipe(number, self.client)
            ticket = Ticket(new_key("block"), number, source.name(number), source.is_rereadable(number), source.changes)
            task = partial(block_store.load, ticket, read)
            worker = min(workers, key=lambda address: (held[address] + 1) / workers[address])
            held[worker] += 1
            place = {"workers": [worker], "allow_other_workers": True}
            if not source.placed_by_dask:
                submitted.append(self.client.submit(task, *parts, key=ticket.key, **place))
                continue
            lazy = dask.delayed(task, name=new_key("load"))(*parts, dask_key_name=ticket.key)
            submitted.append(lazy if is_free else self.client.compute(lazy, optimize_graph=False, **place))
        # One graph, so that what the chunks have in common is computed once.
        return self.client.compute(submitted, optimize_graph=False) if is_free else submitted
