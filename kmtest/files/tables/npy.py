"""numpy's .npy files. The header is parsed and the rest is taken as numbers, so nothing is ever unpickled."""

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
from kmtest.files.tables.column_choice import check_width, describe
from kmtest.files.tables.layout import arrange_declared
from kmtest.files.tables.open_table import VALUES_AT_ONCE, Block, OpenTable, Wanted, Written
from kmtest.runtime.memory import require_memory


def _read_header(source: Source) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    """The shape, whether it is in Fortran's order, the type, and where the values begin."""
    version = source.head[6:7]
    start = 10 if version == b"\1" else 12
    end = start + int.from_bytes(source.head[8:start], "little")
    if end > len(source.head) == BLOCK_BYTES:
        raise InputError(f"the header of this .npy file is past the limit of {BLOCK_BYTES:,} bytes")
    try:
        text = source.head[start:end]
        if version == b"\3":  # UTF-8, for which numpy has no public reader; escapes mean the same in Python's syntax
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
    """The array as it is stored: mapped if the file is a plain one."""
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
        while len(data) < size and (chunk := source.file.read(min(2**22, size - len(data)))):
            data += chunk
        if len(data) == size:
            source.file.read(1)  # at its end, a compressed stream checks its sum
            return np.frombuffer(data, dtype).reshape(shape, order=order)
    raise InputError(f"the file is cut short: an array of shape {shape} needs {size:,} bytes")


def mapped_array(path: str) -> Any:
    """A plain .npy file's array, mapped. None for any other file, which the reader will take whole, or refuse."""
    if not os.path.isfile(path):  # a pipe can be read only once
        return None
    with suppress(InputError), open_source(path) as source:
        if source.size is not None and source.head.startswith(b"\x93NUMPY"):
            return _stored_array(source, may_be_empty=True)
    return None


def is_empty_array(path: str) -> bool:
    """Such a part of a data set is no error."""
    return path != "-" and (array := mapped_array(path)) is not None and not len(array)


def _gather(array: np.ndarray, columns: list[int]) -> np.ndarray:
    """Some columns as float64 in C order; the array itself if it is that already, or float32."""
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
    def __init__(self, rows: np.ndarray) -> None:
        self._rows, self.count = rows, len(rows)

    def cells(self) -> list[list[str]]:
        return [[cell_of(value) for value in row] for row in self._rows]


class NpyArray(OpenTable):
    """A record array's fields are named columns."""

    def __init__(self, source: Source, wanted: Wanted, stack: ExitStack) -> None:
        super().__init__(wanted)
        array = _stored_array(source)[source.rows or slice(None)]
        names = list(array.dtype.names) if array.dtype.names else None
        if array.ndim == 1 and not names:  # as for `Model.predict`, it is one row if it is as long as a model's
            array = array.reshape((1, -1) if self.known and len(array) == self.known.dim else (-1, 1))
        self._array = array
        width = len(names) if names else self._array.shape[1]
        check_width(width, None)
        others = {column for column, name in enumerate(names or []) if array.dtype[name].kind not in "biuf"}
        self.layout = arrange_declared(names, width, set(range(width)) - others, self.request, self.known)
        self.layout.declares_text = others
        self.values = CellValues(self.layout)
        if refused := sorted(others.intersection(self.layout.places())):
            raise InputError(f"column {describe(refused, names)} does not hold numbers")

    def _block(self, start: int, stop: int) -> Block:
        stored, step = self._array[start:stop], 1 + VALUES_AT_ONCE // self.layout.size
        rows = _gather(stored, self.layout.places())
        for first in range(0, len(rows), step):
            if not rows.flags.writeable and self.layout.allows_missing and np.isinf(rows[first : first + step]).any():
                rows = np.array(rows)
            self.values.check_numbers(rows[first : first + step], start + first + 1)
        parts = range(0, len(rows) if self.keeps_cells else 0, step)
        return Block(rows, [_WrittenArray(stored[first : first + step]) for first in parts])

    def blocks(self) -> Iterator[Block]:
        step = 1 + VALUES_AT_ONCE // self.layout.size
        for start in range(0, len(self._array), step):
            yield self._block(start, start + step)
            # Pages that have been read count as our memory.
            if (mapping := getattr(self._array, "_mmap", None)) and hasattr(mapping, "madvise"):
                mapping.madvise(mmap.MADV_DONTNEED)

    def whole(self) -> Block:
        count = min(len(self._array), self.request.limit or len(self._array))
        if count > MOST_POINTS:
            raise InputError(f"{count:,} points are past the limit of {MOST_POINTS:,}")
        self.truncated = count < len(self._array)
        return self._block(0, count)
