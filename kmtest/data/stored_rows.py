"""Dense rows as kernels read them in place: float64 or float32, and by direction alone if asked.

A kernel widens one row at a time into scratch. So there is one kernel for all of these, and its bits are the same.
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
    """One of the two arrays has no rows."""

    doubles: ReadOnly[Floats2]
    singles: ReadOnly[Singles2]
    divisors: ReadOnly[Floats1]  # each row's length, or empty


class RowReader(NamedTuple):
    """For one thread."""

    rows: StoredRows
    weights: ReadOnly[Floats1]  # empty if there are none
    row: Floats1  # scratch


def stored_rows(array: np.ndarray, divisors: np.ndarray | None = None) -> StoredRows:
    doubles, singles = (array if array.dtype == kind else np.empty((0, array.shape[1]), kind) for kind in ("f8", "f4"))
    return StoredRows(readonly(doubles), readonly(singles), _NO_DIVISORS if divisors is None else readonly(divisors))


@inline
def read_row(rows: StoredRows, i: int, out: Any, at: int) -> None:
    """Put row i into the `flat` float64 array `out`, from `at` on."""
    dim, doubles, singles = rows.doubles.shape[1], flat(rows.doubles), flat(rows.singles)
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
def expect_row(rows: StoredRows, i: int) -> None:
    """Start fetching a row that is read out of order."""
    dim = rows.doubles.shape[1]
    if len(rows.doubles):
        for axis in range(0, dim, 8):
            prefetch(flat(rows.doubles), i * dim + axis)
    else:
        for axis in range(0, dim, 16):
            prefetch(flat(rows.singles), i * dim + axis)


@inline
def length_of(values: Any, start: int, stop: int) -> float:
    """The one definition of a length, for values of any size. Zeros among them change no bit."""
    total = 0.0
    for at in range(start, stop):
        total += values[at] * values[at]
    if not total < 1e-200:
        return math.sqrt(total)
    largest = total = 0.0
    for at in range(start, stop):
        largest = maximum(largest, abs(values[at]))
    for at in range(start, stop if largest else start):
        total += (values[at] / largest) ** 2
    return math.sqrt(total) * largest


@kernel
def _measure_lengths(start: int, stop: int, rows: StoredRows, row: Floats1, lengths: Floats1) -> None:
    for i in range(start, stop):
        read_row(rows, i, flat(row), 0)
        lengths[i] = length_of(flat(row), 0, len(row))


def row_lengths(array: np.ndarray) -> np.ndarray:
    (n, dim), rows, lengths = array.shape, stored_rows(array), np.empty(len(array))
    run_blocks(lambda *span: _measure_lengths(*span, rows, np.empty(dim), lengths), n, 4 * dim, available_threads())
    return lengths
