"""Holds the blocks of one Dask worker: in its memory while there is room, and otherwise on its disk.

We manage this memory ourselves, because a block keeps an engine, which changes from stage to stage and is not worth
pickling. Dask still decides how long a block lives. A block is dropped when Dask forgets the task that loaded it, so a
caller that is killed leaves nothing behind.
"""

from __future__ import annotations

import os
import threading
import time
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.array_checks import as_weights
from kmtest.data.dense import DensePoints
from kmtest.errors import InputError, KmtestError, OutputError
from kmtest.runtime.memory import total_memory

# Blocks stay in memory while the worker uses at most this share of its limit. Dask pauses a worker at 0.8, and the
# margin between the two is for the one block that is being worked on.
_MEMORY_SHARE = 0.55
_SIZE_WITH_ENGINE = 3  # A block with its engine is assumed to take this many times the memory of its points.
_SWEEP_SECONDS = 0.2  # how often a worker looks for blocks that Dask has forgotten


class Rows(NamedTuple):
    """One block as the reader of a source returns it, before any check."""

    points: Any
    weights: Any = None
    names: Sequence[str] | None = None
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    skipped: tuple[int, ...] = ()  # The places of rows that are not among `points`, and get the label -1.


class Facts(NamedTuple):
    """What the caller is told about a block. If the block is read again, all of these must be the same."""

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
    skipped: tuple[int, ...] = ()


class Ticket(NamedTuple):
    """Tells a worker which block it is loading and how to treat it."""

    key: str  # the key of the Dask task that loads the block
    number: int
    name: str  # how messages name the block
    rereadable: bool  # If this is False, the block is saved to the worker's disk before it is dropped from memory.
    changes: Sequence[Callable[[Rows], Rows]]  # applied in order after reading


def _read_and_change(ticket: Ticket, read: Callable[..., Rows], *parts: Any) -> Rows:
    rows = read(*parts)
    for change in ticket.changes:
        rows = change(rows)
    return rows


class Claim:
    """An empty object that reports the size of a block to Dask, so that an adaptive cluster keeps room for it."""

    def __init__(self, size: int) -> None:
        self._size = size

    def __sizeof__(self) -> int:
        return self._size


def _check_rows(rows: Rows, is_kept: bool) -> tuple[DensePoints, Facts]:
    """Check the rows of a block, and return them as points, with their facts.

    If the block `is_kept` in memory, memory-mapped rows are copied. Otherwise they would change when the file does.
    """
    data = DensePoints(np.array(rows.points) if is_kept and isinstance(rows.points, np.memmap) else rows.points)
    points, n, dim = data.values, data.n, data.dim
    weights = None if rows.weights is None else as_weights(rows.weights, n)
    checksum = zlib.crc32(b"" if weights is None else weights.data, zlib.crc32(points.view(np.uint8).data))
    # A block whose weights are all 0 counts in no total, but its points still get labels.
    is_weightless = weights is not None and not weights.any()
    if weights is not None and not is_weightless:
        data = DensePoints(points, weights)
    count, total = (0, 0.0) if is_weightless else (data.n_weighted, data.total_weight)
    return data, Facts(
        n,
        dim,
        count,
        total,
        data.magnitude,
        data.weight_range(),
        checksum,
        rows.names,
        rows.notes,
        rows.warnings,
        rows.skipped,
    )


def changed_block_error(name: str) -> InputError:
    return InputError(f"{name} changed during the search: it had to be read again, and was not the same")


