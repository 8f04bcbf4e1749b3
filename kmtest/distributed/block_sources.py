"""Where blocks come from: files, a Dask array, or points in the caller's memory. Any block can be made again."""

from __future__ import annotations

import copy
import math
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from kmtest.data.array_checks import as_weights, rounding_warnings
from kmtest.data.dense import DensePoints
from kmtest.data.point_kinds import is_lazy
from kmtest.distributed.block_store import Rows
from kmtest.errors import InputError
from kmtest.files.source import open_source, shown_name
from kmtest.files.tables.npy import mapped_array
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.files.tables.reader import read_table, table_in

_MOST_BLOCK_BYTES = 2**25
_LEAST_BLOCK_BYTES = 2**20
_ENOUGH_BLOCKS = 8


def _cuts(n: int, row_bytes: int, enough: int = _ENOUGH_BLOCKS) -> list[tuple[int, int]]:
    """Ranges of rows. They do not depend on the cluster, so neither does a seeded search."""
    size = n * row_bytes
    count = min(n, max(-(-size // _MOST_BLOCK_BYTES), min(enough, size // _LEAST_BLOCK_BYTES)))
    return [(n * i // count, n * (i + 1) // count) for i in range(count)]


def counted_from(first_row: int, error: Exception) -> str:
    """The message of an error in one block, with the row's number in the whole."""
    return re.sub(r"\brow (\d+)", lambda match: f"row {first_row + int(match[1])}", str(error), count=1)


class BlockSource(ABC):
    count: int  # of blocks
    description: dict[str, Any]  # for the dump
    changes: tuple[Callable[[Rows], Rows], ...] = ()  # what a worker does to a block that it has read
    activity = "loading the data on Dask"  # for an error
    placed_by_dask = False  # otherwise we name the worker that should load each block

    @abstractmethod
    def recipe(self, number: int, client: Any) -> tuple[Callable[..., Rows], tuple]:
        """A reader for a worker to call, and its arguments, which may be Dask's lazy values."""

    def changed(self, change: Callable[[Rows], Rows], described: dict[str, Any] | None = None) -> BlockSource:
        other = copy.copy(self)
        other.changes, other.description = (*self.changes, change), self.description | (described or {})
        return other

    def is_rereadable(self, number: int) -> bool:
        """Whether the reader needs no arguments, and is as quick as a copy on the worker's disk would be."""
        return False

    def name(self, number: int) -> str:
        return f"block {number + 1}"

    def refusal(self, error: Exception, first_row: int) -> Exception:
        """A reader's error as the user should see it."""
        return type(error)(counted_from(first_row, error))


class MemorySource(BlockSource):
    def __init__(self, data: DensePoints) -> None:
        self._data, self._cuts = data, _cuts(data.n, 8 * data.dim)
        self.count, self.description = len(self._cuts), data.source

    def recipe(self, number: int, client: Any) -> tuple[Callable[..., Rows], tuple]:
        rows = slice(*self._cuts[number])
        arrays = [array[rows] for array in (self._data.as_given(), self._data.weights) if array is not None]
        # Points inside a task would stay on the scheduler.
        return Rows, tuple(client.scatter(arrays, hash=False))


def as_dask_array(values: Any, what: str) -> Any:
    import dask.array

    array = values.to_dask_array() if hasattr(values, "to_dask_array") else dask.array.asarray(values)
    if array.dtype.kind not in "biufO":
        raise InputError(f"{what} must be real numbers, but their type is {array.dtype}")
    return array


def join_chunks(weights: Any, *columns: Any) -> Rows:
    joined = np.ma.concatenate if any(map(np.ma.isMaskedArray, columns)) else np.concatenate
    points = columns[0] if len(columns) == 1 or hasattr(columns[0], "toarray") else joined(columns, 1)
    return Rows(points, weights, warnings=rounding_warnings(points))


class ArraySource(BlockSource):
    """Each row of a Dask array's chunks is a block."""

    placed_by_dask, activity = True, "computing the Dask array"

    def __init__(self, points: Any, weights: Any = None) -> None:
        array = as_dask_array(points, "points")
        if array.ndim not in (1, 2) or 0 in array.shape:
            raise InputError(
                f"points must have at least one row and one column, and no third axis; got shape {array.shape}"
            )
        self.array = array[:, None] if array.ndim == 1 else array
        self.count, self.description = self.array.numblocks[0], {"source": "dask array"}
        self._chunks = self.array.to_delayed()
        self._weights = [None] * self.count if weights is None else self._aligned(weights).to_delayed()

    def _aligned(self, weights: Any) -> Any:
        """The weights in the same chunks as the rows."""
        import dask.array

        # Chunks of unknown size cannot be assumed to pair up, so they are measured. That changes an array in place.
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

    def recipe(self, number: int, client: Any) -> tuple[Callable[..., Rows], tuple]:
        return join_chunks, (self._weights[number], *self._chunks[number])


def _read_file(path: str, request: ReadSettings) -> Rows:
    table = read_table(path, request)
    if table.total_rows and table.total_rows[0] < table.points.shape[0]:
        table.warnings.append(
            f"{shown_name(path)}: on Dask its totals get no line in --labels; --table shows every row"
        )
    return Rows(table.points, table.weights, table.names, table.notes, table.warnings)


def _read_range(path: str, start: int, stop: int, request: ReadSettings) -> Rows:
    """Some rows of a .npy file, still mapped if they need no converting."""
    if (array := mapped_array(path)) is None or len(array) < stop:
        raise InputError(f"a worker cannot read '{shown_name(path)}': every worker must find the same file there")
    with open_source(path) as source:
        try:
            table = table_in(source._replace(rows=slice(start, stop)), path, request)
        except InputError as error:
            raise InputError(counted_from(start, error)) from None
    return Rows(table.points, table.weights, table.names, table.notes, table.warnings)


class FileSource(BlockSource):
    """A plain .npy file is cut into ranges of rows; any other file is one block."""

    def __init__(self, paths: Sequence[str], request: ReadSettings) -> None:
        self._blocks: list[tuple[str, Callable[[], Rows], bool]] = []
        for path in paths:
            if path == "-" or (os.path.exists(path) and not os.path.isfile(path)):
                raise InputError(
                    f"{shown_name(path)} is not a plain file, and Dask's workers must be able to open the data by "
                    "name, more than once; for the files of a folder, give a pattern such as 'parts/*.npy'"
                )
            if not os.path.exists(path):
                raise InputError(f"cannot read '{shown_name(path)}': No such file or directory")
            whole = os.path.abspath(path)  # a worker has a folder of its own
            if (array := mapped_array(path)) is None:
                self._blocks.append((path, partial(_read_file, whole, request), False))
                continue
            row_bytes = max(array.itemsize, 8 * len(array.dtype.names or "x")) * math.prod(array.shape[1:])
            cuts = _cuts(len(array), row_bytes, -(-_ENOUGH_BLOCKS // len(paths)))
            self._blocks += [(path, partial(_read_range, whole, *cut, request), True) for cut in cuts]
        self.count, self.description = len(self._blocks), {"source": "files", "files": list(paths)}

    def recipe(self, number: int, client: Any) -> tuple[Callable[..., Rows], tuple]:
        return self._blocks[number][1], ()

    def is_rereadable(self, number: int) -> bool:
        return self._blocks[number][2]

    def name(self, number: int) -> str:
        return shown_name(self._blocks[number][0])

    def refusal(self, error: Exception, first_row: int) -> Exception:
        return error  # it names the file and the place
