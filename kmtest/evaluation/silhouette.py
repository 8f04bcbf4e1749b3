"""Help in choosing k: the mean silhouette of Rousseeuw's "Silhouettes", on one sample for all k.

A cluster that the sample all but misses gets points of its own, which weigh what it does.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from kmtest.data.extremes import with_workable_weights
from kmtest.data.generators.random_stream import Stream
from kmtest.data.points import LocalPoints, Points
from kmtest.engines import AUTO, EngineSettings, make_engine
from kmtest.engines.support.pairwise import distances_to, squared_distances
from kmtest.search.events import Result

MOST_SAMPLED = 2000  # all their distances take 32 MB
_LEAST_SAMPLED = 100  # or the score would be noise
_LEAST_OF_A_CLUSTER = 8
_VALUES_AT_ONCE = 2**22
_MOST_WORK = 2e9  # pairs times dimensions


class Silhouette:
    """Scores centers from -1 to 1. Whole weights count as repeated rows."""

    def __init__(self, data: LocalPoints, stream: Stream, threads: int) -> None:
        data = with_workable_weights(data)[0]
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
        self._points, self._weights = data.imputed().some(chosen), weights.astype(np.float64)
        # A point is not its own neighbour, though its repeats are.
        self._own_weights = np.ones(self.size) if (weights % 1 == 0).all() else self._weights
        pieces = np.array_split(np.arange(self.size), min(self.size, 1 + self.size * data.dim // _VALUES_AT_ONCE))
        squares = np.hstack([distances_to(self._points, self._points.take(piece), threads) for piece in pieces])
        self._distances = np.sqrt(squares)

    def score(self, result: Result, data: Points | None) -> float | None:
        """None if the points fall into fewer than two clusters. `data` are all the points, if they can be had."""
        labels = distances_to(self._points, result.centers, self._threads).argmin(axis=1)
        weights, own_weights, distances = self._weights, self._own_weights, self._distances
        if data is not None and data.n_weighted > self.size and len(missed := self._missed(result, labels)):
            data = with_workable_weights(data)[0]
            engine = make_engine(AUTO.name, data, result.k, EngineSettings(threads=self._threads))
            due = engine.evaluate(result.centers.copy()).weights * (weights.sum() / data.total_weight)
            rows, shares, their_labels = engine.members(missed, _LEAST_OF_A_CLUSTER)
            added = due[their_labels] * (shares / np.bincount(their_labels, shares)[their_labels])
            across = np.sqrt(distances_to(self._points, rows, self._threads))
            distances = np.block(
                [[distances, across], [across.T, np.sqrt(squared_distances(rows, rows, self._threads))]]
            )
            weights = np.append(np.where(np.isin(labels, missed), 0, weights), added)
            labels, own_weights = np.append(labels, their_labels), np.append(own_weights, added)
        return _mean_silhouette(distances, labels, weights, own_weights)

    def _missed(self, result: Result, labels: np.ndarray) -> np.ndarray:
        """The clusters with too few points in the sample, as many as there is room for."""
        counts = np.bincount(labels, minlength=result.k)
        wanted = np.minimum(_LEAST_OF_A_CLUSTER, _LEAST_OF_A_CLUSTER if result.sizes is None else result.sizes)
        room = max(min(self.size, 4 * _VALUES_AT_ONCE // self._points.dim) // _LEAST_OF_A_CLUSTER, 1)
        missed = np.flatnonzero(counts < wanted)
        return missed[np.argsort(counts[missed], kind="stable")[:room]]


def _mean_silhouette(
    distances: np.ndarray, labels: np.ndarray, weights: np.ndarray, own_weights: np.ndarray
) -> float | None:
    if not (counted := weights > 0).all():
        distances = distances[counted][:, counted]
        labels, weights, own_weights = labels[counted], weights[counted], own_weights[counted]
    used, labels = np.unique(labels, return_inverse=True)
    if len(used) < 2:
        return None
    sums = np.array([np.einsum("i,ij", weights[labels == j], distances[labels == j]) for j in range(len(used))])
    totals, own = np.bincount(labels, weights), (labels, np.arange(len(labels)))
    company = totals[labels] - own_weights
    within = sums[own] / np.where(company > 0, company, 1)
    sums[own] = np.inf
    beside = (sums / totals[:, None]).min(axis=0)
    larger = np.maximum(within, beside)
    scores = np.divide(beside - within, larger, out=np.zeros(len(labels)), where=(company > 0) & (larger > 0))
    return float(np.average(scores, weights=weights))


def suggest(scores: Sequence[float | None]) -> int:
    """The place of the highest score; of equals, the first."""
    return int(np.argmax([-math.inf if score is None else score for score in scores]))
