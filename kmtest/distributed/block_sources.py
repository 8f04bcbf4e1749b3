"""The sources of the blocks that Dask's workers hold: files, a Dask array, or points in the caller's memory.

A block is a range of rows. A source can produce any of its blocks again, so a worker that dies loses nothing for good.
"""

from __future__ import annotations

import copy
import math
import os
import re
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.array_checks import as_weights, rounding_warnings
from kmtest.data.dense import DensePoints
from kmtest.data.number_types import holds_numbers
from kmtest.data.point_kinds import is_lazy
from kmtest.distributed.block_store import Rows
from kmtest.errors import InputError
from kmtest.files.source import NoRows, open_source, shown_name
from kmtest.files.tables.array_table import ArrayTable
from kmtest.files.tables.formats import array_format, is_bare_matrix, open_table
from kmtest.files.tables.open_table import Wanted
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.files.tables.reader import read_table, table_in

# Data are cut into _ENOUGH_BLOCKS blocks, or into more or fewer to keep a block's size between these limits.
_MOST_BLOCK_BYTES = 2**25
_LEAST_BLOCK_BYTES = 2**20
_ENOUGH_BLOCKS = 8


def _row_ranges(n: int, row_bytes: int, enough: int = _ENOUGH_BLOCKS) -> list[tuple[int, int]]:
    """Cut n rows into blocks, and return the start and stop of each.

    The blocks do not depend on the number of workers, so the result of a seeded search does not either.
    """
    size = n * row_bytes
    needed = -(-size // _MOST_BLOCK_BYTES)
    wanted = min(enough, size // _LEAST_BLOCK_BYTES)
    count = min(n, max(needed, wanted))
    return [(n * i // count, n * (i + 1) // count) for i in range(count)]


def renumber_row(first_row: int, error: Exception) -> str:
    """Return the message of an error in a block, with the row counted from the start of all data, not of the block."""
    return re.sub(r"\brow (\d+)", lambda match: f"row {first_row + int(match[1])}", str(error), count=1)


class BlockSource(ABC):
    """Tells a worker how to get each block of a data set. The blocks are numbered from 0."""

    count: int  # the number of blocks
    description: dict[str, Any]  # how the dump describes the data
    changes: tuple[Callable[[Rows], Rows], ...] = ()  # functions that a worker applies to a block after reading it
    transforms: tuple[Callable[[np.ndarray], np.ndarray], ...] = ()  # The part of those that changes the points.
    is_spherical = False  # Whether the points have length 1.
    activity = "loading the data on Dask"  # how an error message names the loading
    placed_by_dask = False  # whether Dask chooses the worker that loads a block; otherwise we choose it

    @abstractmethod
    def reader_and_arguments(self, number: int, client: Any) -> tuple[Callable[..., Rows], tuple]:
        """Return a function that reads a block on a worker, and its arguments, which may be Dask's lazy values."""

    def with_change(self, change: Callable[[Rows], Rows], described: dict[str, Any] | None = None) -> BlockSource:
        """Return a copy of this source that also applies `change`, with `choices_for_dump` added to its description."""
        other = copy.copy(self)
        other.changes = (*self.changes, change)
        other.description = self.description | (described or {})
        return other

    def is_rereadable(self, number: int) -> bool:
        """Return whether a worker that is short of memory can simply drop a block and read it again later.

        For that, the reader must need no arguments and be as quick as a copy on the worker's disk would be.
        """
        return False

    def name(self, number: int) -> str:
        """Return how messages name a block."""
        return f"block {number + 1}"

    def error_for_user(self, error: Exception, first_row: int) -> Exception:
        """Return the error of a block's reader as the user should see it. `first_row` rows come before the block."""
        return type(error)(renumber_row(first_row, error))


class MemorySource(BlockSource):
    """Points in the caller's memory, which are sent to the workers block by block."""

    def __init__(self, data: DensePoints) -> None:
        self._data = data
        self._ranges = _row_ranges(data.n, 8 * data.dim)
        self.count = len(self._ranges)
        self.description = data.source
        self.is_spherical = data.is_spherical

    def reader_and_arguments(self, number: int, client: Any) -> tuple[Callable[..., Rows], tuple]:
        rows = slice(*self._ranges[number])
        arrays = [array[rows] for array in (self._data.as_stored(), self._data.weights) if array is not None]
        # The arrays are scattered, because the scheduler would keep a copy of any that were part of a task.
        return Rows, tuple(client.scatter(arrays, hash=False))


def as_dask_array(values: Any, what: str) -> Any:
    """Return a Dask array or data frame as a Dask array of numbers. `what` is how an error message names it."""
    import dask.array

    array = values.to_dask_array() if hasattr(values, "to_dask_array") else dask.array.asarray(values)
    if not holds_numbers(array.dtype) and array.dtype.kind != "O":
        raise InputError(f"{what} must be real numbers, but their type is {array.dtype}")
    return array


def join_chunks(weights: Any, *columns: Any) -> Rows:
    """Join the chunks of a Dask array that hold different columns of the same rows into one block."""
    if len(columns) == 1 or hasattr(columns[0], "toarray"):  # Sparse chunks are refused later, with a clear message.
        points = columns[0]
    elif any(map(np.ma.isMaskedArray, columns)):
        points = np.ma.concatenate(columns, 1)
    else:
        points = np.concatenate(columns, 1)
    return Rows(points, weights, warnings=rounding_warnings(points))


class ArraySource(BlockSource):
    """A Dask array. The chunks that hold the same rows make one block."""

    placed_by_dask = True
    activity = "computing the Dask array"

    def __init__(self, points: Any, weights: Any = None) -> None:
        array = as_dask_array(points, "points")
        if array.ndim not in (1, 2) or 0 in array.shape:
            raise InputError(
                f"points must have at least one row and one column, and no third axis; got shape {array.shape}"
            )
        self.array = array[:, None] if array.ndim == 1 else array
        self.count = self.array.numblocks[0]
        self.description = {"source": "dask array"}
        self._chunks = self.array.to_delayed()
        self._weights = [None] * self.count if weights is None else self._align_weights(weights).to_delayed()

    def _align_weights(self, weights: Any) -> Any:
        """Return the weights as a Dask array with the same chunks as the rows."""
        import dask.array

        # Chunks of unknown size may not match, so their sizes are computed. That changes an array in place, which is
        # why it is done on a copy.
        rows = self.array.chunks[0]
        if math.isnan(sum(rows)):
            rows = self.array.copy().compute_chunk_sizes().chunks[0]
        if not is_lazy(weights):
            return dask.array.from_array(as_weights(weights, sum(rows)), (rows,))
        weights = as_dask_array(weights, "weights")
        if math.isnan(weights.size):
            weights = weights.copy().compute_chunk_sizes()
        if weights.shape != (sum(rows),):
            raise InputError(f"weights have shape {weights.shape}, but {sum(rows)} points need shape {(sum(rows),)}")
        return weights.rechunk((rows,))

    def reader_and_arguments(self, number: int, client: Any) -> tuple[Callable[..., Rows], tuple]:
        return join_chunks, (self._weights[number], *self._chunks[number])


def _read_file(path: str, request: ReadSettings) -> Rows:
    """Read a whole file as one block. This runs on a worker."""
    try:
        table = read_table(path, request)
    except NoRows:
        return Rows(np.empty((0, 1)))
    if table.encoding:
        raise InputError(f"{shown_name(path)}: dates and true or false can be used only in one process, on engine auto")
    totals = sorted({*table.total_rows} - {*table.null_rows})
    if totals and totals[0] < table.points.shape[0]:
        table.warnings.append(
            f"{shown_name(path)}: on Dask its totals get no line in --labels; --table shows every row"
        )
    skipped = tuple(row - bisect_left(totals, row) for row in table.null_rows)
    return Rows(table.points, table.weights, table.names, table.notes, table.warnings, skipped)


def _array_shape(path: str, request: ReadSettings) -> tuple[int, int] | None:
    """Return the number of rows and the bytes of each in a file whose rows can be read by ranges, or else None.

    The ordinary reader will then read that file whole, or report what is wrong with it.
    """
    with suppress(InputError), open_source(path) as source:
        if source.size is not None and array_format(source) and not is_bare_matrix(source):
            with open_table(source, Wanted(request)) as table:
                assert isinstance(table, ArrayTable)
                if table.stored.can_seek:
                    return table.stored.shape[0], max(table.stored.row_bytes, 8 * len(table.layout.targets))
    return None


def _read_range(path: str, start: int, stop: int, request: ReadSettings) -> Rows:
    """Read a range of an array's rows on a worker. They stay memory-mapped if they need no conversion."""
    shape = _array_shape(path, request)
    if shape is None or shape[0] < stop:
        raise InputError(f"a worker cannot read '{shown_name(path)}': every worker must find the same file there")
    with open_source(path) as source:
        table = table_in(source._replace(rows=slice(start, stop)), path, request)
    return Rows(table.points, table.weights, table.names, table.notes, table.warnings)


class _FileBlock(NamedTuple):
    path: str  # as the user gave it
    read: Callable[[], Rows]
    is_rereadable: bool


class FileSource(BlockSource):
    """Files that the workers read themselves. A plain array is cut into blocks, and any other file is one block."""

    def __init__(self, paths: Sequence[str], request: ReadSettings) -> None:
        if request.reads_words or request.na is not None:
            raise InputError("categories, ordinal, na and auto need all the rows in one process; choose engine auto")
        self._blocks: list[_FileBlock] = []
        for path in paths:
            if path == "-" or (os.path.exists(path) and not os.path.isfile(path)):
                raise InputError(
                    f"{shown_name(path)} is not a plain file, and Dask's workers must be able to open the data by "
                    "name, more than once"
                )
            if not os.path.exists(path):
                raise InputError(f"cannot read '{shown_name(path)}': No such file or directory")
            absolute = os.path.abspath(path)  # A worker has its own working directory.
            shape = _array_shape(path, request)
            if shape is None:
                self._blocks.append(_FileBlock(path, partial(_read_file, absolute, request), False))
                continue
            for start, stop in _row_ranges(*shape, math.ceil(_ENOUGH_BLOCKS / len(paths))):
                self._blocks.append(_FileBlock(path, partial(_read_range, absolute, start, stop, request), True))
        self.count = len(self._blocks)
        self.description = {"source": "files", "files": list(paths)}

    def reader_and_arguments(self, number: int, client: Any) -> tuple[Callable[..., Rows], tuple]:
        return self._blocks[number].read, ()

    def is_rereadable(self, number: int) -> bool:
        return self._blocks[number].is_rereadable

    def name(self, number: int) -> str:
        return shown_name(self._blocks[number].path)

    def error_for_user(self, error: Exception, first_row: int) -> Exception:
        return error  # The reader's message already names the file and the place in it.
