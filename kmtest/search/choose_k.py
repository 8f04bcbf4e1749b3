"""Help in choosing k: the mean silhouette of Rousseeuw's "Silhouettes", on one sample for all k."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from kmtest.data.generators.random_stream import Stream
from kmtest.data.local_points import LocalPoints
from kmtest.engines.support.pairwise import distances_to

MOST_SAMPLED = 2000  # all their distances take 32 MB
_LEAST_SAMPLED = 100  # or the score would be noise
_VALUES_AT_ONCE = 2**22
_MOST_WORK = 2e9  # pairs times dimensions


class Silhouette:
    """Scores centers from -1 to 1. Whole weights count as repeated rows."""

    def __init__(self, data: LocalPoints, stream: Stream, threads: int) -> None:
        most = min(MOST_SAMPLED, max(_LEAST_SAMPLED, math.isqrt(int(_MOST_WORK / data.values_in_a_row()))))
        self.is_sampled = data.n_weighted > most
        if not self.is_sampled:
            chosen = data.with_weight()
            weights = data.weights_at(chosen)
        elif data.weights is None:
            chosen, weights = np.sort(stream.spawn().choice(data.n, most, replace=False)), np.ones(most)
        else:
            drawn = stream.spawn().choice(data.n, most, p=data.chances())
            chosen, weights = np.unique(drawn, return_counts=True)
        self.size, self._threads = len(chosen), threads
        self._points, self._weights = data.without_gaps().some(chosen), weights.astype(np.float64)
        # A point is not its own neighbour, though its repeats are.
        self._own_weight = 1.0 if (weights % 1 == 0).all() else self._weights
        pieces = np.array_split(np.arange(self.size), min(self.size, 1 + self.size * data.dim // _VALUES_AT_ONCE))
        squares = np.hstack([distances_to(self._points, self._points.take(piece), threads) for piece in pieces])
        self._weighted_distances = np.sqrt(squares) * weights[:, None]

    def score(self, centers: np.ndarray) -> float | None:
        """None if the points fall into fewer than two clusters."""
        nearest = distances_to(self._points, centers, self._threads).argmin(axis=1)
        used, labels = np.unique(nearest, return_inverse=True)
        if len(used) < 2:
            return None
        sums = np.array([self._weighted_distances[labels == label].sum(axis=0) for label in range(len(used))])
        totals, own = np.bincount(labels, self._weights), (labels, np.arange(self.size))
        company = totals[labels] - self._own_weight
        within = sums[own] / np.where(company > 0, company, 1)
        sums[own] = np.inf
        beside = (sums / totals[:, None]).min(axis=0)
        larger = np.maximum(within, beside)
        scores = np.divide(beside - within, larger, out=np.zeros(self.size), where=(company > 0) & (larger > 0))
        return float(np.average(scores, weights=self._weights))


def suggest(scores: Sequence[float | None]) -> int:
    """The place of the highest score; of equals, the first."""
    return int(np.argmax([-math.inf if score is None else score for score in scores]))
