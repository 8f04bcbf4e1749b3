"""Engines whose labels come from an assignment rule, so that a method can follow the rule without knowing it."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from kmtest.data.dense import DensePoints, dense_copy
from kmtest.data.point_kinds import INCOMPLETE
from kmtest.data.points import LocalPoints
from kmtest.engines import EngineSettings
from kmtest.engines.support.cluster_sums import ClusterSums
from kmtest.engines.support.own_distances import direct_costs, own_distances
from kmtest.engines.support.protocol import ClusterTotals, Engine, LocalEngine

Assign = Callable[[LocalPoints, np.ndarray, np.ndarray, int], np.ndarray]


def _summands(data: LocalPoints) -> DensePoints:
    """Return the points as they are summed. Incomplete rows get d more columns, which say what values they have."""
    if data.kind is not INCOMPLETE:
        return dense_copy(data)
    is_present = ~np.isnan(data.rows())
    return DensePoints(np.hstack([np.where(is_present, data.rows(), 0), is_present]), data.weights)


class RuleEngine(LocalEngine):
    """Keeps the sums of the clusters that a subclass's `assign` gives. A point with the label -1 is in none."""

    def __init__(self, data: LocalPoints, options: EngineSettings) -> None:
        super().__init__(data, 0, options)
        self._summands = _summands(data)

    @abstractmethod
    def assign(self, centers: np.ndarray) -> tuple[np.ndarray, int]:
        """Return the points' labels as int32, and the number of pairs that were examined."""

    def evaluate(self, centers: np.ndarray, count_moves: bool = False) -> ClusterTotals:
        k, dim = centers.shape
        is_fresh = k != len(self.centers)
        if is_fresh:
            self._sums = ClusterSums(self._summands, k, self.threads)
            self._labels = np.full(self.data.n, -1, np.int32)
        labels, pairs = self.assign(centers)
        self.centers = centers
        moved = self._sums.update(labels, self._labels)
        reclassified = None if is_fresh else moved
        if self._summands.dim == dim:
            totals = self._sums.evaluation(centers, lambda: self._labels, pairs, reclassified)
        else:
            both = self._sums.evaluation(np.zeros((k, 2 * dim)), lambda: self._labels, pairs, reclassified)
            values, shares = both.means[:, :dim], both.means[:, dim:]
            means = np.divide(values, shares, out=centers.copy(), where=shares > 1e-20)
            costs = direct_costs(self.data, centers, self._labels, self.threads)
            totals = both._replace(sums=None, means=means, costs=costs, sse=float(costs.sum()))
        self.clustered_weight = float(totals.weights.sum()) or self.data.total_weight
        return totals

    def labels(self) -> np.ndarray:
        return self._labels.copy()

    def sizes(self) -> np.ndarray:
        return np.bincount(self._labels + 1, minlength=len(self.centers) + 1)[1:]

    def own_distances(self, count: int) -> np.ndarray:
        distances = own_distances(self.data, self.centers, np.maximum(self._labels, 0), self.threads)
        distances[(self._labels < 0) | (self.data.weights_at() == 0)] = 0
        return distances

    def learn_from(self, rule: Any) -> None:
        """Take any hints for the next evaluation from the rule that a search on a sample has left to its model."""

    def squared_radius(self) -> float:
        """Return the greatest squared distance of a point that has a cluster from its center."""
        return float(self.own_distances(1).max())


class RelabellingEngine(RuleEngine):
    """Asks another engine for the nearest centers, and a rule for the labels."""

    def __init__(self, nearest: Engine, assign: Assign) -> None:
        assert isinstance(nearest.data, LocalPoints)
        super().__init__(nearest.data, nearest.options)
        self.build_seconds = nearest.build_seconds
        self._nearest = nearest
        self._assign = assign

    def assign(self, centers: np.ndarray) -> tuple[np.ndarray, int]:
        pairs = self._nearest.evaluate(centers).pairs
        return self._assign(self.data, centers, self._nearest.labels(), self.threads).astype(np.int32), pairs
