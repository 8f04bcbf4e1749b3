"""The one definition of distance: the float64 sum of squared differences, in axis order, with no fused multiply-add.

A point belongs to the center for which this is least, and to the lowest index on a tie.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from kmtest.data.points import LocalPoints, weight_of
from kmtest.data.stored_rows import StoredRows, read_row, stored_rows
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.registry import load_code
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, ReadOnly
from kmtest.runtime.simd import flat, lane_sum, load, multiply_add, splat, where
from kmtest.runtime.threads import run_blocks

UNIT_ROUNDOFF = 2.0**-53


@inline
def squared_distance(a: np.ndarray, i: int, b: np.ndarray, j: int) -> float:
    """Between row i of `a` and row j of `b`."""
    dim, left, right = a.shape[1], flat(a), flat(b)
    total = 0.0
    for axis in range(dim):
        difference = left[i * dim + axis] - right[j * dim + axis]
        total += difference * difference
    return total


@inline
def quick_distance(row: Any, others: Any, at: int, dim: int) -> float:
    """`squared_distance` in any order, between `flat` arrays. `surely_below` allows for the difference."""
    a = b = c = d = splat(0.0, 8)
    axis = 0
    while axis + 32 <= dim:
        p, q = load(row, axis, 8) - load(others, at + axis, 8), load(row, axis + 8, 8) - load(others, at + axis + 8, 8)
        r = load(row, axis + 16, 8) - load(others, at + axis + 16, 8)
        s = load(row, axis + 24, 8) - load(others, at + axis + 24, 8)
        a, b, c, d = multiply_add(p, p, a), multiply_add(q, q, b), multiply_add(r, r, c), multiply_add(s, s, d)
        axis += 32
    while axis + 8 <= dim:
        p = load(row, axis, 8) - load(others, at + axis, 8)
        a, axis = multiply_add(p, p, a), axis + 8
    total = lane_sum((a + b) + (c + d))
    for rest in range(axis, dim):
        total += (row[rest] - others[at + rest]) ** 2
    return total


@inline
def surely_below(a: float, b: float, dim: int) -> bool:
    """Whether one squared distance is below another in whatever order they are summed."""
    return a * (1 + 8 * (dim + 4) * UNIT_ROUNDOFF) + dim * 1e-320 < b


@inline
def distance_by_cells(a: np.ndarray, i: int, b: np.ndarray, j: int) -> float:
    """`squared_distance` for a row of `a` that may have gaps, which add nothing."""
    dim, left, right = a.shape[1], flat(a), flat(b)
    total = 0.0
    for axis in range(dim):
        difference = left[i * dim + axis] - right[j * dim + axis]
        total += where(difference == difference, difference * difference, 0.0)
    return total


@inline
def nearest_center(points: np.ndarray, i: int, centers: np.ndarray) -> tuple[int, float]:
    """Point i's center, and the squared distance to it."""
    nearest, least = 0, np.inf
    for j in range(len(centers)):
        distance = squared_distance(points, i, centers, j)
        if distance < least:
            nearest, least = j, distance
    return nearest, least


@kernel
def _measure(
    start: int, stop: int, rows: StoredRows, row: Floats2, centers: Floats2, labels: Ints1, out: Floats1
) -> None:
    for i in range(start, stop):
        read_row(rows, i, flat(row), 0)
        distance = squared_distance(row, 0, centers, labels[i])
        out[i] = distance if distance == distance else distance_by_cells(row, 0, centers, labels[i])


def stored_distances(rows: StoredRows, centers: np.ndarray, labels: np.ndarray, threads: int) -> np.ndarray:
    distances, dim = np.empty(len(labels)), centers.shape[1]
    run_blocks(
        lambda *span: _measure(*span, rows, np.empty((1, dim)), centers, labels, distances),
        len(labels),
        4 * dim,
        threads,
    )
    return distances


def own_distances(
    points: np.ndarray | LocalPoints, centers: np.ndarray, labels: np.ndarray, threads: int
) -> np.ndarray:
    """Each point's squared distance to the center that `labels` gives it."""
    if isinstance(points, np.ndarray):
        return stored_distances(stored_rows(points), centers, labels, threads)
    return load_code(points.kind.distances)(points.stored, centers, labels, threads)


@kernel
def _add_costs(distances: Floats1, weights: ReadOnly[Floats1], labels: Ints1, costs: Floats1) -> None:
    for i in range(len(labels)):
        costs[labels[i]] += weight_of(weights, i) * distances[i]


def direct_costs(data: LocalPoints, centers: np.ndarray, labels: np.ndarray, threads: int) -> np.ndarray:
    """Each center's weighted sum of squared distances, point by point, so that nothing cancels."""
    costs = np.zeros(len(centers))
    _add_costs(own_distances(data, centers, labels, threads), data.kernel_weights, labels, costs)
    return costs
