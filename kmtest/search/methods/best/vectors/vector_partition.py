"""What the dense and the sparse partition of vectors share: the clusters' statistics, and sweeps over the points.

Moves are priced by Hartigan's rule, which is in `search/move_costs.py`. It gives the cost around the clusters' means.
Under the cosine metric, points and centers have length 1. A cluster of weight W that costs E around its mean then costs
2 E / (1 + sqrt(1 - E / W)) around its center.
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
from kmtest.search.move_costs import BEST_TOLERANCE, is_clear_gain, leaves_enough_weight, move_factor

CENTER_PAIRS_AT_ONCE = 2**19  # `center_distances` yields about this many distances at a time.
STAY = -1  # in place of the number of a cluster: there is none to move to
WIDE_MARGIN = 0.5  # the margin for `prepare_sweeps` while the means are still far from where they will end
POWER_STEPS = 3  # steps of the power iteration that finds the long axis of a cluster
_LEAST_BATCHES = 8  # in a sweep
_MOST_BATCH_WORK = 200_000_000  # arithmetic operations in a batch


class Clusters(NamedTuple):
    """The label of each point, and the statistics of each cluster."""

    labels: Ints1
    weights: Floats1
    costs: Floats1  # around the means, also under the cosine metric
    counts: Longs1  # the number of points that have weight
    is_spherical: bool  # whether the metric is cosine


class Sweep(NamedTuple):
    """One pass over the points. The last three arrays are indexed by a point's position in `order`."""

    order: Ints1
    allowances: Singles1  # A point moves if joining costs less than its allowance times what leaving saves.
    proposals: Ints1  # the cluster that the point would move to, or STAY
    ratios: Singles1  # the cost of joining the best other cluster, divided by that saving; infinite if there is none


@inline
def _spherical_cost(cost: float, weight: float) -> float:
    """Convert a cluster's cost around its mean to its cost around its center of length 1."""
    return 2 * cost / (1 + math.sqrt(maximum(1 - cost / weight, 0.0))) if weight > 0 else 0.0


@inline
def may_leave(clusters: Clusters, j: int, w: float) -> bool:
    """Return whether a point of weight w may leave cluster j."""
    return w > 0 and clusters.counts[j] > 1 and leaves_enough_weight(clusters.weights[j], w)


@inline
def joining_cost(clusters: Clusters, j: int, w: float, distance: float) -> float:
    """Return how much the cost rises if a point joins cluster j. With a negative weight w, the point leaves instead.

    `distance` is the squared distance from the point to the cluster's mean.
    """
    cost, weight = clusters.costs[j], clusters.weights[j]
    rise = w * distance * move_factor(weight, w)
    if clusters.is_spherical:
        return _spherical_cost(cost + rise, weight + w) - _spherical_cost(cost, weight)
    return rise


@inline
def try_move(
    clusters: Clusters, i: int, w: float, target: int, to_own: float, to_target: float, allowance: float
) -> bool:
    """Move point i to the cluster `target` if its allowance still permits that. Return whether it has moved.

    This updates `clusters`. The caller must update the means.
    """
    own = clusters.labels[i]
    added = joining_cost(clusters, target, w, to_target)
    saved = -joining_cost(clusters, own, -w, to_own)
    if not is_clear_gain(added, allowance, saved, BEST_TOLERANCE):
        return False
    for j, change, distance in ((np.int64(own), -w, to_own), (np.int64(target), w, to_target)):
        weight = clusters.weights[j]
        clusters.costs[j] = maximum(clusters.costs[j] + change * distance * move_factor(weight, change), 0.0)
        clusters.weights[j] = weight + change
        clusters.counts[j] += 1 if change > 0 else -1
    clusters.labels[i] = target
    return True


