"""Each point's distance to its own center, for any kind of points in this process."""

from __future__ import annotations

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.point_kinds import SPARSE
from kmtest.data.points import LocalPoints, weight_of
from kmtest.data.stored_rows import RowReader, read_row, stored_rows
from kmtest.engines.support.distance import quick_distance, stored_distances
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, ReadOnly
from kmtest.runtime.simd import flat
from kmtest.runtime.threads import run_blocks


def own_distances(
    points: np.ndarray | LocalPoints, centers: np.ndarray, labels: np.ndarray, threads: int
) -> np.ndarray:
    """Return each point's squared distance to the center that `labels` gives it, for any kind of local points."""
    if isinstance(points, np.ndarray):
        return stored_distances(stored_rows(points), centers, labels, threads)
    if points.kind is SPARSE:
        from kmtest.engines.support.sparse_distance import sparse_distances

        return sparse_distances(points.stored, centers, labels, threads)
    return stored_distances(points.stored, centers, labels, threads)


@kernel
def _measure_quickly(start: int, stop: int, data: RowReader, centers: Floats2, labels: Ints1, out: Floats1) -> None:
    dim = len(data.row)
    for i in range(start, stop):
        read_row(data.rows, i, flat(data.row), 0)
        out[i] = quick_distance(flat(data.row), flat(centers), labels[i] * dim, dim)


def quick_own_distances(points: LocalPoints, centers: np.ndarray, labels: np.ndarray, threads: int) -> np.ndarray:
    """Do as `own_distances` does, but sum in any order, which is several times quicker in many dimensions."""
    if not isinstance(points, DensePoints):
        return own_distances(points, centers, labels, threads)
    distances = np.empty(points.n)

    def measure_block(start: int, stop: int) -> None:
        _measure_quickly(start, stop, points.reader(), centers, labels, distances)

    run_blocks(measure_block, points.n, 2 * points.dim, threads)
    return distances


@kernel
def _add_costs(distances: Floats1, weights: ReadOnly[Floats1], labels: Ints1, costs: Floats1) -> None:
    """Add each point's weighted squared distance to the cost of its cluster."""
    for i in range(len(labels)):
        if labels[i] >= 0:
            costs[labels[i]] += weight_of(weights, i) * distances[i]


def direct_costs(data: LocalPoints, centers: np.ndarray, labels: np.ndarray, threads: int) -> np.ndarray:
    """Return each cluster's weighted sum of squared distances, added point by point so that no terms cancel."""
    costs = np.zeros(len(centers))
    distances = own_distances(data, centers, np.maximum(labels, 0), threads)  # A point with the label -1 has no cost.
    _add_costs(distances, data.kernel_weights, labels, costs)
    return costs
