"""An engine whose labels come from an assignment rule, so that a method can follow the rule without knowing it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.points import LocalPoints
from kmtest.engines.support.cluster_sums import ClusterSums
from kmtest.engines.support.own_distances import own_distances
from kmtest.engines.support.protocol import ClusterTotals, DenseEngine, Engine

Assign = Callable[[LocalPoints, np.ndarray, np.ndarray, int], np.ndarray]


class RuleEngine(DenseEngine):
    """Asks another engine for the nearest centers, and a rule for the labels. It keeps the sums of those clusters."""

    def __init__(self, nearest: Engine, assign: Assign) -> None:
        assert isinstance(nearest.data, DensePoints)
        super().__init__(nearest.data, 0, nearest.options)
        self.build_seconds = nearest.build_seconds
        self._nearest = nearest
        self._assign = assign

    def evaluate(self, centers: np.ndarray, count_moves: bool = False) -> ClusterTotals:
        k = len(centers)
        is_fresh = k != len(self.centers)
        if is_fresh:
            self._sums = ClusterSums(self.data, k + 1, self.threads)
            self._summed_labels = np.full(self.data.n, -1, np.int32)
        pairs = self._nearest.evaluate(centers).pairs
        self._labels = self._assign(self.data, centers, self._nearest.labels(), self.threads).astype(np.int32)
        self.centers = centers

        # The points that the rule leaves out are summed as one more cluster, which is then dropped.
        labels = np.where(self._labels < 0, np.int32(k), self._labels)
        moved = self._sums.update(labels, self._summed_labels)
        totals = self._sums.evaluation(np.vstack([centers, centers[:1]]), lambda: labels, pairs, moved)
        costs = np.bincount(labels, self.own_distances(0) * self.data.weights_at(), k + 1)[:k]
        sums = None if totals.sums is None else totals.sums[:k]
        reclassified = None if is_fresh else moved
        return ClusterTotals(totals.weights[:k], sums, totals.means[:k], costs, float(costs.sum()), pairs, reclassified)

    def labels(self) -> np.ndarray:
        return self._labels.copy()

    def sizes(self) -> np.ndarray:
        return np.bincount(self._labels[self._labels >= 0], minlength=len(self.centers))

    def own_distances(self, count: int) -> np.ndarray:
        distances = own_distances(self.data, self.centers, np.maximum(self._labels, 0), self.threads)
        distances[(self._labels < 0) | (self.data.weights_at() == 0)] = 0
        return distances
