"""Reads numpy's .npy files. It parses the header and takes the rest as numbers, so nothing is ever unpickled."""

from __future__ import annotations

import io
import math
import mmap
import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np

from kmtest.data.limits import MOST_POINTS
from kmtest.errors import InputError
from kmtest.files.source import BLOCK_BYTES, Source, open_source
from kmtest.files.tables.cell_syntax import cell_of
from kmtest.files.tables.cell_values import CellValues
from kmtest.files.tables.column_choice import check_width, describe_columns
from kmtest.files.tables.layout import arrange_declared
from kmtest.files.tables.open_table import VALUES_AT_ONCE, Block, OpenTable, Wanted, Written
from kmtest.runtime.memory import require_memory


def _read_header(source: Source) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    """Return the array's shape, whether it is in Fortran order, its type, and the position where its values begin."""
    version = source.head[6:7]
    start = 10 if version == b"\1" else 12
    end = start + int.from_bytes(source.head[8:start], "little")
    if end > len(source.head) == BLOCK_BYTES:
        raise InputError(f"the header of this .npy file is past the limit of {BLOCK_BYTES:,} bytes")
    try:
        text = source.head[start:end]
        # Version 3 has a UTF-8 header, for which numpy has no public reader. The header is a Python literal, so
        # writing its other characters as escapes makes it ASCII with the same meaning.
        if version == b"\3":
            text = text.decode().encode("ascii", "backslashreplace")
        elif version not in (b"\1", b"\2"):
            raise ValueError
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            file = io.BytesIO(len(text).to_bytes(4, "little") + text)
            return *np.lib.format.read_array_header_2_0(file, max_header_size=len(text)), end
    except Exception:  # numpy lets the errors of Python's own parser through
        raise InputError("the header of this .npy file is damaged") from None


def _stored_array(source: Source, may_be_empty: bool = False) -> np.ndarray:
    """Return the array as it is stored. An uncompressed file on disk is memory-mapped, and any other is read."""
    shape, fortran, dtype, offset = _read_header(source)
    if dtype.hasobject:
        raise InputError("the array holds pickled Python objects, which are never loaded; save an array of numbers")
    if dtype.kind not in "biuf" and not (dtype.names and len(shape) == 1 and dtype.itemsize):
        raise InputError(f"the array's type is {dtype}, but points are real numbers")
    if may_be_empty and shape[:1] == (0,):
        return np.empty(shape, dtype)
    if len(shape) not in (1, 2) or min(shape) < 1:
        raise InputError(f"the array has shape {shape}, but points need one or two axes, and at least one value")
    size = math.prod(shape) * dtype.itemsize
    order: Any = "F" if fortran else "C"
    if source.size is not None:
        if source.size - offset >= size:
            return np.memmap(source.file, dtype, "r", offset, shape, order)
    else:
        require_memory(size, f"reading an array of shape {shape}")
        data = bytearray(source.head[offset : offset + size])
        while len(data) < size:
            chunk = source.file.read(min(2**22, size - len(data)))
            if not chunk:
                break
            data += chunk
        if len(data) == size:
            source.file.read(1)  # a compressed stream verifies its checksum only when it reaches its end
            return np.frombuffer(data, dtype).reshape(shape, order=order)
    raise InputError(f"the file is cut short: an array of shape {shape} needs {size:,} bytes")


def mapped_array(path: str) -> Any:
    """Return the memory-mapped array of an uncompressed .npy file.

    Return None for any other file. The ordinary reader will then read that file whole, or report what is wrong with it.
    """
    if not os.path.isfile(path):  # a pipe can be read only once
        return None
    with suppress(InputError), open_source(path) as source:
        if source.size is not None and source.head.startswith(b"\x93NUMPY"):
            return _stored_array(source, may_be_empty=True)
    return None


def is_empty_array(path: str) -> bool:
    """Return whether a file is a .npy array without rows. As one of several files of a data set, that is allowed."""
    if path == "-":
        return False
    array = mapped_array(path)
    return array is not None and not len(array)


