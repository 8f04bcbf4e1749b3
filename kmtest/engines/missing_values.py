"""Any exact engine, on points with gaps: it gets the complete rows, and the others are measured here.

Invariant: l(x) is below the distance from x, over the cells that it has, to every center but its own. A center moves no
farther within those cells than in all, so the bound falls as Hamerly's does. The distance to the own center is measured
in every stage, which also gives the cost with no cancelling.

A row with gaps is summed_labels as its cells, with 0 in the gaps, and then a 1 for each cell that it has. So a ledger gives
each column's sum and weight to some 100 bits, as it does for complete rows.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints, WeightedRows
from kmtest.data.incomplete_points import IncompletePoints, in_tiles, two_nearest_by_cells
from kmtest.data.points import UNWEIGHTED, weight_of
from kmtest.engines import BRUTE, EngineSettings, make_engine
from kmtest.engines.support.bounds import above, below, drift_since, lowered
from kmtest.engines.support.cluster_sums import ClusterSums, quotient, row_at, row_size, two_sum
from kmtest.engines.support.distance import distance_by_cells
from kmtest.engines.support.protocol import Evaluation, LocalEngine
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Floats1, Floats2, Floats3, Ints1
from kmtest.runtime.simd import flat
from kmtest.runtime.threads import run_blocks

_WORN = 2.0**-40  # a weight that has fallen to this share of its peak has too few bits left


class _Centers(NamedTuple):
    rows: Floats2
    pages: Floats3
    drifts: Floats1  # for each, above the farthest move of any other


class _Bounds(NamedTuple):
    labels: Ints1
    lowers: Floats1


@kernel
def _assign(start: int, stop: int, data: WeightedRows, centers: _Centers, bounds: _Bounds, costs: Floats1) -> int:
    (points, weights), (labels, lowers) = data, bounds
    dim, pairs = points.shape[1], stop - start
    for i in range(start, stop):
        least = distance_by_cells(points, i, centers.rows, labels[i])
        lowers[i] = lowered(lowers[i], centers.drifts[labels[i]])
        if not above(least, dim) < lowers[i]:
            labels[i], least, second = two_nearest_by_cells(points, i, centers.pages)
            lowers[i] = below(second, dim)
            pairs += len(centers.rows) - 1
        costs[labels[i]] += weight_of(weights, i) * least
    return pairs


@inline
def _pooled(complete: Any, at: int, width: int, incomplete: Any, other: int, other_width: int) -> tuple[float, float]:
    """The sum of a double-double of each ledger."""
    high, error = two_sum(complete[at], incomplete[other])
    return two_sum(high, error + (complete[at + width] + incomplete[other + other_width]))


@kernel
def _move_to_means(complete: Floats2, incomplete: Floats2, centers: Floats2) -> None:
    """A coordinate for which its cluster has no cell stays."""
    (k, dim), a, b = centers.shape, flat(complete), flat(incomplete)
    width, wider = row_at(1, dim) // 4, row_at(1, 2 * dim) // 4
    for j in range(k):
        at, other = row_at(j, dim), row_at(j, 2 * dim)
        for axis in range(dim):
            weight, weight_low = _pooled(a, at + dim, width, b, other + dim + axis, wider)
            total, total_low = _pooled(a, at + axis, width, b, other + axis, wider)
            if weight > 0:
                centers[j, axis] = quotient(total, total_low, weight, weight_low)


class _Parts(NamedTuple):
    complete: DensePoints | None
    incomplete: WeightedRows
    summed_labels: DensePoints


def _part(rows: np.ndarray, weights: np.ndarray | None) -> DensePoints:
    """Weights that are all 0 are refused as points, and so replaced: such a part gets labels, and adds nothing."""
    return DensePoints(rows, weights if weights is None or weights.any() else None)


def _parted(data: IncompletePoints) -> _Parts:
    has_missing, rows = data.has_missing, data.array[data.has_missing]
    weights = [None if data.weights is None else data.weights[mask] for mask in (~has_missing, has_missing)]
    complete = None if has_missing.all() else _part(data.array[~has_missing], weights[0])
    there = ~np.isnan(rows)
    summed_labels = _part(np.hstack([np.where(there, rows, 0), there]), weights[1])
    return _Parts(complete, WeightedRows(rows, UNWEIGHTED if weights[1] is None else weights[1]), summed_labels)


class MissingValuesEngine(LocalEngine):
    data: IncompletePoints

    def __init__(self, data: IncompletePoints, k: int, options: EngineSettings) -> None:
        super().__init__(data, k, options)
        self._parts, self.build_seconds = data.built("parts", lambda: _parted(data))
        self._counts = [bool(data.weights_at()[mask].any()) for mask in (~data.has_missing, data.has_missing)]
        self._inner: Any = self._parts.complete and make_engine(self.name, self._parts.complete, k, options)
        self.name = self._inner.name if self._inner else BRUTE.name
        self.build_seconds += self._inner.build_seconds if self._inner else 0

    def evaluate(self, centers: np.ndarray, count_moves: bool = False) -> Evaluation:
        (k, dim), afresh = centers.shape, len(centers) != len(self.centers)
        weights, costs, pairs, moved = np.zeros(k), *self._assign_incomplete(centers, afresh), 0
        self.centers = centers
        books = [np.zeros((k, row_size(dim))), np.zeros((k, row_size(2 * dim)))]
        if self._inner:
            found = self._inner.evaluate(centers, True)
            pairs += found.pairs
            if self._counts[0]:
                weights, costs, moved, books[0] = (
                    found.weights,
                    found.costs + costs,
                    found.reclassified or 0,
                    self._inner.cluster_sums.rows,
                )
        if self._counts[1]:
            moved += self._book()
            weights, books[1] = weights + self._column_weights()[:, -1], self._ledger.rows
        means = centers.copy()
        _move_to_means(*books, means)
        return Evaluation(
            weights, means * weights[:, None], means, costs, float(costs.sum()), pairs, None if afresh else moved
        )

    def _assign_incomplete(self, centers: np.ndarray, afresh: bool) -> tuple[np.ndarray, int]:
        """Returns their costs and the pairs."""
        data, k = self._parts.incomplete, len(centers)
        if afresh:
            self._bounds = _Bounds(np.zeros(len(data.points), np.int32), np.zeros(len(data.points)))
            self._new_cluster_sums(k)
        seen = _Centers(centers, in_tiles(centers), drift_since(None if afresh else self.centers, centers).others)

        def assign(start: int, stop: int) -> tuple[np.ndarray, int]:
            costs = np.zeros(k)
            return costs, _assign(start, stop, data, seen, self._bounds, costs)

        costs, pairs = zip(*run_blocks(assign, len(data.points), centers.size / 8 + 2 * self.data.dim, self.threads))
        return sum(costs[1:], costs[0]), sum(pairs)

    def _new_cluster_sums(self, k: int) -> None:
        self._ledger = ClusterSums(self._parts.summed_labels, k, self.threads)
        self._summed_labels, self._peaks = (
            np.full(self._parts.summed_labels.n, -1, np.int32),
            np.zeros((k, 2 * self.data.dim + 1)),
        )

    def _column_weights(self) -> np.ndarray:
        """For each cluster: the weight of each column's cells, and then of its rows."""
        dim, rows = self.data.dim, self._ledger.rows
        width = rows.shape[1] // 4
        return rows[:, dim : 2 * dim + 1] + rows[:, width + dim : width + 2 * dim + 1]

    def _book(self) -> int:
        """Where a column's weight or its squares have all but cancelled, only a fresh start shows what is left."""
        moved, (dim, rows) = (
            self._ledger.update(self._bounds.labels, self._summed_labels),
            (self.data.dim, self._ledger.rows),
        )
        width = rows.shape[1] // 4
        squares = rows[:, 2 * width : 2 * width + dim] + rows[:, 3 * width : 3 * width + dim]
        sizes = np.hstack([self._column_weights(), squares])
        if (sizes < _WORN * self._peaks).any():
            self._new_cluster_sums(len(rows))
            self._book()
        else:
            np.maximum(self._peaks, sizes, out=self._peaks)
        return moved

    def labels(self) -> np.ndarray:
        labels = np.empty(self.data.n, np.int32)
        labels[self.data.has_missing] = self._bounds.labels
        if self._inner:
            labels[~self.data.has_missing] = self._inner.labels()
        return labels
