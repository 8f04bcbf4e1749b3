"""The base class of the engines that keep a label for each point."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.engines import EngineSettings
from kmtest.engines.support.cluster_sums import ClusterSums
from kmtest.engines.support.protocol import ClusterTotals, DenseEngine

# If coordinates are larger than this, the squared distance to a center that is moved away might overflow.
_MOST_MAGNITUDE = 1e100


def move_repeats_away(centers: np.ndarray, magnitude: float) -> np.ndarray:
    """Return the centers, with each one that equals an earlier center moved far away from all the points.

    `magnitude` is the largest absolute coordinate of the points. A repeated center never gets a point, because a tie
    goes to the lowest center number. But no bound can rule it out where it is, so every point of the cluster would be
    measured against every repeat.
    """
    # Equal centers have equal sums of coordinates, so only centers whose sums tie need to be compared.
    sums = centers.sum(axis=1)
    by_sum = np.argsort(sums)
    ties = np.flatnonzero(sums[by_sum[1:]] == sums[by_sum[:-1]])
    if not len(ties):
        return centers
    seen = set()
    repeats = []
    for j in sorted({*by_sum[ties].tolist(), *by_sum[ties + 1].tolist()}):
        if centers[j].tobytes() in seen:
            repeats.append(j)
        seen.add(centers[j].tobytes())
    magnitude = max(magnitude, centers.max(), -centers.min())
    if not repeats or magnitude > _MOST_MAGNITUDE:
        return centers
    moved = centers.copy()
    moved[repeats] = 4 * magnitude if magnitude else 1.0
    return moved


class LabellingEngine(DenseEngine):
    """An engine that keeps each point's label in the array `assigned`.

    A subclass only has to implement `assign`, which updates the labels. This class computes the weights, the means and
    the distortion from them, with `ClusterSums`.
    """

    # Whether `assign` is given the centers with their repeats moved away. The engines that follow a paper leave this
    # off, so that they count the same pairs as the paper.
    skips_repeated_centers = False

    def __init__(self, data: DensePoints, k: int, options: EngineSettings) -> None:
        super().__init__(data, k, options)
        self.check_memory(k)
        self.assigned = np.zeros(data.n, np.int32)
        self._summed_labels = np.empty(data.n, np.int32)  # the cluster whose sums hold each point
        self._assigned_centers = self.centers  # the centers that were last given to `assign`

    def check_memory(self, k: int) -> None:
        """Raise an error if what the engine keeps for k centers would not fit in memory."""

    def new_cluster_sums(self, k: int) -> Any:
        """Return a `ClusterSums` for k clusters, or another object with the same `update`, `evaluation` and `rows`."""
        return ClusterSums(self.data, k, self.threads)

    @abstractmethod
    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        """Update `assigned` for `centers`, and return the number of pairs that were examined.

        `previous` holds the centers of the last call, and each center may have moved any distance since then. It is
        None in the first call and whenever k changes. In that case `assigned` is all 0, and nothing that the engine has
        kept from earlier calls is valid.
        """

    def evaluate(self, centers: np.ndarray, count_moves: bool = False) -> ClusterTotals:
        k_changed = len(centers) != len(self.centers)
        if k_changed:
            self.check_memory(len(centers))
            self.cluster_sums = self.new_cluster_sums(len(centers))
            self.assigned[:] = 0
            self._summed_labels[:] = -1
        prepared = self._prepare_centers(centers)
        pairs = self.assign(prepared, None if k_changed else self._assigned_centers)
        self.centers = centers
        self._assigned_centers = prepared
        moved = self.cluster_sums.update(self.assigned, self._summed_labels)
        return self.cluster_sums.evaluation(centers, lambda: self.assigned, pairs, None if k_changed else moved)

    def nearest(self, centers: np.ndarray) -> np.ndarray:
        self.assigned[:] = 0
        self.assign(self._prepare_centers(centers), None)
        return self.assigned

    def _prepare_centers(self, centers: np.ndarray) -> np.ndarray:
        """Return the centers as they are given to `assign`."""
        if self.skips_repeated_centers:
            return move_repeats_away(centers, self.data.magnitude)
        return centers

    def labels(self) -> np.ndarray:
        return self.assigned.copy()