class Block:
    """One block on a worker. A step, which is a function that the caller runs on every block, gets this as argument.

    Steps may store anything in `kept`, such as an engine. It is emptied when the worker runs short of memory.
    """

    def __init__(self, ticket: Ticket, rows: Rows, read: Callable[[], Rows], worker: Any) -> None:
        self.number = ticket.number
        self.worker = worker
        self._name = ticket.name
        self._reread = partial(_read_and_change, ticket, read) if ticket.rereadable else None
        self.threads: int = worker.state.nthreads
        self.kept: dict[str, Any] = {}
        self.lock = threading.Lock()  # A task that the caller gave up may still be running when it is sent again.
        self._path = os.path.join(worker.local_directory, f"{ticket.key}.npy")
        self._is_on_disk = False
        self._data: DensePoints | None
        self._data, self.facts = _check_rows(rows, is_kept=True)
        self.size = _SIZE_WITH_ENGINE * max(self._data.values.nbytes, 4 * self._data.values.size)
        self._type = self._data.values.dtype
        self._is_kept = True  # If this is False, the points were read for one step only.

    @property
    def data(self) -> DensePoints:
        """The points of the block. If they have left memory, they are read again from their source or from disk."""
        if self._data is None and self._reread:
            self._is_kept = self._has_room(self.size)
            data, facts = _check_rows(self._reread(), self._is_kept)
            if facts != self.facts:
                raise changed_block_error(self._name)
            self._data = data
        elif self._data is None:
            with open(self._path, "rb") as file:
                points = np.load(file).view(self._type)  # A .npy file cannot name the type bfloat16.
                weights = np.load(file) if file.peek(1) else None
                self._data = DensePoints(points, weights)
        return self._data

    def _has_room(self, more: int = 0) -> bool:
        """Return whether the worker would stay within its share of memory with `more` bytes in use."""
        limit = self.worker.memory_manager.memory_limit or total_memory()
        return bool(self.worker.monitor.get_process_memory() + more <= _MEMORY_SHARE * limit)

    def leave_memory_if_short(self) -> None:
        """Drop this block from memory if the worker is short of it.

        Every stage visits all blocks in turn, so dropping the oldest block would drop each just before it is needed.
        Instead, the blocks that fit stay, and the one that was used last is dropped.
        """
        if self._data is None or (self._is_kept and self._has_room()):
            return
        if not (self._reread or self._is_on_disk):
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
            self._is_on_disk = True
        self._data = None
        self.kept.clear()

    def discard(self) -> None:
        """Delete the block's copy on disk, if it has one."""
        with self.lock, suppress(OSError):
            os.unlink(self._path)


_blocks: dict[str, Block] = {}  # by the key of the task that loaded each
_blocks_lock = threading.Lock()


def make_room(dask_worker: Any) -> bool:
    """Free memory on a worker that Dask has paused, unless it is still running a task. Return whether it is."""

    def free_memory() -> None:
        for block in list(_blocks.values()):
            with block.lock, suppress(KmtestError):
                block.leave_memory_if_short()

    if not dask_worker.state.executing:
        # The current thread runs the worker's event loop, which must not wait for locks or the disk.
        threading.Thread(target=free_memory, name="kmtest-shedder", daemon=True).start()
    return bool(dask_worker.state.executing)


def _is_forgotten(key: str, worker: Any) -> bool:
    return key not in worker.state.tasks or worker.status.name == "closed"


def _discard_forgotten_blocks() -> None:
    """Keep dropping the blocks whose tasks Dask has forgotten. This runs in a thread until no block is left."""
    while True:
        time.sleep(_SWEEP_SECONDS)
        with _blocks_lock:
            for key in [key for key, block in _blocks.items() if _is_forgotten(key, block.worker)]:
                _blocks.pop(key).discard()
            if not _blocks:
                return


def load(ticket: Ticket, read: Callable[..., Rows], *parts: Any) -> tuple[str, Any, Claim]:
    """Read a block with `read(*parts)` and keep it on this worker. This runs as a Dask task.

    Return the worker's address, the block's facts, and its claim. One of our errors is returned in place of the facts,
    because Dask would log a traceback if it were raised.
    """
    from distributed import get_worker

    worker = get_worker()
    try:
        rows = _read_and_change(ticket, read, *parts)
        if not np.shape(rows.points)[0]:
            return worker.address, Facts(0, skipped=rows.skipped), Claim(0)
        block = Block(ticket, rows, read, worker)
        block.leave_memory_if_short()
    except KmtestError as error:
        return worker.address, error, Claim(0)
    with _blocks_lock:
        if not _blocks:
            threading.Thread(target=_discard_forgotten_blocks, name="kmtest-sweeper", daemon=True).start()
        _blocks[ticket.key] = block
    return worker.address, block.facts, Claim(block.size)


def run(keys: Sequence[str], step: Callable[..., Any], arguments: tuple) -> dict[int, Any] | KmtestError:
    """Call `step(block, *arguments)` for those of the blocks in `keys` that are here. This runs as a Dask task.

    Return the results by block number, or one of our errors.
    """
    results = {}
    try:
        for block in filter(None, map(_blocks.get, keys)):
            with block.lock:
                results[block.number] = step(block, *arguments)
                block.leave_memory_if_short()
    except KmtestError as error:
        return error
    return results
