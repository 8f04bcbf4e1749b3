"""The mean silhouette of Rousseeuw's "Silhouettes", by which a k is suggested.

Large data are scored on one sample for all values of k. If the sample has fewer than 8 points of a cluster, 8 are drawn
from that cluster and weighted by its size.
"""

from __future__ import annotations

import math

import numpy as np

from kmtest.assignment.fixed_centers import assign_points
from kmtest.data.extremes import with_workable_weights
from kmtest.data.generators.random_stream import Stream
from kmtest.data.points import LocalPoints, Points
from kmtest.engines import EngineSettings
from kmtest.engines.support.pairwise import distances_to, squared_distances
from kmtest.evaluation.context import EvaluationContext
from kmtest.search.events import Figures, Result
from kmtest.search.seeds import seeded_stream

MOST_SAMPLED = 2000  # The distances between so many points take 32 MB.
_LEAST_SAMPLED = 100  # With fewer, the score would be noise.
_LEAST_OF_A_CLUSTER = 8
_VALUES_AT_ONCE = 2**22
_MOST_WORK = 2e9  # In pairs times dimensions.


def silhouette(points: Points, result: Result, context: EvaluationContext) -> Figures:
    """Return a result's mean silhouette. After Ctrl-C it rests on the sample alone, so that nobody waits."""
    if not result.has_nearest_labels:
        return {"silhouette": silhouette_sample(context).score_labels(context.labels_of(result))}
    all_points = None if result.stop == "interrupted" else points
    return {"silhouette": silhouette_sample(context).score(result, all_points)}


def silhouette_sample(context: EvaluationContext) -> Silhouette:
    """Return the sample on which all the results of this context are scored."""
    if "silhouette" not in context.cache:
        context.cache["silhouette"] = Silhouette(context.excerpt, seeded_stream(context.seed), context.threads)
    return context.cache["silhouette"]


class Silhouette:
    """A sample of the points with all their distances, which scores centers from -1 to 1.

    Whole weights count as repeated rows.
    """

    def __init__(self, data: LocalPoints, stream: Stream, threads: int) -> None:
        data = with_workable_weights(data)[0]
        most = min(MOST_SAMPLED, max(_LEAST_SAMPLED, math.isqrt(int(_MOST_WORK / data.values_in_a_row()))))
        self.is_sampled = data.n_weighted > most
        if not self.is_sampled:
            chosen = data.with_weight()
            weights = data.weights_at(chosen)
        elif data.weights is None:
            chosen = np.sort(stream.spawn().choice(data.n, most, replace=False))
            weights = np.ones(most)
        else:
            drawn = stream.spawn().choice(data.n, most, p=data.chances())
            chosen, weights = np.unique(drawn, return_counts=True)
        self.size = len(chosen)
        self._chosen = chosen
        self._threads = threads
        self._points = data.imputed().some(chosen)
        self._weights = weights.astype(np.float64)
        # A point is not its own neighbour, though its repeats are.
        self._own_weights = np.ones(self.size) if (weights % 1 == 0).all() else self._weights
        pieces = np.array_split(np.arange(self.size), min(self.size, 1 + self.size * data.dim // _VALUES_AT_ONCE))
        squares = np.hstack([distances_to(self._points, self._points.take(piece), threads) for piece in pieces])
        self._distances = np.sqrt(squares)

    def score(self, result: Result, data: Points | None) -> float | None:
        """Return the mean silhouette, or None if the points fall into fewer than two clusters.

        `data` are all the points, if clusters that the sample misses may be drawn from them.
        """
        labels = distances_to(self._points, result.centers, self._threads).argmin(axis=1)
        missed = self._missed_clusters(result, labels)
        if data is None or data.n_weighted <= self.size or not len(missed):
            return _mean_silhouette(self._distances, labels, self._weights, self._own_weights)

        assignment = assign_points(data, result.centers.copy(), EngineSettings(threads=self._threads))
        cluster_weights = assignment.totals.weights * (self._weights.sum() / assignment.engine.data.total_weight)
        rows, shares, added_labels = assignment.engine.members(missed, _LEAST_OF_A_CLUSTER)
        added_weights = cluster_weights[added_labels] * (shares / np.bincount(added_labels, shares)[added_labels])
        across = np.sqrt(distances_to(self._points, rows, self._threads))
        among_added = np.sqrt(squared_distances(rows, rows, self._threads))
        return _mean_silhouette(
            np.block([[self._distances, across], [across.T, among_added]]),
            np.append(labels, added_labels),
            np.append(np.where(np.isin(labels, missed), 0, self._weights), added_weights),
            np.append(self._own_weights, added_weights),
        )

    def score_labels(self, labels: np.ndarray) -> float | None:
        """Return the mean silhouette, given the labels of all the points. Those with the label -1 do not count."""
        labels = labels[self._chosen]
        return _mean_silhouette(self._distances, labels, np.where(labels < 0, 0, self._weights), self._own_weights)

    def _missed_clusters(self, result: Result, labels: np.ndarray) -> np.ndarray:
        """Return the clusters that have too few points in the sample, as many as there is room for."""
        counts = np.bincount(labels, minlength=result.k)
        wanted = np.minimum(_LEAST_OF_A_CLUSTER, _LEAST_OF_A_CLUSTER if result.sizes is None else result.sizes)
        room = max(min(self.size, 4 * _VALUES_AT_ONCE // self._points.dim) // _LEAST_OF_A_CLUSTER, 1)
        missed = np.flatnonzero(counts < wanted)
        return missed[np.argsort(counts[missed], kind="stable")[:room]]


def _mean_silhouette(
    distances: np.ndarray, labels: np.ndarray, weights: np.ndarray, own_weights: np.ndarray
) -> float | None:
    """Return the weighted mean silhouette. `own_weights` is the part of each weight that is the point itself."""
    has_weight = weights > 0
    if not has_weight.all():
        distances = distances[has_weight][:, has_weight]
        labels, weights, own_weights = labels[has_weight], weights[has_weight], own_weights[has_weight]
    used, labels = np.unique(labels, return_inverse=True)
    if len(used) < 2:
        return None
    # sums[j, i] is the weighted sum of the distances from point i to the points of cluster j.
    sums = np.array([np.einsum("i,ij", weights[labels == j], distances[labels == j]) for j in range(len(used))])
    cluster_weights = np.bincount(labels, weights)
    own_cluster = labels, np.arange(len(labels))
    neighbours_weight = cluster_weights[labels] - own_weights
    within = sums[own_cluster] / np.where(neighbours_weight > 0, neighbours_weight, 1)
    sums[own_cluster] = np.inf
    to_next = (sums / cluster_weights[:, None]).min(axis=0)
    larger = np.maximum(within, to_next)
    is_defined = (neighbours_weight > 0) & (larger > 0)
    scores = np.divide(to_next - within, larger, out=np.zeros(len(labels)), where=is_defined)
    return float(np.average(scores, weights=weights))
