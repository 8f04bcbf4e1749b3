"""Reads the formats of the benchmarks of nearest-neighbour search. They have no mark, and so are known by their names.

In .fvecs and .bvecs, each vector follows its length, an int32. .fbin, .u8bin and .i8bin begin with the number of
vectors and their length, as two uint32. All numbers are little-endian.
"""

from __future__ import annotations

import io
from contextlib import ExitStack
from typing import Any

import numpy as np

from kmtest.data.limits import MOST_DIMENSIONS
from kmtest.errors import InputError
from kmtest.files.arrays.stored_array import PlainArray, StoredArray
from kmtest.files.source import NoRows, Source, plain_suffix, seekable

_TYPES = {".fvecs": "<f4", ".bvecs": "u1", ".fbin": "<f4", ".u8bin": "u1", ".i8bin": "i1"}


class _VectorsAfterLengths(StoredArray):
    """The vectors of a .fvecs or .bvecs file."""

    def __init__(self, file: Any, size: int, dim: int, dtype: np.dtype) -> None:
        record_bytes = 4 + dim * dtype.itemsize
        super().__init__((-(-size // record_bytes), dim), dtype)
        self._records = None
        if size >= record_bytes:
            self._records = PlainArray(file, 0, size, (size // record_bytes, record_bytes), np.dtype(np.uint8))
        if size % record_bytes:
            step = 1 + 2**22 // record_bytes
            for start in range(0, size // record_bytes, step):  # A vector of another length is the likelier cause.
                self.read(start, start + step)
            file.seek(size - size % record_bytes)
            last = file.read(4)
            if len(last) == 4:
                self._check_lengths(np.frombuffer(last, "<i4"), self.shape[0] - 1)
            self.check_size(size, record_bytes)

    def _check_lengths(self, lengths: np.ndarray, first: int) -> None:
        for row in np.flatnonzero(lengths != self.shape[1])[:1].tolist():
            raise InputError(
                f"row {first + row + 1:,}: the vector has {lengths[row]:,} numbers, but the vectors before it have "
                f"{self.shape[1]:,}"
            )

    def read(self, start: int, stop: int) -> np.ndarray:
        assert self._records is not None
        records = self._records.read(start, stop)
        self._check_lengths(records[:, :4].copy().view("<i4")[:, 0], start)
        return records[:, 4:].copy().view(self.dtype)


def _check_length(dim: int, suffix: str) -> None:
    if not 0 < dim <= MOST_DIMENSIONS:
        raise InputError(f"row 1: a vector's length is given as {dim:,}, so this is no {suffix} file, or a damaged one")


def vector_array(source: Source, name: str | None, stack: ExitStack) -> StoredArray:
    suffix = plain_suffix(source.name)
    dtype = np.dtype(_TYPES[suffix])
    file = stack.enter_context(seekable(source))
    size = file.seek(0, io.SEEK_END)
    if not size:
        raise NoRows("the file is empty")
    if size < (4 if suffix.endswith("vecs") else 8):
        raise InputError("the file is cut short before row 1")
    if suffix.endswith("vecs"):
        dim = int.from_bytes(source.head[:4], "little", signed=True)
        _check_length(dim, suffix)
        return _VectorsAfterLengths(file, size, dim, dtype)
    count, dim = np.frombuffer(source.head[:8], "<u4").tolist()
    _check_length(dim, suffix)
    stored = PlainArray(file, 8, size, (count, dim), dtype)
    more = size - 8 - count * stored.row_bytes
    if more:
        raise InputError(f"the header gives {count:,} rows of {dim:,} numbers, but {more:,} bytes follow row {count:,}")
    return stored
