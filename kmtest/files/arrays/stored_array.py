"""An array in a file, whose rows can be read a few at a time or mapped all at once."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any

import numpy as np

from kmtest.data.number_types import holds_numbers
from kmtest.errors import InputError, nearest_name, printable
from kmtest.files.source import NoRows
from kmtest.runtime.memory import require_memory


class StoredArray(ABC):
    """Rows of numbers, or records."""

    can_seek = True  # Otherwise the rows must be read in order, from the first on.

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype) -> None:
        if dtype.hasobject:
            raise InputError("the array holds pickled Python objects, which are never loaded; save an array of numbers")
        if not holds_numbers(dtype) and not (dtype.names and len(shape) == 1 and dtype.itemsize):
            raise InputError(f"the array's type is {dtype}, but points are real numbers")
        if len(shape) not in (1, 2) or min(shape) < 1:
            kind = NoRows if shape[:1] == (0,) else InputError
            raise kind(f"the array has shape {shape}, but points need one or two axes, and at least one value")
        self.shape, self.dtype = shape, dtype
        self.row_bytes = dtype.itemsize * math.prod(shape[1:])

    @abstractmethod
    def read(self, start: int, stop: int) -> np.ndarray:
        """Return some rows. They take memory only for as long as the caller keeps them."""

    def in_place(self) -> np.ndarray | None:
        """Return the whole array if that needs no copy, as for a file that can be mapped into memory."""
        return None

    def check_size(self, available: int, row_bytes: int | None = None) -> None:
        """Refuse a file that has only so many bytes for its rows."""
        row_bytes = row_bytes or self.row_bytes
        if available < self.shape[0] * row_bytes:
            raise InputError(
                f"the file is cut short in row {max(available, 0) // row_bytes + 1:,}: an array of shape {self.shape} "
                f"needs {self.shape[0] * row_bytes:,} bytes"
            )


class HeldArray(StoredArray):
    """An array that is in memory already, or mapped."""

    def __init__(self, array: np.ndarray) -> None:
        super().__init__(array.shape, array.dtype)
        self._array = array

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._array[start:stop]

    def in_place(self) -> np.ndarray:
        return self._array


class PlainArray(StoredArray):
    """Rows that follow one another in an uncompressed file."""

    def __init__(self, file: Any, offset: int, end: int, shape: tuple[int, ...], dtype: np.dtype) -> None:
        super().__init__(shape, dtype)
        self.check_size(end - offset)
        self._file, self._offset = file, offset

    def read(self, start: int, stop: int) -> np.ndarray:
        rows = np.empty((min(stop, self.shape[0]) - start, *self.shape[1:]), self.dtype)
        self._file.seek(self._offset + start * self.row_bytes)
        if self._file.readinto(rows.reshape(-1).view(np.uint8)) < rows.nbytes:
            raise InputError("the file has become shorter while it was read")
        return rows

    def in_place(self) -> np.ndarray | None:
        if self._offset % self.dtype.alignment:
            return None
        return np.memmap(self._file, self.dtype, "r", self._offset, self.shape)


def read_bytes(file: Any, count: int, start: bytes = b"") -> bytearray:
    """Return up to `count` bytes of a stream, of which `start` have been read already."""
    require_memory(count, f"reading {count:,} bytes")
    data = bytearray(start[:count])
    while len(data) < count and (chunk := file.read(min(2**22, count - len(data)))):
        data += chunk
    return data


def chosen_array(names: Collection[str], wanted: str | None) -> str:
    """Return the name of the array that is wanted, or of the file's only one."""
    listed = printable(", ".join(names), 300)
    if not names:
        raise InputError("the file holds no array")
    if wanted is None and len(names) > 1:
        raise InputError(f"the file holds several arrays ({listed}); choose one with --array NAME")
    if wanted is not None and wanted not in names:
        raise InputError(f"no array is named '{printable(wanted)}' (there are: {listed}){nearest_name(wanted, names)}")
    return next(iter(names)) if wanted is None else wanted
