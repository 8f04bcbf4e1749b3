"""The slow, obvious oracle. It shares no code with kmtest. Points and centers are n x d and k x d arrays."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np


class Totals(NamedTuple):
    labels: np.ndarray
    weights: np.ndarray
    sums: np.ndarray
    means: np.ndarray  # an empty cluster has its center here
    costs: np.ndarray
    sse: float


class Descent(NamedTuple):
    centers: np.ndarray
    labels: np.ndarray
    sse: float
    stages: int
    history: list[float]  # the SSE of the start, and after each move


def rows(values) -> np.ndarray:
    """As float64 rows; a flat list is one column."""
    values = np.array(values, np.float64)
    return values.reshape(len(values), -1)


def squared_distances(points, centers) -> np.ndarray:
    """n x k, by the definition: squared differences added in axis order."""
    points, centers = rows(points), rows(centers)
    has_missing = np.isnan(points).any() or np.isnan(centers).any()  # a gap adds nothing
    total = np.zeros((len(centers), len(points)))
    for column, centers_column in zip(points.T.copy(), centers.T[:, :, None]):
        squares = (column - centers_column) ** 2
        total += np.fmax(squares, 0) if has_missing else squares
    return total.T


def nearest(points, centers) -> np.ndarray:
    """Each point's center: the lowest index on a tie."""
    return squared_distances(points, centers).argmin(axis=1)


def sse(points, centers, weights=None) -> float:
    least = squared_distances(points, centers).min(axis=1)
    return math.fsum((least * (1 if weights is None else np.asarray(weights))).tolist())


def totals(points, centers, weights=None) -> Totals:
    points, centers = rows(points), rows(centers)
    weights = np.ones(len(points)) if weights is None else np.asarray(weights, np.float64)
    distances = squared_distances(points, centers)
    labels = distances.argmin(axis=1)
    mass, costs, sums, means = np.zeros(len(centers)), np.zeros(len(centers)), np.zeros_like(centers), centers.copy()
    for j in np.unique(labels[weights > 0]):
        own = np.flatnonzero(labels == j)
        mass[j], costs[j] = math.fsum(weights[own].tolist()), math.fsum((weights[own] * distances[own, j]).tolist())
        sums[j] = list(map(math.fsum, (weights[own] * points[own].T).tolist()))
        means[j] = sums[j] / mass[j]
    return Totals(labels, mass, sums, means, costs, math.fsum(costs))


def means_of(points, labels, weights) -> np.ndarray:
    """Of the clusters that the labels make, to ordinary rounding; 0 for one without weight."""
    shares = (labels == np.arange(labels.max() + 1)[:, None]) * weights
    return shares @ points / shares.sum(axis=1, keepdims=True).clip(1e-300)


def _over_one_denominator(values) -> tuple[list[int], int]:
    ratios = [float(value).as_integer_ratio() for value in values]
    common = max(below for _, below in ratios)  # all are powers of two
    return [above * (common // below) for above, below in ratios], common


def exact_mean(points, weights) -> list[float]:
    """The weighted mean, rounded once."""
    weights, _ = _over_one_denominator(weights)
    columns = map(_over_one_denominator, rows(points).T)
    return [sum(w * x for w, x in zip(weights, column)) / (sum(weights) * below) for column, below in columns]


def farthest(points, centers, count, weights=None) -> np.ndarray:
    """Up to `count` points with weight that lie off their centers: the farthest first, then by number."""
    distances = squared_distances(points, centers).min(axis=1)
    eligible = [i for i, distance in enumerate(distances) if distance > 0 and (weights is None or weights[i] > 0)]
    return rows(points)[sorted(eligible, key=lambda i: -distances[i])[:count]]


def lloyd(points, centers, weights=None, empty_clusters="keep", max_stages=math.inf) -> Descent:
    """Move the centers to their means until that changes the cluster of no point with weight."""
    points, centers = rows(points), rows(centers)
    weights = np.ones(len(points)) if weights is None else np.asarray(weights, np.float64)
    now = totals(points, centers, weights)
    history = [now.sse]
    while len(history) <= max_stages:
        if empty_clusters == "drop":
            centers = centers[now.weights > 0]
            now = totals(points, centers, weights)
        moved = centers.copy()
        for j in np.flatnonzero(now.weights):
            moved[j] = exact_mean(points[now.labels == j], weights[now.labels == j])
        if empty_clusters == "relocate":
            empty = np.flatnonzero(now.weights == 0)
            for j, point in zip(empty, farthest(points, centers, len(empty), weights)):
                moved[j] = point
        centers, before, now = moved, now, totals(points, moved, weights)
        history.append(now.sse)
        can_relocate = empty_clusters == "relocate" and now.sse > 0 and not now.weights.all()
        if (now.labels == before.labels)[weights > 0].all() and not can_relocate:
            break
    if empty_clusters == "drop":
        centers = centers[now.weights > 0]
    return Descent(centers, nearest(points, centers), now.sse, len(history) - 1, history)


def means_by_cells(points, centers, weights) -> np.ndarray:
    """For points with gaps. A coordinate for which its cluster has no cell with weight stays."""
    labels, means = nearest(points, centers), rows(centers)
    for j, axis in np.ndindex(means.shape):
        there = (labels == j) & ~np.isnan(points[:, axis]) & (weights > 0)
        if there.any():
            (means[j, axis],) = exact_mean(points[there, axis], weights[there])
    return means
