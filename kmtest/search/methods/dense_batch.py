"""One step of mini-batch k-means on dense points with many dimensions.

A batch is seen only once. So it does not repay what an engine prepares for many stages: a choice among the engines,
and running sums of the clusters. Here one pass over a cluster's points gives its cost and its new center.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.points import weight_of
from kmtest.data.stored_rows import RowReader, prefetch_row, read_row
from kmtest.engines import SKETCH, EngineSettings
from kmtest.engines.factory import make_engine
from kmtest.engines.support.cluster_sums import mean_and_cost, sum_in_order, two_sum
from kmtest.engines.support.distance import quick_distance
from kmtest.engines.support.membership import Members, sort_by_label
from kmtest.engines.support.protocol import LocalEngine
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Floats1, Floats2
from kmtest.runtime.simd import flat, fma
from kmtest.runtime.threads import run_blocks


class _Step(NamedTuple):
    """What the kernel reads and writes for one batch."""

    members: Members
    shares: Floats1  # for each center, the fraction of the way to its points' mean that it moves
    centers: Floats2
    moved: Floats2  # the new centers
    costs: Floats1  # each cluster's cost before the move


@inline
def moved_coordinate(old: float, share: float, weight: tuple[float, float], high: float, low: float) -> float:
    """Return a coordinate that has moved `share` of the way to a mean, whose sum is `high` + `low`."""
    mean = mean_and_cost(old, weight, two_sum(high, low), (0.0, 0.0))[0]
    return mean if share == 1 else old + share * (mean - old)


@kernel
def _move_centers(start: int, stop: int, step: _Step, reader: RowReader, highs: Floats1, lows: Floats1) -> None:
    """Write the costs and the new centers of clusters start..stop. `highs` and `lows` are scratch for one sum.

    The sum is a double-double, as in the engines, so that the mean of equal values is exactly that value.
    """
    order, starts = step.members
    dim = len(highs)
    row, high, low = flat(reader.row), flat(highs), flat(lows)
    old, new = flat(step.centers), flat(step.moved)
    for j in range(start, stop):
        for axis in range(dim):
            high[axis] = low[axis] = 0.0
        weight = weight_low = cost = 0.0
        for member in range(starts[j], starts[j + 1]):
            prefetch_row(reader.rows, order[min(member + 1, len(order) - 1)])
            read_row(reader.rows, order[member], row, 0)
            w = weight_of(reader.weights, order[member])
            weight, error = two_sum(weight, w)
            weight_low += error
            cost += w * quick_distance(row, old, j * dim, dim)
            for axis in range(dim):
                term = row[axis] * w
                high[axis], error = two_sum(high[axis], term)
                low[axis] += error + fma(row[axis], w, -term)
        step.costs[j] = cost
        share, total_weight = step.shares[j], two_sum(weight, weight_low)
        if share:
            for axis in range(dim):
                new[j * dim + axis] = moved_coordinate(old[j * dim + axis], share, total_weight, high[axis], low[axis])
        else:
            for axis in range(dim):
                new[j * dim + axis] = old[j * dim + axis]


def nearest_centers(batch: DensePoints, centers: np.ndarray, threads: int) -> np.ndarray:
    """Return the number of each point's nearest center."""
    engine = make_engine(SKETCH.name, batch, len(centers), EngineSettings(threads=threads))
    assert isinstance(engine, LocalEngine)
    return engine.nearest(centers)


def move_centers(
    batch: DensePoints, centers: np.ndarray, labels: np.ndarray, shares: np.ndarray, threads: int
) -> tuple[np.ndarray, float]:
    """Return the centers, each moved its share of the way to the mean of its points, and the SSE before the move."""
    k, dim = centers.shape
    step = _Step(sort_by_label(labels, k), shares, centers, np.empty((k, dim)), np.empty(k))

    def move_block(start: int, stop: int) -> None:
        _move_centers(start, stop, step, batch.reader(), np.empty(dim), np.empty(dim))

    run_blocks(move_block, k, dim * (2 + batch.n / k), threads)
    return batch.as_centers(step.moved, centers), sum_in_order(step.costs)
