"""The one definition of distance: the float64 sum of squared differences, in axis order, with no fused multiply-add.

A point belongs to the center for which this is least, and to the lowest index on a tie.
"""

from __future__ import annotations

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.local_points import weight_of
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, ReadOnly
from kmtest.runtime.simd import flat, where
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
def _measure(start: int, stop: int, points: ReadOnly[Floats2], centers: Floats2, labels: Ints1, out: Floats1) -> None:
    for i in range(start, stop):
        distance = squared_distance(points, i, centers, labels[i])
        out[i] = distance if distance == distance else distance_by_cells(points, i, centers, labels[i])


def own_distances(points: np.ndarray, centers: np.ndarray, labels: np.ndarray, threads: int) -> np.ndarray:
    """Each point's squared distance to the center that `labels` gives it."""
    distances = np.empty(len(points))
    run_blocks(_measure, len(points), 4 * points.shape[1], threads, points, centers, labels, distances)
    return distances


@kernel
def _add_costs(distances: Floats1, weights: ReadOnly[Floats1], labels: Ints1, costs: Floats1) -> None:
    for i in range(len(labels)):
        costs[labels[i]] += weight_of(weights, i) * distances[i]


def direct_costs(data: DensePoints, centers: np.ndarray, labels: np.ndarray, threads: int) -> np.ndarray:
    """Each center's weighted sum of squared distances, point by point, so that nothing cancels."""
    costs = np.zeros(len(centers))
    _add_costs(own_distances(data.array, centers, labels, threads), data.kernel_weights, labels, costs)
    return costs
