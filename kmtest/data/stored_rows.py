"""Lets kernels read dense rows without a copy of the whole array, in any type that is used in place.

A kernel converts one row at a time to float64, in scratch space. So a single kernel handles all these forms, and the
same values give the same result to the bit, whichever form they are stored in.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from kmtest.runtime.kernels import inline, kernel, readonly, subroutine
from kmtest.runtime.signatures import Bytes2, Floats1, Floats2, ReadOnly, Shorts2, Singles2
from kmtest.runtime.simd import flat, maximum, prefetch
from kmtest.runtime.threads import available_threads, run_blocks

_NO_DIVISORS = readonly(np.empty(0))
_NO_SINGLES, _NO_HALVES, _NO_OCTETS = (readonly(np.empty((0, 0), kind)) for kind in (np.float32, np.uint16, np.uint8))


class StoredRows(NamedTuple):
    """Dense rows, which are in one of the four arrays. The others have no rows, but `doubles` has as many columns."""

    doubles: ReadOnly[Floats2]
    singles: ReadOnly[Singles2]
    halves: ReadOnly[Shorts2]  # the bits of float16 or bfloat16
    octets: ReadOnly[Bytes2]  # the bits of uint8 or int8
    is_other_type: bool  # whether the second of those two types is meant
    divisors: ReadOnly[Floats1]  # the length of each row, if rows are to be scaled to length 1; otherwise empty


class RowReader(NamedTuple):
    """Rows with their weights and scratch space for reading them. Each thread needs a reader of its own."""

    rows: StoredRows
    weights: ReadOnly[Floats1]  # empty if the rows have no weights
    row: Floats1  # scratch space for one row


def stored_rows(array: np.ndarray, divisors: np.ndarray | None = None) -> StoredRows:
    """Wrap an array for kernels. If there are `divisors`, each row is divided by its own as it is read."""
    size = array.itemsize
    return StoredRows(
        readonly(array) if size == 8 else np.empty((0, array.shape[1])),
        readonly(array) if size == 4 else _NO_SINGLES,
        readonly(array).view(np.uint16) if size == 2 else _NO_HALVES,
        readonly(array).view(np.uint8) if size == 1 else _NO_OCTETS,
        size <= 2 and array.dtype.name in ("bfloat16", "int8"),
        _NO_DIVISORS if divisors is None else readonly(divisors),
    )


def count_rows(rows: StoredRows) -> int:
    return len(rows.doubles) + len(rows.singles) + len(rows.halves) + len(rows.octets)


@subroutine
def _read_narrow_row(halves: Any, octets: Any, is_other_type: bool, i: int, out: Any, at: int) -> None:
    """Do as `read_row` does for the narrow types. It is not copied into each kernel, which would slow the build."""
    if len(octets):
        dim, values = octets.shape[1], flat(octets)
        offset = np.int32(128 if is_other_type else 0)  # An int8 is a uint8 with its top bit flipped, less 128.
        for axis in range(dim):
            out[at + axis] = np.int32(np.int32(values[i * dim + axis] ^ offset) - offset)
        return
    # A bfloat16 is the upper half of a float32. A float16 becomes one once its exponent, which has three bits fewer,
    # has been moved down by those and raised by the difference between the two biases.
    dim, values = halves.shape[1], flat(halves)
    shift, factor = np.uint32(16 if is_other_type else 13), 1.0 if is_other_type else 2.0**112
    for axis in range(dim):
        half = np.uint32(values[i * dim + axis])
        bits = np.uint32(np.uint32((half & 0x7FFF) << shift) | np.uint32((half & 0x8000) << 16))
        out[at + axis] = bits.view(np.float32) * factor


@inline
def read_row(rows: StoredRows, i: int, out: Any, at: int) -> None:
    """Copy row i into the `flat` float64 array `out`, starting at position `at`."""
    dim = rows.doubles.shape[1]
    doubles, singles = flat(rows.doubles), flat(rows.singles)
    if len(rows.doubles):
        for axis in range(dim):
            out[at + axis] = doubles[i * dim + axis]
    elif len(rows.singles):
        for axis in range(dim):
            out[at + axis] = singles[i * dim + axis]
    else:
        _read_narrow_row(rows.halves, rows.octets, rows.is_other_type, i, out, at)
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
    elif len(rows.singles):
        for axis in range(0, dim, 16):
            prefetch(flat(rows.singles), i * dim + axis)
    elif len(rows.halves):
        for axis in range(0, dim, 32):
            prefetch(flat(rows.halves), i * dim + axis)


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
