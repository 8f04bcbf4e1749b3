"""Lets kernels read dense rows without a copy of the whole array: float64 or float32, scaled to length 1 if asked.

A kernel converts one row at a time to float64, in scratch space. So a single kernel handles all these forms, and the
same values give the same result to the bit, whichever form they are stored in.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from kmtest.runtime.kernels import inline, kernel, readonly
from kmtest.runtime.signatures import Floats1, Floats2, ReadOnly, Singles2
from kmtest.runtime.simd import flat, maximum, prefetch
from kmtest.runtime.threads import available_threads, run_blocks

_NO_DIVISORS = readonly(np.empty(0))


class StoredRows(NamedTuple):
    """Dense rows, which are in either `doubles` or `singles`. The other array has as many columns, but no rows."""

    doubles: ReadOnly[Floats2]
    singles: ReadOnly[Singles2]
    divisors: ReadOnly[Floats1]  # the length of each row, if rows are to be scaled to length 1; otherwise empty


class RowReader(NamedTuple):
    """Rows with their weights and scratch space for reading them. Each thread needs a reader of its own."""

    rows: StoredRows
    weights: ReadOnly[Floats1]  # empty if the rows have no weights
    row: Floats1  # scratch space for one row


def stored_rows(array: np.ndarray, divisors: np.ndarray | None = None) -> StoredRows:
    """Wrap a float64 or float32 array for kernels. If there are `divisors`, each row is divided by its own as read."""
    doubles = array if array.dtype == np.float64 else np.empty((0, array.shape[1]), np.float64)
    singles = array if array.dtype == np.float32 else np.empty((0, array.shape[1]), np.float32)
    return StoredRows(readonly(doubles), readonly(singles), _NO_DIVISORS if divisors is None else readonly(divisors))


@inline
def read_row(rows: StoredRows, i: int, out: Any, at: int) -> None:
    """Copy row i into the `flat` float64 array `out`, starting at position `at`."""
    dim = rows.doubles.shape[1]
    doubles, singles = flat(rows.doubles), flat(rows.singles)
    if len(rows.doubles):
        for axis in range(dim):
            out[at + axis] = doubles[i * dim + axis]
    else:
        for axis in range(dim):
            out[at + axis] = singles[i * dim + axis]
    if len(rows.divisors):
        divisor = flat(rows.divisors)[i]
        for axis in range(dim):
            out[at + axis] /= divisor


@inline
def prefetch_row(rows: StoredRows, i: int) -> None:
    """Prefetch row i, one cache line at a time. This helps when rows are read in an order that is not sequential."""
    dim = rows.doubles.shape[1]
    if len(rows.doubles):
        for axis in range(0, dim, 8):
            prefetch(flat(rows.doubles), i * dim + axis)
    else:
        for axis in range(0, dim, 16):
            prefetch(flat(rows.singles), i * dim + axis)


@inline
def length_of(values: Any, start: int, stop: int) -> float:
    """Return the Euclidean length of values[start:stop], even if the values are so small that their squares underflow.

    Every length is computed here, so that all agree. Zeros among the values do not change any bit of the result, so a
    sparse row has exactly the length of its dense copy.
    """
    total = 0.0
    for at in range(start, stop):
        total += values[at] * values[at]
    if not total < 1e-200:
        return math.sqrt(total)
    # The squares may have underflowed, so add them again after dividing by the largest value.
    largest = total = 0.0
    for at in range(start, stop):
        largest = maximum(largest, abs(values[at]))
    if largest:
        for at in range(start, stop):
            total += (values[at] / largest) ** 2
    return math.sqrt(total) * largest


@kernel
def _measure_lengths(start: int, stop: int, rows: StoredRows, row: Floats1, lengths: Floats1) -> None:
    for i in range(start, stop):
        read_row(rows, i, flat(row), 0)
        lengths[i] = length_of(flat(row), 0, len(row))


def row_lengths(array: np.ndarray) -> np.ndarray:
    """Return the Euclidean length of each row."""
    n, dim = array.shape
    rows = stored_rows(array)
    lengths = np.empty(n)
    run_blocks(lambda *span: _measure_lengths(*span, rows, np.empty(dim), lengths), n, 4 * dim, available_threads())
    return lengths
