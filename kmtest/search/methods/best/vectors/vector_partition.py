"""Points in clusters, with the price of Hartigan's single-point moves.

A point of weight w at squared distance s from the mean of a cluster of weight W adds w s W / (W + w) to its cost by
joining, and takes w s W / (W - w) off by leaving. If points and centers have length 1, a cluster whose cost about its
mean is E costs 2 E / (1 + sqrt(1 - E / W)) about its center.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kmtest.data.points import LocalPoints
from kmtest.runtime.kernels import inline
from kmtest.runtime.signatures import Floats1, Ints1, Longs1, Singles1
from kmtest.runtime.simd import maximum
from kmtest.runtime.threads import run_blocks
from kmtest.search.moves import CLEAR_GAIN, LEAST_LEFT

CENTER_PAIRS_AT_ONCE = 2**19
STAY = -1
WIDE_MARGIN = 0.5  # while the means are still far from where they will be
POWER_STEPS = 3  # passes over a cluster to find its long axis
_LEAST_BATCHES, _MOST_BATCH_WORK = 8, 200_000_000


class Clusters(NamedTuple):
    labels: Ints1
    weights: Floats1
    costs: Floats1  # about the means
    counts: Longs1  # of points with weight
    is_spherical: bool


class Sweep(NamedTuple):
    """A point moves if joining costs less than its allowance times what leaving saves."""

    order: Ints1
    allowances: Singles1  # these three are by place in `order`
    wishes: Ints1  # a cluster, or STAY
    ratios: Singles1  # the cost of joining the best other cluster over that saving; infinite if there is none


@inline
def _spherical(cost: float, weight: float) -> float:
    return 2 * cost / (1 + math.sqrt(maximum(1 - cost / weight, 0.0))) if weight > 0 else 0.0


@inline
def may_leave(clusters: Clusters, j: int, w: float) -> bool:
    return w > 0 and clusters.counts[j] > 1 and clusters.weights[j] - w > LEAST_LEFT * clusters.weights[j]


@inline
def joining(clusters: Clusters, j: int, w: float, square: float) -> float:
    """What the cost rises by. With a negative weight, the point leaves."""
    cost, weight = clusters.costs[j], clusters.weights[j]
    more = w * square * (weight / (weight + w))
    return _spherical(cost + more, weight + w) - _spherical(cost, weight) if clusters.is_spherical else more


@inline
def moved(clusters: Clusters, i: int, w: float, target: int, to_own: float, to_target: float, allowance: float) -> bool:
    """Book point i's move in all but the means, if it is still allowed."""
    own = clusters.labels[i]
    if not joining(clusters, target, w, to_target) < -CLEAR_GAIN * allowance * joining(clusters, own, -w, to_own):
        return False
    for j, change, square in ((np.int64(own), -w, to_own), (np.int64(target), w, to_target)):
        weight = clusters.weights[j]
        clusters.costs[j] = maximum(clusters.costs[j] + change * square * (weight / (weight + change)), 0.0)
        clusters.weights[j], clusters.counts[j] = weight + change, clusters.counts[j] + (1 if change > 0 else -1)
    clusters.labels[i] = target
    return True


class Partition(ABC):
    """A sweep goes in batches: all threads look for wishes, and then one grants those that still hold.

    The batches do not depend on the threads, and so neither does any bit.
    """

    def __init__(self, data: LocalPoints, k: int, threads: int) -> None:
        self.data, self.k, self.threads = data, k, threads
        figures = np.zeros(k), np.zeros(k), np.zeros(k, np.int64)
        self.clusters = Clusters(np.zeros(data.n, np.int32), *figures, data.is_spherical)
        self.order = np.arange(data.n, dtype=np.int32)
        self.farthest = np.zeros(k)  # about each cluster's greatest squared distance, as of the last `relabel`
        self.pairs = 0

    @abstractmethod
    def start_at(self, centers: np.ndarray) -> None:
        """Give each point about the nearest of these, and be ready for sweeps."""

    @abstractmethod
    def _recount(self) -> None:
        """Make the means, the costs and `farthest` those of the labels."""

    @abstractmethod
    def means(self) -> np.ndarray:
        """A new k x d array."""

    @abstractmethod
    def look_around(self, margin: float) -> None:
        """Before some sweeps, in which no ratio above 1 + margin matters."""

    @abstractmethod
    def _wish(self, start: int, stop: int, sweep: Sweep) -> int:
        """Fill in wishes and ratios. Returns the pairs."""

    @abstractmethod
    def _grant(self, start: int, stop: int, sweep: Sweep) -> int:
        """Returns how many points moved."""

    @abstractmethod
    def _point_work(self) -> float:
        """Of `_wish`, in arithmetic operations."""

    @abstractmethod
    def projections(self, random: np.random.Generator) -> np.ndarray:
        """Each point's place along a long axis of its cluster, from the mean."""

    @abstractmethod
    def gaps(self) -> Iterator[np.ndarray]:
        """The k x k squared distances of the means, roughly, some rows at a time."""

    def is_precise(self) -> bool:
        """Whether the rounding of the distances is small beside the present cost."""
        return True

    def relabel(self, labels: np.ndarray) -> None:
        clusters, weights = self.clusters, self.data.weights_at()
        clusters.labels[:] = labels
        clusters.weights[:] = np.bincount(labels, weights, self.k)
        clusters.counts[:] = np.bincount(labels[weights > 0], None, self.k)
        self._recount()

    def priced(self, costs: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Costs about means as costs about centers."""
        return 2 * costs / (1 + mean_lengths(costs, weights)) if self.clusters.is_spherical else costs

    @property
    def sse(self) -> float:
        return float(self.priced(self.clusters.costs, self.clusters.weights).sum())

    def sweep(self, allowances: np.ndarray) -> tuple[int, np.ndarray]:
        """Returns how many points moved, and their ratios."""
        n, work, moves = self.data.n, self._point_work(), 0
        sweep = Sweep(self.order, allowances, np.empty(n, np.int32), np.empty(n, np.float32))
        size = max(1, min(-(-n // _LEAST_BATCHES), int(_MOST_BATCH_WORK / work)))
        for first in range(0, n, size):
            count = min(size, n - first)
            self.pairs += sum(run_blocks(self._wish_from, count, work, self.threads, first, sweep))
            moves += self._grant(first, first + count, sweep)
        return moves, sweep.ratios

    def _wish_from(self, start: int, stop: int, first: int, sweep: Sweep) -> int:
        return self._wish(first + start, first + stop, sweep)


def mean_lengths(costs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of clusters of points of length 1."""
    return np.sqrt(np.maximum(1 - costs / np.maximum(weights, math.ulp(0)), 0))