class VectorPartition(ABC):
    """A partition of points of many dimensions into k clusters, which sweeps of single-point moves improve.

    A sweep goes in batches. In each, all threads propose moves, and then one thread applies those that still gain. The
    batches do not depend on the number of threads, and so the result does not either.
    """

    def __init__(self, data: LocalPoints, k: int, threads: int) -> None:
        self.data = data
        self.k = k
        self.threads = threads
        self.clusters = Clusters(
            labels=np.zeros(data.n, np.int32),
            weights=np.zeros(k),
            costs=np.zeros(k),
            counts=np.zeros(k, np.int64),
            is_spherical=data.is_spherical,
        )
        self.order = np.arange(data.n, dtype=np.int32)  # in which a sweep visits the points
        self.farthest = np.zeros(k)  # roughly the largest squared distance in each cluster at the last `relabel`
        self.pairs = 0  # the pairs measured since the last stage

    @abstractmethod
    def start_at(self, centers: np.ndarray) -> None:
        """Assign each point to its nearest center, or to one that is nearly as near, and get ready for sweeps."""

    @abstractmethod
    def _recount(self) -> None:
        """Compute the means, the costs and `farthest` from the labels."""

    @abstractmethod
    def means(self) -> np.ndarray:
        """Return the clusters' means as a new k x d array."""

    @abstractmethod
    def prepare_sweeps(self, margin: float) -> None:
        """Get ready for the next few sweeps, in which no move with a ratio above 1 + margin will matter."""

    @abstractmethod
    def _propose(self, start: int, stop: int, sweep: Sweep) -> int:
        """Fill in the sweep's proposals and ratios for these positions. Return the number of pairs measured."""

    @abstractmethod
    def _apply(self, start: int, stop: int, sweep: Sweep) -> int:
        """Apply those proposals at these positions that are still allowed. Return the number of points moved."""

    @abstractmethod
    def _point_work(self) -> float:
        """Return roughly how many arithmetic operations `_propose` needs for one point."""

    @abstractmethod
    def projections(self, random: np.random.Generator) -> np.ndarray:
        """Return each point's position along a long axis of its cluster, measured from the cluster's mean."""

    @abstractmethod
    def center_distances(self) -> Iterator[np.ndarray]:
        """Yield the approximate k x k squared distances between the means, a few rows at a time."""

    def is_precise(self) -> bool:
        """Return whether the rounding errors of the distances are small compared with the present cost."""
        return True

    def relabel(self, labels: np.ndarray) -> None:
        """Replace the labels, and compute all the statistics from them."""
        clusters = self.clusters
        weights = self.data.weights_at()
        clusters.labels[:] = labels
        clusters.weights[:] = np.bincount(labels, weights, self.k)
        clusters.counts[:] = np.bincount(labels[weights > 0], None, self.k)
        self._recount()

    def costs_around_centers(self, costs: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Convert costs around means to costs around centers. The two differ only under the cosine metric."""
        return 2 * costs / (1 + mean_lengths(costs, weights)) if self.clusters.is_spherical else costs

    @property
    def sse(self) -> float:
        """The total cost of the partition."""
        return float(self.costs_around_centers(self.clusters.costs, self.clusters.weights).sum())

    def sweep(self, allowances: np.ndarray) -> tuple[int, np.ndarray]:
        """Give every point one chance to move. Return the number of points moved, and the ratios of all points."""
        n = self.data.n
        work = self._point_work()
        sweep = Sweep(self.order, allowances, np.empty(n, np.int32), np.empty(n, np.float32))
        batch_size = max(1, min(-(-n // _LEAST_BATCHES), int(_MOST_BATCH_WORK / work)))
        moves = 0
        for first in range(0, n, batch_size):
            count = min(batch_size, n - first)
            self.pairs += sum(run_blocks(self._propose_in_batch, count, work, self.threads, first, sweep))
            moves += self._apply(first, first + count, sweep)
        return moves, sweep.ratios

    def _propose_in_batch(self, start: int, stop: int, first: int, sweep: Sweep) -> int:
        return self._propose(first + start, first + stop, sweep)


def mean_lengths(costs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the length of each cluster's mean, given that all its points have length 1."""
    return np.sqrt(np.maximum(1 - costs / np.maximum(weights, math.ulp(0)), 0))
