"""Greedy k-means++ (Arthur and Vassilvitskii): each center is the best of a few points drawn by squared distance."""

from __future__ import annotations

import math

import numpy as np

from kmtest.data.dataset import Dataset
from kmtest.engines.distance import own_distances
from kmtest.search.state import Search


def kmeans_plus_plus(search: Search, k: int) -> np.ndarray:
    return plus_plus(search.data, k, search.stream.spawn(), search.threads)


def plus_plus(data: Dataset, k: int, random: np.random.Generator, threads: int = 1) -> np.ndarray:
    """k x d centers. Once every point with weight has a center on it, the rest repeat the first."""
    weights = np.ones(data.n) if data.weights is None else data.weights
    zeros = np.zeros(data.n, np.int32)
    chosen = [random.choice(data.n, p=weights / weights.sum())]
    nearest = own_distances(data.points, data.take(chosen), zeros, threads)
    while len(chosen) < k and (mass := nearest * weights).any():
        drawn = random.choice(data.n, 2 + int(math.log(k)), p=mass / mass.sum())
        options = [np.minimum(nearest, own_distances(data.points, data.take([i]), zeros, threads)) for i in drawn]
        best = int(np.argmin([(option * weights).sum() for option in options]))
        chosen.append(drawn[best])
        nearest = options[best]
    return data.take(chosen + chosen[:1] * (k - len(chosen)))
