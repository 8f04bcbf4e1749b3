"""Keeps track of which worker holds which block, and runs steps on the blocks.

A step is a function that is called on every block. It costs one Dask task for each worker, however many blocks that
worker holds. It is always safe to run a step again, so every loss is handled in the same way: load the blocks that are
missing, and run the step on them again.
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

_MOST_ATTEMPTS = 12  # how often a load or a step is tried while workers die or pause
_LOOKOUT_SECONDS = 2  # the least time between two checks for new workers


class _Home(NamedTuple):
    """Where one block is."""

    worker: str  # the worker's address
    lease: Any  # the future of the task that loaded the block; the worker keeps the block until this is released


class Placement:
    """The blocks of one source, spread over the workers of a cluster."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self._workers = Workers(client, self._forget_other_workers)
        self._homes: dict[int, _Home] = {}  # by block number
        self._known_workers: set[str] = set()  # the workers that have already been given their share of the blocks
        self._last_lookout = time.monotonic()

    def release(self) -> None:
        """Let the workers drop all blocks."""
        self._forget(list(self._homes))

    def load(self, source: BlockSource) -> None:
        """Load all of a source's blocks, in place of those held so far."""
        self.release()
        self.source = source
        self.facts: dict[int, Facts] = {}
        self._load(range(self.source.count))

    def run(self, numbers: Sequence[int], step: Callable[..., Any], arguments: tuple) -> list[Any]:
        """Return `step(block, *arguments)` for each of the blocks with these numbers, in the same order."""
        done: dict[int, Any] = {}
        with self._workers.explain_failures():
            self._share_with_new_workers()
            for _ in range(_MOST_ATTEMPTS):
                left = [number for number in numbers if number not in done]
                self._load([number for number in left if number not in self._homes])
                if any(number not in self._homes for number in left):  # A worker has gone during the loading.
                    continue
                keys = defaultdict(list)
                for number in left:
                    keys[self._homes[number].worker].append(self._homes[number].lease.key)
                futures = [
                    self.client.submit(
                        partial(block_store.run, held, step, arguments), key=new_key("step"), workers=[worker]
                    )
                    for worker, held in keys.items()
                ]
                answers = self._workers.gather(futures, keys)
                if answers is None:
                    continue
                for answer in answers:
                    if isinstance(answer, KmtestError):
                        raise answer
                    done |= answer
                if len(done) == len(numbers):
                    return [done[number] for number in numbers]
                self._forget([number for number in left if number not in done])
        raise ClusterError(f"the Dask workers keep dying or pausing; {MEMORY_ADVICE}")

    def _forget_other_workers(self, workers: Collection[str]) -> None:
        """Forget every worker that is not in `workers`, and its blocks, so that those are loaded again elsewhere."""
        self._forget([number for number, home in self._homes.items() if home.worker not in workers])
        self._known_workers &= set(workers)

    def _forget(self, numbers: Sequence[int]) -> None:
        for number in numbers:
            self._homes.pop(number).lease.release()

    def _load(self, numbers: Sequence[int]) -> None:
        """Load these blocks. A block that was loaded before must have the same facts as it had then."""
        if not numbers:
            return
        with self._workers.explain_failures(self.source.activity):
            for _ in range(_MOST_ATTEMPTS):
                running = self._workers.at_least_one()
                self._known_workers = self._known_workers or set(running)
                futures = self._submit_loads(numbers, running, dask_chooses=self.source.placed_by_dask)
                answers = self._workers.gather(futures)
                if answers is not None:
                    break
            else:
                raise ClusterError(f"the Dask workers keep dying while they load the data; {MEMORY_ADVICE}")
        for number, future, (worker, facts, _) in zip(numbers, futures, answers):
            if isinstance(facts, KmtestError):
                raise self.source.error_for_user(facts, sum(self.facts[earlier].n for earlier in range(number)))
            if self.facts.setdefault(number, facts) != facts:
                raise block_store.changed_block_error(self.source.name(number))
            self._homes[number] = _Home(worker, future)

    def _share_with_new_workers(self) -> None:
        """Move blocks from the fullest workers to those that have joined, in proportion to their threads.

        The old copy of a block is dropped only after the new copy has been found to be the same.
        """
        if time.monotonic() - self._last_lookout < _LOOKOUT_SECONDS:
            return
        running = self._workers.running()
        self._last_lookout = time.monotonic()
        new = {worker: threads for worker, threads in running.items() if worker not in self._known_workers}
        if not new:
            return
        self._known_workers |= new.keys()
        held = Counter(home.worker for home in self._homes.values())
        fair_share = len(self._homes) * sum(new.values()) // sum(running.values())
        moving: list[int] = []
        for _ in range(fair_share - sum(held[worker] for worker in new)):
            fullest = max(held.keys() - new.keys(), key=lambda worker: held[worker] / running.get(worker, 1))
            moving.append(next(n for n, home in self._homes.items() if home.worker == fullest and n not in moving))
            held[fullest] -= 1
        futures = self._submit_loads(moving, new, dask_chooses=False)
        answers = self._workers.gather(futures)
        if answers is None:
            return
        for number, future, (worker, facts, _) in zip(moving, futures, answers):
            if facts == self.facts[number]:
                if number in self._homes:  # Its old worker may have gone meanwhile.
                    self._forget([number])
                self._homes[number] = _Home(worker, future)

    def _submit_loads(self, numbers: Sequence[int], workers: dict[str, int], dask_chooses: bool) -> list[Any]:
        """Submit a task that loads each block, and return the futures. `workers` gives the threads of each worker.

        Each block goes to the worker with the fewest blocks for its threads, unless `dask_chooses` is set.
        """
        import dask

        held = Counter(home.worker for home in self._homes.values())
        source = self.source
        submitted = []
        for number in numbers:
            check_interrupt()
            read, parts = source.reader_and_arguments(number, self.client)
            ticket = Ticket(new_key("block"), number, source.name(number), source.is_rereadable(number), source.changes)
            task = partial(block_store.load, ticket, read)
            worker = min(workers, key=lambda address: (held[address] + 1) / workers[address])
            held[worker] += 1
            place = {"workers": [worker], "allow_other_workers": True}
            if not source.placed_by_dask:
                submitted.append(self.client.submit(task, *parts, key=ticket.key, **place))
                continue
            lazy = dask.delayed(task, name=new_key("load"))(*parts, dask_key_name=ticket.key)
            submitted.append(lazy if dask_chooses else self.client.compute(lazy, optimize_graph=False, **place))
        # All loads are submitted as one graph, so that work which the chunks have in common is done only once.
        return self.client.compute(submitted, optimize_graph=False) if dask_chooses else submitted
