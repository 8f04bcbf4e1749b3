"""The blocks in one worker's process: in memory while there is room, otherwise on its disk.

Dask cannot manage this memory, since an engine is neither a value nor worth pickling. Dask does decide how long a block
lives: as long as the task that loaded it, so a caller that is killed leaves nothing behind.
"""

from __future__ import annotations

import os
import threading
import time
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.array_checks import as_weights
from kmtest.data.dense import DensePoints
from kmtest.errors import InputError, KmtestError, OutputError
from kmtest.runtime.memory import total_memory

# Dask pauses a worker at 0.8 of its limit. The gap is for the one block that is being worked on.
_MEMORY_SHARE = 0.55
_ROOM_FOR_ENGINE = 3  # times the points
_SWEEP_SECONDS = 0.2


class Rows(NamedTuple):
    """What a source's reader gives for one block."""

    points: Any
    weights: Any = None
    names: Sequence[str] | None = None
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()


class Facts(NamedTuple):
    """What the caller learns of a block. If it is read again, they must be the same."""

    n: int
    dim: int = 0
    n_weighted: int = 0
    total_weight: float = 0.0
    magnitude: float = 0.0
    weight_range: tuple[float, float] = (1.0, 1.0)
    checksum: int = 0
    names: Sequence[str] | None = None
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()


class Ticket(NamedTuple):
    """Which block to load."""

    key: str  # of the task that loads it
    number: int
    name: str
    rereadable: bool  # otherwise it leaves memory for the worker's own disk
    changes: Sequence[Callable[[Rows], Rows]]


def _read_changed(ticket: Ticket, read: Callable[..., Rows], *parts: Any) -> Rows:
    return reduce(lambda rows, change: change(rows), ticket.changes, read(*parts))


class Claim:
    """Stands for a block in Dask's books, so that an adaptive cluster keeps room for it."""

    def __init__(self, size: int) -> None:
        self._size = size

    def __sizeof__(self) -> int:
        return self._size


def _checked(rows: Rows, is_kept: bool) -> tuple[DensePoints, Facts]:
    """A block that is kept must not be a file's map, which would change with the file."""
    data = DensePoints(np.array(rows.points) if is_kept and isinstance(rows.points, np.memmap) else rows.points)
    points, n, dim = data.values, data.n, data.dim
    weights = None if rows.weights is None else as_weights(rows.weights, n)
    checksum = zlib.crc32(b"" if weights is None else weights.data, zlib.crc32(points.data))
    # A block without any weight takes part in no total, but its points still get labels.
    weightless = weights is not None and not weights.any()
    data = data if weights is None or weightless else DensePoints(points, weights)
    count, total = (0, 0.0) if weightless else (data.n_weighted, data.total_weight)
    return data, Facts(n, dim, count, total, data.magnitude, data.weight_range(), checksum, *rows[2:])


def changed(name: str) -> InputError:
    return InputError(f"{name} changed during the search: it had to be read again, and was not the same")


class Block:
    """What a step is given. `kept` holds whatever the steps like, and is emptied when memory runs short."""

    def __init__(self, ticket: Ticket, rows: Rows, read: Callable[[], Rows], worker: Any) -> None:
        self.number, self._name, self.worker = ticket.number, ticket.name, worker
        self._reread = partial(_read_changed, ticket, read) if ticket.rereadable else None
        self.threads: int = worker.state.nthreads
        self.kept: dict[str, Any] = {}
        self.lock = threading.Lock()  # a task that was given up may still be running when it is sent again
        self._path = os.path.join(worker.local_directory, f"{ticket.key}.npy")
        self._spilled = False
        self._data: DensePoints | None
        self._data, self.facts = _checked(rows, is_kept=True)
        self.size, self._is_kept = _ROOM_FOR_ENGINE * self._data.values.nbytes, True

    @property
    def data(self) -> DensePoints:
        if self._data is None and self._reread:
            self._is_kept = self._has_room(self.size)
            data, facts = _checked(self._reread(), self._is_kept)
            if facts != self.facts:
                raise changed(self._name)
            self._data = data
        elif self._data is None:
            with open(self._path, "rb") as file:
                self._data = DensePoints(np.load(file), np.load(file) if file.peek(1) else None)
        return self._data

    def _has_room(self, more: int = 0) -> bool:
        limit = self.worker.memory_manager.memory_limit or total_memory()
        return bool(self.worker.monitor.get_process_memory() + more <= _MEMORY_SHARE * limit)

    def leave_memory_if_short(self) -> None:
        """Every stage visits all blocks in turn, so those that fit stay, and the latest is the one to go."""
        if self._data is None or (self._is_kept and self._has_room()):
            return
        if not (self._reread or self._spilled):
            try:
                with open(self._path, "wb") as file:
                    np.save(file, self._data.values)
                    if self._data.weights is not None:
                        np.save(file, self._data.weights)
            except OSError as error:
                raise OutputError(
                    f"the worker {self.worker.address} is short of memory and cannot write to "
                    f"{self.worker.local_directory}: {error.strerror or error}"
                ) from None
            self._spilled = True
        self._data = None
        self.kept.clear()

    def discard(self) -> None:
        with self.lock, suppress(OSError):
            os.unlink(self._path)


_blocks: dict[str, Block] = {}  # by the key of the task that loaded each
_blocks_lock = threading.Lock()


def held_blocks() -> int:
    return len(_blocks)


def make_room(dask_worker: Any) -> bool:
    """For a worker that Dask has paused. Returns whether it is still at work on a task."""

    def shed() -> None:
        for block in list(_blocks.values()):
            with block.lock, suppress(KmtestError):
                block.leave_memory_if_short()

    if not dask_worker.state.executing:
        threading.Thread(target=shed, name="kmtest-shedder", daemon=True).start()  # this thread is the worker's loop
    return bool(dask_worker.state.executing)


def _is_forgotten(key: str, worker: Any) -> bool:
    return key not in worker.state.tasks or worker.status.name == "closed"


def _sweep() -> None:
    while True:
        time.sleep(_SWEEP_SECONDS)
        with _blocks_lock:
            for key in [key for key, block in _blocks.items() if _is_forgotten(key, block.worker)]:
                _blocks.pop(key).discard()
            if not _blocks:
                return


def load(ticket: Ticket, read: Callable[..., Rows], *parts: Any) -> tuple[str, Any, Claim]:
    """A task: hold `read(*parts)`. Returns this worker's address, the block's facts or its error, and its claim.

    Our errors are returned, since Dask would log a traceback for a raised one.
    """
    from distributed import get_worker

    worker = get_worker()
    try:
        rows = _read_changed(ticket, read, *parts)
        if not np.shape(rows.points)[0]:
            return worker.address, Facts(0), Claim(0)
        block = Block(ticket, rows, read, worker)
        block.leave_memory_if_short()
    except KmtestError as error:
        return worker.address, error, Claim(0)
    with _blocks_lock:
        if not _blocks:
            threading.Thread(target=_sweep, name="kmtest-sweeper", daemon=True).start()
        _blocks[ticket.key] = block
    return worker.address, block.facts, Claim(block.size)


def run(keys: Sequence[str], step: Callable[..., Any], arguments: tuple) -> dict[int, Any] | KmtestError:
    """A task: `step(block, *arguments)` by block number, for those of the blocks that are here."""
    results = {}
    try:
        for block in filter(None, map(_blocks.get, keys)):
            with block.lock:
                results[block.number] = step(block, *arguments)
                block.leave_memory_if_short()
    except KmtestError as error:
        return error
    return results