def _gather_columns(array: np.ndarray, columns: list[int]) -> np.ndarray:
    """Return these columns as float64 in C order.

    If all columns are wanted, and the array is float64 or float32 in C order, it is returned without a copy.
    """
    fields = array.dtype.names
    whole = not fields and columns == list(range(array.shape[1]))
    if whole and array.dtype in (np.float64, np.float32) and array.flags.c_contiguous and array.flags.aligned:
        return array
    require_memory(8.0 * len(array) * len(columns), f"converting {len(array):,} points to float64")
    rows = np.empty((len(array), len(columns)))
    step = max(1, VALUES_AT_ONCE // len(columns))
    with np.errstate(over="ignore", invalid="ignore"):
        for start in range(0, len(array), step):
            part = array[start : start + step]
            if fields:
                part = np.column_stack([part[fields[column]] for column in columns])
            rows[start : start + step] = part if fields or whole else part[:, columns]
    return rows


class _WrittenArray(Written):
    """A run of rows of an array, which become cells only when they are needed."""

    def __init__(self, rows: np.ndarray) -> None:
        self._rows = rows
        self.count = len(rows)

    def cells(self) -> list[list[str]]:
        return [[cell_of(value) for value in row] for row in self._rows]


class NpyArray(OpenTable):
    """An open .npy file. The fields of a record array are named columns."""

    def __init__(self, source: Source, wanted: Wanted, stack: ExitStack) -> None:
        super().__init__(wanted)
        array = _stored_array(source)[source.rows or slice(None)]
        names = list(array.dtype.names) if array.dtype.names else None
        # A flat array is one column. As in `Model.predict`, it is one row if its length is the model's dimension.
        if array.ndim == 1 and not names:
            array = array.reshape((1, -1) if self.known and len(array) == self.known.dim else (-1, 1))
        self._array = array
        width = len(names) if names else self._array.shape[1]
        check_width(width, None)
        others = {column for column, name in enumerate(names or []) if array.dtype[name].kind not in "biuf"}
        self.layout = arrange_declared(names, width, set(range(width)) - others, self.request, self.known)
        self.layout.declares_text = others
        self.values = CellValues(self.layout)
        if refused := sorted(others.intersection(self.layout.places())):
            raise InputError(f"column {describe_columns(refused, names)} does not hold numbers")

    def _read_block(self, start: int, stop: int) -> Block:
        """Return the rows from `start` up to `stop` as a block, after checking their values."""
        stored = self._array[start:stop]
        step = 1 + VALUES_AT_ONCE // self.layout.size
        rows = _gather_columns(stored, self.layout.places())
        if self.layout.readers:
            rows = np.array(rows, np.float64)
            for place, column in enumerate(self.layout.places()):
                if column in self.layout.readers:
                    items = rows[:, place].tolist()
                    rows[:, place] = self.values.column_values(items, column, lambda row: start + row + 1)
        for first in range(0, len(rows), step):
            if not rows.flags.writeable and self.layout.allows_missing and np.isinf(rows[first : first + step]).any():
                rows = np.array(rows)  # a writable copy, in which the infinities can become NaN
            self.values.check_numbers(rows[first : first + step], start + first + 1)
        if not self.keeps_cells:
            return Block(rows, [])
        return Block(rows, [_WrittenArray(stored[first : first + step]) for first in range(0, len(rows), step)])

    def blocks(self) -> Iterator[Block]:
        step = 1 + VALUES_AT_ONCE // self.layout.size
        for start in range(0, len(self._array), step):
            yield self._read_block(start, start + step)
            # The parts of a mapped file that have been read count as this process's memory, so they are released.
            mapping = getattr(self._array, "_mmap", None)
            if mapping and hasattr(mapping, "madvise"):
                mapping.madvise(mmap.MADV_DONTNEED)

    def read_all(self) -> Block:
        count = min(len(self._array), self.request.limit or len(self._array))
        if count > MOST_POINTS:
            raise InputError(f"{count:,} points are past the limit of {MOST_POINTS:,}")
        self.truncated = count < len(self._array)
        return self._read_block(0, count)
