"""The engine protocol."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.points import LocalPoints, Points
from kmtest.engines import EngineSettings
from kmtest.engines.support.distance import own_distances
from kmtest.runtime.threads import available_threads


class Evaluation(NamedTuple):
    """What the points nearest to each of k centers add up to."""

    weights: np.ndarray  # k; exactly 0 for an empty cluster
    sums: np.ndarray | None  # k x d; None where that is much memory
    means: np.ndarray  # k x d; an empty cluster has its center here
    costs: np.ndarray  # k: weighted sums of squared distances
    sse: float
    pairs: int  # node-candidate or point-center pairs looked at
    reclassified: int | None  # points with weight whose label changed; None if k changed, or if they were not counted


class Engine(ABC):
    """Finds each point's nearest center, again and again, for whatever centers it is given."""

    def __init__(self, data: Points, k: int, options: EngineSettings) -> None:
        self.data = data
        self.options = options
        self.name, self.threads = str(options.engine), options.threads or available_threads()
        self.build_seconds = 0.0
        self.centers = np.empty((0, data.dim))  # of the last evaluation

    @abstractmethod
    def evaluate(self, centers: np.ndarray, count_moves: bool = False) -> Evaluation:
        """Assign the points to `centers`, a k x d float64 array in C order that nobody changes afterwards.

        `count_moves` asks for `reclassified` from an engine to which counting is extra work.
        """

    @abstractmethod
    def labels(self) -> np.ndarray:
        """A new int32 array of each point's center in the last evaluation."""

    def nearest(self, centers: np.ndarray) -> np.ndarray:
        """Just the labels, from an engine that is not used again."""
        self.evaluate(centers)
        return self.labels()

    def sizes(self) -> np.ndarray:
        """The number of points of each center, whatever their weights."""
        return np.bincount(self.labels(), minlength=len(self.centers))

    @abstractmethod
    def farthest_points(self, count: int) -> np.ndarray:
        """Up to `count` points with weight that lie off their centers: the farthest first, then by number."""

    @abstractmethod
    def members(self, clusters: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of each of these clusters up to `count` points with weight, evenly spaced; their weights; their labels."""


def evenly_chosen(labels: np.ndarray, clusters: np.ndarray, count: int) -> np.ndarray:
    """The places of up to `count` of each of these clusters' labels."""
    places = (np.flatnonzero(labels == j) for j in clusters)
    return np.concatenate([some[:: max(-(-len(some) // count), 1)] for some in places])


class LocalEngine(Engine):
    data: LocalPoints

    def own_distances(self, count: int) -> np.ndarray:
        """Each point's squared distance to its center, or 0 if it has no weight. The `count` largest are exact."""
        distances = own_distances(self.data, self.centers, self.labels(), self.threads)
        if self.data.weights is not None:
            distances[self.data.weights == 0] = 0
        return distances

    def farthest_points(self, count: int) -> np.ndarray:
        return self.data.take(self.farthest_numbers(count))

    def members(self, clusters: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        labels = np.where(self.data.weights_at() > 0, self.labels(), -1)
        chosen = evenly_chosen(labels, clusters, count)
        return self.data.take(chosen), self.data.weights_at(chosen), labels[chosen]

    def farthest_numbers(self, count: int) -> np.ndarray:
        distances = self.own_distances(count)
        rank = max(len(distances) - count, 0)
        far = np.flatnonzero((distances >= np.partition(distances, rank)[rank]) & (distances > 0))
        return far[np.argsort(-distances[far], kind="stable")[:count]]


class DenseEngine(LocalEngine):
    data: DensePoints
