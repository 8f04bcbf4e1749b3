"""The definition of distance that all exact engines share, and functions that compute it.

A squared distance is the float64 sum of the squared differences, added in axis order, with no fused multiply-add. A
point belongs to the center for which this sum is least. On a tie, it belongs to the center with the lowest index.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from kmtest.data.stored_rows import StoredRows, read_row
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Floats1, Floats2, Ints1
from kmtest.runtime.simd import flat, lane_sum, load, multiply_add, splat, where
from kmtest.runtime.threads import run_blocks

UNIT_ROUNDOFF = 2.0**-53  # the largest relative error of one float64 rounding


@inline
def squared_distance(a: np.ndarray, i: int, b: np.ndarray, j: int) -> float:
    """Return the squared distance between row i of `a` and row j of `b`. This function is the definition."""
    dim = a.shape[1]
    left, right = flat(a), flat(b)
    total = 0.0
    for axis in range(dim):
        difference = left[i * dim + axis] - right[j * dim + axis]
        total += difference * difference
    return total


@inline
def quick_distance(row: Any, others: Any, at: int, dim: int) -> float:
    """Return the squared distance between `row` and the row at `others[at]`, using vector instructions.

    Both arrays are `flat`. The terms are added in another order than in `squared_distance`, so the last bits may
    differ. Use `surely_below` to compare two results.
    """
    a = b = c = d = splat(0.0, 8)
    axis = 0
    while axis + 32 <= dim:
        p = load(row, axis, 8) - load(others, at + axis, 8)
        q = load(row, axis + 8, 8) - load(others, at + axis + 8, 8)
        r = load(row, axis + 16, 8) - load(others, at + axis + 16, 8)
        s = load(row, axis + 24, 8) - load(others, at + axis + 24, 8)
        a, b, c, d = multiply_add(p, p, a), multiply_add(q, q, b), multiply_add(r, r, c), multiply_add(s, s, d)
        axis += 32
    while axis + 8 <= dim:
        p = load(row, axis, 8) - load(others, at + axis, 8)
        a = multiply_add(p, p, a)
        axis += 8
    total = lane_sum((a + b) + (c + d))
    for rest in range(axis, dim):
        total += (row[rest] - others[at + rest]) ** 2
    return total


@inline
def surely_below(a: float, b: float, dim: int) -> bool:
    """Return whether squared distance `a` is less than `b` by more than any order of summation could change."""
    return a * (1 + 8 * (dim + 4) * UNIT_ROUNDOFF) + dim * 1e-320 < b


@inline
def distance_by_cells(a: np.ndarray, i: int, b: np.ndarray, j: int) -> float:
    """Return `squared_distance` for a row of `a` that may have missing values (NaN). Those axes add nothing."""
    dim = a.shape[1]
    left, right = flat(a), flat(b)
    total = 0.0
    for axis in range(dim):
        difference = left[i * dim + axis] - right[j * dim + axis]
        total += where(difference == difference, difference * difference, 0.0)
    return total


@inline
def nearest_center(points: np.ndarray, i: int, centers: np.ndarray) -> tuple[int, float]:
    """Return the number of the center nearest to point i, and the squared distance to it."""
    nearest, least = 0, np.inf
    for j in range(len(centers)):
        distance = squared_distance(points, i, centers, j)
        if distance < least:
            nearest, least = j, distance
    return nearest, least


@kernel
def _measure_distances(
    start: int, stop: int, rows: StoredRows, row: Floats2, centers: Floats2, labels: Ints1, out: Floats1
) -> None:
    """Write the squared distances of points start..stop from their own centers to `out`. `row` is scratch."""
    for i in range(start, stop):
        read_row(rows, i, flat(row), 0)
        distance = squared_distance(row, 0, centers, labels[i])
        # The distance is NaN, and so not equal to itself, if the row has a missing value.
        out[i] = distance if distance == distance else distance_by_cells(row, 0, centers, labels[i])


def stored_distances(rows: StoredRows, centers: np.ndarray, labels: np.ndarray, threads: int) -> np.ndarray:
    """Return each dense row's squared distance to the center that `labels` gives it."""
    distances = np.empty(len(labels))
    dim = centers.shape[1]

    def measure_block(start: int, stop: int) -> None:
        _measure_distances(start, stop, rows, np.empty((1, dim)), centers, labels, distances)

    run_blocks(measure_block, len(labels), 4 * dim, threads)
    return distances
