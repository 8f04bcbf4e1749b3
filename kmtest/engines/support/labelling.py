"""The base of the engines that keep a label for each point."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.engines import EngineSettings
from kmtest.engines.support.cluster_sums import ClusterSums
from kmtest.engines.support.protocol import DenseEngine, Evaluation

_MOST_MAGNITUDE = 1e100  # beyond it, the squared distance to a center that was moved away might overflow


def with_repeats_moved_away(centers: np.ndarray, magnitude: float) -> np.ndarray:
    """The centers, with each that equals an earlier one put far outside points of this magnitude.

    A repeat can win no point, as a tie goes to the lowest number. But no bound rules it out where it is, and so every
    point of the cluster would be measured against every repeat.
    """
    sums = centers.sum(axis=1)
    by_sum = np.argsort(sums)
    ties = np.flatnonzero(sums[by_sum[1:]] == sums[by_sum[:-1]])
    if not len(ties):
        return centers
    seen, repeats = set(), []
    for j in sorted({*by_sum[ties].tolist(), *by_sum[ties + 1].tolist()}):
        if centers[j].tobytes() in seen:
            repeats.append(j)
        seen.add(centers[j].tobytes())
    magnitude = max(magnitude, centers.max(), -centers.min())
    if not repeats or magnitude > _MOST_MAGNITUDE:
        return centers
    moved = centers.copy()
    moved[repeats] = 4 * magnitude or 1.0
    return moved


class LabellingEngine(DenseEngine):
    """A subclass only keeps `assigned` right. Weights, sums and the distortion follow from that, in the ledger."""

    skips_repeated_centers = False  # the papers' engines do not, so that their pairs stay the papers'

    def __init__(self, data: DensePoints, k: int, options: EngineSettings) -> None:
        super().__init__(data, k, options)
        self.check_memory(k)
        self.assigned = np.zeros(data.n, np.int32)
        self._summed_labels = np.empty(data.n, np.int32)
        self._offered = self.centers  # the centers as `assign` last saw them

    def check_memory(self, k: int) -> None:
        """Raise if the engine's state for k centers cannot fit."""

    def new_cluster_sums(self, k: int) -> Any:
        """A `ClusterSums`, or something with its `book`, `evaluation` and `rows`."""
        return ClusterSums(self.data, k, self.threads)

    @abstractmethod
    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        """Update `assigned`, and return the number of pairs looked at.

        `previous` are the centers that `assigned` belongs to, from which each may have moved any distance. It is None
        at first and whenever k changes; `assigned` is then all 0, and nothing kept from before holds.
        """

    def evaluate(self, centers: np.ndarray, count_moves: bool = False) -> Evaluation:
        afresh = len(centers) != len(self.centers)
        if afresh:
            self.check_memory(len(centers))
            self.cluster_sums = self.new_cluster_sums(len(centers))
            self.assigned[:], self._summed_labels[:] = 0, -1
        offered = self._to_offer(centers)
        pairs = self.assign(offered, None if afresh else self._offered)
        self.centers, self._offered = centers, offered
        moved = self.cluster_sums.update(self.assigned, self._summed_labels)
        return self.cluster_sums.evaluation(centers, lambda: self.assigned, pairs, None if afresh else moved)

    def nearest(self, centers: np.ndarray) -> np.ndarray:
        self.assigned[:] = 0
        self.assign(self._to_offer(centers), None)
        return self.assigned

    def _to_offer(self, centers: np.ndarray) -> np.ndarray:
        return with_repeats_moved_away(centers, self.data.magnitude) if self.skips_repeated_centers else centers

    def labels(self) -> np.ndarray:
        return self.assigned.copy()
