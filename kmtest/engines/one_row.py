"""Finds the nearest center of a single row, by reading the centers once where they are.

Prepared centers are quicker to search. But if a user may have changed the centers in place, they must first be compared
with their prepared copy, and that reads twice as much memory as this does.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from kmtest.data.limits import LARGEST_VALUE
from kmtest.data.metrics import COSINE, EUCLIDEAN
from kmtest.data.row_pieces import is_plain_array
from kmtest.data.stored_rows import StoredRows, length_of, read_row, stored_rows
from kmtest.engines.support.distance import surely_below
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Floats1
from kmtest.runtime.simd import converted, flat, lane_sum, load, multiply_add, splat

_LANES = 16
_UNDECIDED = -1
# With less than this in d, or in k d, comparing the centers with their prepared copy is quick enough even for one row.
_LEAST_ONE_ROW_DIM, _LEAST_ONE_ROW_VALUES = 32, 2**17


@inline
def _clearly_nearest(x: Any, centers: Any, k: int, dim: int) -> int:
    """Return the center nearest to x, or _UNDECIDED if another is nearly as near or a distance is not finite."""
    nearest, least, second = 0, np.inf, np.inf
    in_vectors = dim - dim % _LANES
    for j in range(k):
        totals = splat(0.0, _LANES)
        for axis in range(0, in_vectors, _LANES):
            difference = load(x, axis, _LANES) - converted(load(centers, j * dim + axis, _LANES), 0.0)
            totals = multiply_add(difference, difference, totals)
        distance = lane_sum(totals)
        for axis in range(in_vectors, dim):
            distance += (x[axis] - centers[j * dim + axis]) ** 2
        if not distance < np.inf:
            return _UNDECIDED
        if distance < least:
            nearest, least, second = j, distance, least
        elif distance < second:
            second = distance
    return nearest if surely_below(least, second, dim) else _UNDECIDED


@kernel
def _label_row(rows: StoredRows, centers: StoredRows, by_direction: bool, row: Floats1) -> int:
    """Return the center nearest to the first of `rows`, or _UNDECIDED. `row` is scratch."""
    x, dim = flat(row), len(row)
    read_row(rows, 0, x, 0)
    for axis in range(dim):
        if not abs(x[axis]) <= LARGEST_VALUE:
            return _UNDECIDED
    if by_direction:
        length = length_of(x, 0, dim)
        if not length > 0:
            return _UNDECIDED
        for axis in range(dim):
            x[axis] /= length
    if len(centers.doubles):
        return _clearly_nearest(x, flat(centers.doubles), len(centers.doubles), dim)
    return _clearly_nearest(x, flat(centers.singles), len(centers.singles), dim)


def nearest_to_one_row(rows: np.ndarray, centers: np.ndarray, by_direction: bool) -> np.ndarray | None:
    """Return the label of the only row, in an array. Return None for a near tie, or for values that are not ordinary.

    Both arrays are float64 or float32, in C order. With `by_direction`, the row is first scaled to length 1.
    """
    label = _label_row(stored_rows(rows), stored_rows(centers), by_direction, np.empty(rows.shape[1]))
    return None if label == _UNDECIDED else np.array([label], np.int32)


def label_one_row(rows: Any, centers: Any, metric: str) -> np.ndarray | None:
    """Return the label of a single plain row by many centers that a user may have changed, or None in any other case.

    This is quicker than finding out whether the centers have changed.
    """
    if type(centers) is not np.ndarray or centers.size < _LEAST_ONE_ROW_VALUES or metric not in (EUCLIDEAN, COSINE):
        return None
    dim = centers.shape[-1]
    if dim < _LEAST_ONE_ROW_DIM or not (is_plain_array(rows, dim) and len(rows) == 1 and is_plain_array(centers, dim)):
        return None
    return nearest_to_one_row(rows, centers, metric == COSINE)
