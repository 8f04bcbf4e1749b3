"""Lets any exact engine work on points with missing values.

The chosen engine gets the complete rows. The incomplete rows, which have missing values, are assigned here. The
distance from such a row to a center is taken over the columns in which the row has a value.

Invariant: l(x) is a lower bound on the distance from an incomplete row x to every center but its own. A center moves no
farther in some of the columns than in all of them, so the bound can be lowered in each stage as in Hamerly's algorithm.
The distance to the row's own center is measured in every stage. That also gives the cost directly, with no terms that
cancel.

For the means, an incomplete row is added to a `ClusterSums` as a row of 2d numbers. The first d are its values, with 0
for each missing one. The last d are 1 where it has a value and 0 where it has none. So the sum and the weight of each
column are known to about 100 bits, as they are for complete rows.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints, WeightedRows
from kmtest.data.incomplete_points import IncompletePoints, in_tiles, two_nearest_by_cells
from kmtest.data.points import UNWEIGHTED, weight_of
from kmtest.engines import BRUTE, EngineSettings
from kmtest.engines.factory import make_engine
from kmtest.engines.support.bounds import drift_since, lower_bound, subtract_rounding_down, upper_bound
from kmtest.engines.support.cluster_sums import ClusterSums, quotient, row_at, row_size, two_sum
from kmtest.engines.support.distance import distance_by_cells
from kmtest.engines.support.protocol import ClusterTotals, LocalEngine
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Floats1, Floats2, Floats3, Ints1
from kmtest.runtime.simd import flat
from kmtest.runtime.threads import run_blocks

_UNRELIABLE = 2.0**-40  # A weight or a sum of squares below this fraction of its peak has too few correct bits left.


class _Centers(NamedTuple):
    """The centers of one stage."""

    rows: Floats2
    tiles: Floats3  # the same centers, in tiles
    drifts: Floats1  # for each center, an upper bound on how far any other center has moved


class _Bounds(NamedTuple):
    """The label and the lower bound l(x) of each incomplete row."""

    labels: Ints1
    lowers: Floats1


@kernel
def _assign(start: int, stop: int, data: WeightedRows, centers: _Centers, bounds: _Bounds, costs: Floats1) -> int:
    """Update the labels of the incomplete rows start..stop, add their costs to `costs`, and return the pairs."""
    points, weights = data
    labels, lowers = bounds
    dim = points.shape[1]
    pairs = stop - start
    for i in range(start, stop):
        least = distance_by_cells(points, i, centers.rows, labels[i])
        lowers[i] = subtract_rounding_down(lowers[i], centers.drifts[labels[i]])
        if not upper_bound(least, dim) < lowers[i]:
            labels[i], least, second = two_nearest_by_cells(points, i, centers.tiles)
            lowers[i] = lower_bound(second, dim)
            pairs += len(centers.rows) - 1
        costs[labels[i]] += weight_of(weights, i) * least
    return pairs


@inline
def _combined_sum(
    complete: Any, at: int, width: int, incomplete: Any, other: int, other_width: int
) -> tuple[float, float]:
    """Return the sum of two double-doubles: one of the complete rows, and one of the incomplete rows."""
    high, error = two_sum(complete[at], incomplete[other])
    return two_sum(high, error + (complete[at + width] + incomplete[other + other_width]))


@kernel
def _move_to_means(complete: Floats2, incomplete: Floats2, centers: Floats2) -> None:
    """Move the centers to their clusters' means, given the cluster sums of the complete and of the incomplete rows.

    If no point of a cluster has a value in some column, that coordinate of the center stays as it is.
    """
    k, dim = centers.shape
    a, b = flat(complete), flat(incomplete)
    width, other_width = row_at(1, dim) // 4, row_at(1, 2 * dim) // 4
    for j in range(k):
        at, other = row_at(j, dim), row_at(j, 2 * dim)
        for axis in range(dim):
            weight, weight_low = _combined_sum(a, at + dim, width, b, other + dim + axis, other_width)
            total, total_low = _combined_sum(a, at + axis, width, b, other + axis, other_width)
            if weight > 0:
                centers[j, axis] = quotient(total, total_low, weight, weight_low)


class _Parts(NamedTuple):
    """The points, split into complete and incomplete rows."""

    complete: DensePoints | None  # None if every row has a missing value
    incomplete: WeightedRows
    summands: DensePoints  # the incomplete rows as they are added to the cluster sums, with 2d columns


def _as_points(rows: np.ndarray, weights: np.ndarray | None) -> DensePoints:
    """Return some of the rows as `DensePoints`.

    `DensePoints` refuses weights that are all 0, so such weights are dropped. The rows then still get labels, and the
    engine leaves them out of the totals.
    """
    if weights is not None and not weights.any():
        weights = None
    return DensePoints(rows, weights)


def _split_rows(data: IncompletePoints) -> _Parts:
    """Split the points into the complete rows and the rows with missing values."""
    has_missing = data.has_missing
    rows = data.array[has_missing]
    complete_weights = incomplete_weights = None
    if data.weights is not None:
        complete_weights, incomplete_weights = data.weights[~has_missing], data.weights[has_missing]
    complete = None if has_missing.all() else _as_points(data.array[~has_missing], complete_weights)
    incomplete = WeightedRows(rows, UNWEIGHTED if incomplete_weights is None else incomplete_weights)
    is_present = ~np.isnan(rows)
    summands = _as_points(np.hstack([np.where(is_present, rows, 0), is_present]), incomplete_weights)
    return _Parts(complete, incomplete, summands)


class MissingValuesEngine(LocalEngine):
    """An engine that passes the complete rows to an inner engine, and assigns the incomplete rows itself."""

    data: IncompletePoints

    def __init__(self, data: IncompletePoints, k: int, options: EngineSettings) -> None:
        super().__init__(data, k, options)
        self._parts, self.build_seconds = data.built("parts", lambda: _split_rows(data))
        self._complete_have_weight = bool(data.weights_at()[~data.has_missing].any())
        self._incomplete_have_weight = bool(data.weights_at()[data.has_missing].any())
        self._inner: Any = None
        if self._parts.complete is None:
            self.name = BRUTE.name
        else:
            self._inner = make_engine(self.name, self._parts.complete, k, options)
            self.name = self._inner.name
            self.build_seconds += self._inner.build_seconds

    def evaluate(self, centers: np.ndarray, count_moves: bool = False) -> ClusterTotals:
        k, dim = centers.shape
        k_changed = k != len(self.centers)
        costs, pairs = self._assign_incomplete(centers, k_changed)
        self.centers = centers
        weights = np.zeros(k)
        moved = 0
        complete_sums = np.zeros((k, row_size(dim)))
        incomplete_sums = np.zeros((k, row_size(2 * dim)))
        if self._inner:
            found = self._inner.evaluate(centers, True)
            pairs += found.pairs
            if self._complete_have_weight:
                weights = found.weights
                costs = found.costs + costs
                moved = found.reclassified or 0
                complete_sums = self._inner.cluster_sums.rows
        if self._incomplete_have_weight:
            moved += self._update_sums()
            weights = weights + self._column_weights()[:, -1]
            incomplete_sums = self._sums.rows
        means = centers.copy()
        _move_to_means(complete_sums, incomplete_sums, means)
        reclassified = None if k_changed else moved
        return ClusterTotals(weights, means * weights[:, None], means, costs, float(costs.sum()), pairs, reclassified)

    def _assign_incomplete(self, centers: np.ndarray, k_changed: bool) -> tuple[np.ndarray, int]:
        """Update the labels of the incomplete rows. Return their cost in each cluster, and the number of pairs."""
        data = self._parts.incomplete
        k = len(centers)
        if k_changed:
            self._bounds = _Bounds(np.zeros(len(data.points), np.int32), np.zeros(len(data.points)))
            self._reset_sums(k)
        drift = drift_since(None if k_changed else self.centers, centers)
        prepared = _Centers(centers, in_tiles(centers), drift.others)

        def assign_block(start: int, stop: int) -> tuple[np.ndarray, int]:
            costs = np.zeros(k)
            pairs = _assign(start, stop, data, prepared, self._bounds, costs)
            return costs, pairs

        work_per_row = centers.size / 8 + 2 * self.data.dim
        costs, pairs = zip(*run_blocks(assign_block, len(data.points), work_per_row, self.threads))
        return sum(costs[1:], costs[0]), sum(pairs)

    def _reset_sums(self, k: int) -> None:
        """Start the cluster sums of the incomplete rows again, with no row in any cluster."""
        self._sums = ClusterSums(self._parts.summands, k, self.threads)
        self._summed_labels = np.full(self._parts.summands.n, -1, np.int32)
        self._peaks = np.zeros((k, 2 * self.data.dim + 1))  # the largest `sizes` that `_update_sums` has seen

    def _column_weights(self) -> np.ndarray:
        """Return the weights of each cluster's incomplete rows, as a k x (d + 1) array.

        Each of the first d columns counts the rows that have a value in that column. The last counts all the rows.
        """
        dim = self.data.dim
        rows = self._sums.rows
        width = rows.shape[1] // 4
        return rows[:, dim : 2 * dim + 1] + rows[:, width + dim : width + 2 * dim + 1]

    def _update_sums(self) -> int:
        """Update the cluster sums of the incomplete rows, and return how many rows of positive weight moved.

        If a column's weight or sum of squares has cancelled to nearly 0, what is left may be only rounding error. All
        the rows are then summed again from the start.
        """
        moved = self._sums.update(self._bounds.labels, self._summed_labels)
        dim = self.data.dim
        rows = self._sums.rows
        width = rows.shape[1] // 4
        squares = rows[:, 2 * width : 2 * width + dim] + rows[:, 3 * width : 3 * width + dim]
        sizes = np.hstack([self._column_weights(), squares])
        if (sizes < _UNRELIABLE * self._peaks).any():
            self._reset_sums(len(rows))
            self._update_sums()
        else:
            np.maximum(self._peaks, sizes, out=self._peaks)
        return moved

    def labels(self) -> np.ndarray:
        labels = np.empty(self.data.n, np.int32)
        labels[self.data.has_missing] = self._bounds.labels
        if self._inner:
            labels[~self.data.has_missing] = self._inner.labels()
        return labels
