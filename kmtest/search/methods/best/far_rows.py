"""Giving centers to rows that lie far from theirs.

Breathing splits a cluster at its mean, and so cuts its bulk in two even where a few far rows hold much of its cost.
Swap trials do find such rows, but large data leave time for few trials.
"""

from __future__ import annotations

import numpy as np

from kmtest.data.points import LocalPoints
from kmtest.engines.support.distance import own_distances
from kmtest.search.methods.best.breathing import merge_cheapest, rough_descent
from kmtest.search.state import Search, Solution

FAR = 8  # a row is far if its squared distance is this many times the mean, in its cluster or in all
_BOLDNESS = 3  # a descent mends part of what a merge costs, so a new cluster's gain counts this many times
_LEAST_GAIN = 0.001  # of a cluster's mean cost


def give_centers_to_far_rows(search: Search) -> None:
    """Improve the lowest solution for as long as some far rows need a center more than another cluster does."""
    while search.can_improve():
        before = search.lowest_found()
        centers = _centers_with_far_rows(search, before)
        if centers is None:
            return
        search.tell("moved", centers, None, None)
        current = search.evaluate(centers)
        search.record("breath", current)
        if rough_descent(search, current).sse >= before.sse * (1 - _LEAST_GAIN / search.k):
            return


def _centers_with_far_rows(search: Search, current: Solution) -> np.ndarray | None:
    """Add a center for each cluster's far rows, and merge as many. Returns None if none of the new ones is left."""
    data, totals, labels = search.data, search.visit(current), search.engine.labels()
    assert isinstance(data, LocalPoints)
    distances = own_distances(data, current.centers, labels, search.threads)
    mean_distances = totals.costs / np.where(totals.weights > 0, totals.weights, 1)
    limits = FAR * np.minimum(mean_distances, totals.sse / data.total_weight)
    far = np.flatnonzero(distances > limits[labels])
    far = far[data.weights_at(far) > 0]
    if not len(far):
        return None

    # Each cluster's costliest far row is the new center. It weighs as many copies of itself as would gain
    # what the far rows of that cluster gain from it.
    far = far[np.argsort(-distances[far] * data.weights_at(far), kind="stable")]
    _, firsts, groups = np.unique(labels[far], return_index=True, return_inverse=True)
    seeds = data.take(far[firsts])
    savings = distances[far] - own_distances(data.some(far), seeds, groups.astype(np.int32), search.threads)
    gains = np.bincount(groups, data.weights_at(far) * np.maximum(savings, 0))
    seed_weights = _BOLDNESS * gains / distances[far[firsts]]

    centers = merge_cheapest(np.vstack([totals.means, seeds]), np.append(totals.weights, seed_weights), len(seeds))
    kept = {center.tobytes() for center in centers}
    return centers if any(seed.tobytes() in kept for seed in seeds) else None
