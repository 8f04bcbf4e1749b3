"""The interface that every engine implements, and the totals that an engine returns."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.points import LocalPoints, Points
from kmtest.engines import EngineSettings
from kmtest.engines.support.own_distances import own_distances
from kmtest.runtime.threads import available_threads


class ClusterTotals(NamedTuple):
    """The totals of k clusters, when each point is assigned to its nearest center."""

    weights: np.ndarray  # k: each cluster's total weight, which is exactly 0 for an empty cluster
    sums: np.ndarray | None  # k x d: the weighted sums of the points, or None if they would take much memory
    means: np.ndarray  # k x d: the weighted means. The mean of an empty cluster is its center.
    costs: np.ndarray  # k: the weighted sums of squared distances to the centers
    sse: float  # the sum of the costs
    pairs: int  # how many node-candidate or point-center pairs were examined
    # How many points of positive weight changed their label. It is None if k changed, or if they were not counted.
    reclassified: int | None


class Engine(ABC):
    """An engine finds each point's nearest center. It is built once, and then used for many sets of centers."""

    def __init__(self, data: Points, k: int, options: EngineSettings) -> None:
        self.data = data
        self.options = options
        self.name = str(options.engine)
        self.threads = options.threads or available_threads()
        self.build_seconds = 0.0
        self.nodes: int | None = None  # The nodes that the last evaluation visited, in a tree over the points.
        self.clustered_weight = data.total_weight  # It is less if an assignment rule leaves points out.
        self.centers = np.empty((0, data.dim))  # the centers of the last evaluation

    def build(self) -> None:  # noqa: B027
        """Build now, and time as `build_seconds`, anything that would otherwise wait for the first evaluation."""

    @abstractmethod
    def evaluate(self, centers: np.ndarray, count_moves: bool = False) -> ClusterTotals:
        """Assign the points to `centers`, and return the totals of the clusters.

        `centers` is a k x d float64 array in C order. The engine keeps it, so the caller must not change it afterwards.
        Some engines need extra work to count `reclassified`, and they count it only if `count_moves` is true.
        """

    @abstractmethod
    def labels(self) -> np.ndarray:
        """Return a new int32 array with each point's label in the last evaluation."""

    def nearest(self, centers: np.ndarray) -> np.ndarray:
        """Return only the labels for `centers`. The engine must not be used again afterwards."""
        self.evaluate(centers)
        return self.labels()

    def sizes(self) -> np.ndarray:
        """Return the number of points in each cluster, regardless of their weights."""
        return np.bincount(self.labels(), minlength=len(self.centers))

    @abstractmethod
    def farthest_points(self, count: int) -> np.ndarray:
        """Return up to `count` points that are farthest from their own centers.

        The farthest comes first, and ties are in the order of the points. Points of weight 0 and points that lie
        exactly on their center are left out.
        """

    @abstractmethod
    def members(self, clusters: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a sample of the given clusters: its points, their weights and their labels.

        The sample has up to `count` points of positive weight from each cluster, evenly spaced in the order of the
        points.
        """


def choose_evenly(labels: np.ndarray, clusters: np.ndarray, count: int) -> np.ndarray:
    """Return up to `count` evenly spaced indices into `labels` for each of the given clusters."""
    chosen = []
    for cluster in clusters:
        indices = np.flatnonzero(labels == cluster)
        step = max(-(-len(indices) // count), 1)
        chosen.append(indices[::step])
    return np.concatenate(chosen)


class LocalEngine(Engine):
    """An engine whose points are in the memory of this process."""

    data: LocalPoints

    def own_distances(self, count: int) -> np.ndarray:
        """Return each point's squared distance to its own center, or 0 for a point of weight 0.

        The `count` largest distances are exact. A subclass may approximate the others.
        """
        distances = own_distances(self.data, self.centers, self.labels(), self.threads)
        if self.data.weights is not None:
            distances[self.data.weights == 0] = 0
        return distances

    def farthest_points(self, count: int) -> np.ndarray:
        return self.data.take(self.farthest_numbers(count))

    def members(self, clusters: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        labels = np.where(self.data.weights_at() > 0, self.labels(), -1)
        chosen = choose_evenly(labels, clusters, count)
        return self.data.take(chosen), self.data.weights_at(chosen), labels[chosen]

    def farthest_numbers(self, count: int) -> np.ndarray:
        """Return the row numbers of the points that `farthest_points` returns."""
        distances = self.own_distances(count)
        rank = max(len(distances) - count, 0)
        far = np.flatnonzero((distances >= np.partition(distances, rank)[rank]) & (distances > 0))
        return far[np.argsort(-distances[far], kind="stable")[:count]]


class DenseEngine(LocalEngine):
    """An engine for points in a dense array with no missing values."""

    data: DensePoints
