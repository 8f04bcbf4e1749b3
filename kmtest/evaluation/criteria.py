"""Figures that follow from the clusters' means and sums of squares.

The indices are those of Calinski and Harabasz, "A Dendrite Method for Cluster Analysis", and of Davies and Bouldin, "A
Cluster Separation Measure". Whole weights count as repeated rows. Other weights are scaled to a mean of 1. A figure is
None where it is not defined, as for one cluster, and after Ctrl-C.
"""

from __future__ import annotations

import math

import numpy as np

from kmtest.data.points import LocalPoints, Points
from kmtest.engines.support.own_distances import own_distances
from kmtest.engines.support.pairwise import squared_distances
from kmtest.evaluation.context import EvaluationContext
from kmtest.evaluation.moments import Moments, local_moments, remote_moments
from kmtest.search.events import Figures, Result

_MOST_PAIRED_VALUES = 2e10  # Davies and Bouldin's index compares all pairs of clusters, which takes k² d work.
_PAIRS_AT_ONCE = 2**20


def _moments(points: Points, result: Result, context: EvaluationContext) -> Moments | None:
    """Return a result's moments, which are computed once for all the criteria."""
    if result.stop == "interrupted":
        return None
    if context.cache.get("centers of moments") is not result.centers:
        if isinstance(points, LocalPoints):
            moments = local_moments(points, result.centers, context.labels_of(result))
        else:
            moments = remote_moments(points, result.centers, context.threads)
        context.cache |= {"centers of moments": result.centers, "moments": moments}
    return context.cache["moments"]


def _row_count(moments: Moments, context: EvaluationContext) -> float:
    """Return the number of rows that the clustered points stand for."""
    points = context.points
    weights = context.excerpt.weights if points.is_weighted else None
    is_whole = weights is None or not (weights % 1).any()
    return float(moments.weights.sum()) * (1 if is_whole else points.n_weighted / points.total_weight)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def explained(points: Points, result: Result, context: EvaluationContext) -> Figures:
    """Return the share of the total sum of squares that lies between the clusters."""
    moments = _moments(points, result, context)
    if moments is None or not moments.between + moments.within:
        return {"explained": None}
    return {"explained": _finite(moments.between / (moments.between + moments.within))}


def calinski_harabasz(points: Points, result: Result, context: EvaluationContext) -> Figures:
    """Return the variance between clusters divided by that within them, each per degree of freedom."""
    moments = _moments(points, result, context)
    index = None
    if moments is not None:
        n, k = _row_count(moments, context), np.count_nonzero(moments.weights)
        if 1 < k < n and moments.within:
            index = _finite(moments.between / moments.within * (n - int(k)) / (int(k) - 1))
    return {"calinski_harabasz": index}


def bic(points: Points, result: Result, context: EvaluationContext) -> Figures:
    """Return -2 log L + p log n for spherical normal clusters with one variance, with each row in its own cluster."""
    moments = _moments(points, result, context)
    if moments is None:
        return {"bic": None}
    n, total = _row_count(moments, context), float(moments.weights.sum())
    variance = moments.within / total / moments.values_in_a_row
    if not variance:
        return {"bic": None}
    shares = moments.weights / total
    shares = shares[shares > 0]
    of_labels = n * float(shares @ np.log(shares))
    of_values = -n * moments.values_in_a_row / 2 * (math.log(2 * math.pi * variance) + 1)
    parameters = len(shares) * (points.dim + 1)  # k d coordinates, k - 1 shares and the variance
    return {"bic": _finite(-2 * (of_labels + of_values) + parameters * math.log(n))}


def davies_bouldin(points: Points, result: Result, context: EvaluationContext) -> Figures:
    """Return the mean, over clusters, of the greatest ratio of two clusters' spreads to the distance between them."""
    moments = _moments(points, result, context)
    if moments is None or result.k**2 * points.dim > _MOST_PAIRED_VALUES:
        return {"davies_bouldin": None}
    rows, labels, means = context.excerpt, context.excerpt_labels_of(result), moments.dense_means()
    distances = np.sqrt(own_distances(rows, means, np.maximum(labels, 0), context.threads))
    row_weights = rows.weights_at() / rows.total_weight
    weights = np.bincount(labels + 1, row_weights, result.k + 1)[1:]
    used = np.flatnonzero(weights)
    if len(used) < 2:
        return {"davies_bouldin": None}
    spreads = np.bincount(labels + 1, row_weights * distances, result.k + 1)[1:][used] / weights[used]
    means = means[used]
    worst = []
    for some in np.array_split(np.arange(len(used)), 1 + len(used) ** 2 // _PAIRS_AT_ONCE):
        apart = np.sqrt(squared_distances(means[some], means, context.threads))
        worst.append(((spreads[some, None] + spreads) / np.where(apart > 0, apart, np.inf)).max(axis=1))
    return {"davies_bouldin": _finite(float(np.concatenate(worst).mean()))}
