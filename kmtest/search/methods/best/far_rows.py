"""Give their own centers to rows that lie far from every center.

Breathing splits a cluster at its mean. So it cuts the bulk of the cluster in two, even if a few far rows cause much of
the cost. Swap trials do find such rows, but on large data there is time for only a few trials.
"""

from __future__ import annotations

import math

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.points import LocalPoints
from kmtest.engines.one_pass import labels_by
from kmtest.engines.support.own_distances import own_distances, quick_own_distances
from kmtest.search.methods.best.breathing import converge_roughly, merge_clusters
from kmtest.search.state import Search, Solution

FAR = 8  # A row is far if its squared distance exceeds this many times the mean of its cluster, or of all rows.
_BOLDNESS = 3  # Lloyd moves win back part of the cost of a merger, so a new cluster's gain counts this many times.
_LEAST_GAIN = 0.001  # A round must gain this share of the mean cost of a cluster, or it is the last.
# Among very many clusters, some always have far rows. There a round must gain this share of the whole cost at effort 1.
_LEAST_GAIN_OF_MANY, _MANY_CENTERS = 0.0005, 2048


def give_centers_to_far_rows(search: Search, most_moves: float = math.inf) -> None:
    """Improve the lowest solution for as long as some far rows need a center more than another cluster does.

    Each change of the centers is followed by at least one Lloyd move, and by no more than `most_moves`.
    """
    manyness = min(search.k / _MANY_CENTERS, 1) ** 2
    least_gain = max(_LEAST_GAIN / search.k, _LEAST_GAIN_OF_MANY * manyness / search.settings.effort)
    while search.can_improve():
        before = search.lowest_found()
        centers = _centers_with_far_rows(search, before)
        if centers is None:
            return
        search.tell("moved", centers, None, None)
        current = search.evaluate(centers)
        search.record("breath", current)
        if converge_roughly(search, current, most_moves=most_moves).sse >= before.sse * (1 - least_gain):
            return


def _centers_with_far_rows(search: Search, current: Solution) -> np.ndarray | None:
    """Add a center for the far rows of each cluster, merge as many clusters, and return the centers that remain.

    Return None if there are no far rows, or if all the new centers were merged away.
    """
    totals = search.visit(current)
    labels = search.engine.labels()
    data = search.data
    assert isinstance(data, LocalPoints)
    distances = quick_own_distances(data, current.centers, np.maximum(labels, 0), search.threads)
    mean_distances = totals.costs / np.where(totals.weights > 0, totals.weights, 1)
    limits = FAR * np.minimum(mean_distances, totals.sse / data.total_weight)
    far = np.flatnonzero(distances > limits[labels])
    far = far[(data.weights_at(far) > 0) & (labels[far] >= 0)]
    if not len(far):
        return None

    # The costliest far row of each cluster becomes a new center. Its weight is chosen so that moving that weight to
    # the old center would cost as much as all the far rows of the cluster gain from the new one.
    far = far[np.argsort(-distances[far] * data.weights_at(far), kind="stable")]
    _, firsts, groups = np.unique(labels[far], return_index=True, return_inverse=True)
    new_centers = data.take(far[firsts])
    savings = distances[far] - own_distances(data.some(far), new_centers, groups.astype(np.int32), search.threads)
    gains = np.bincount(groups, data.weights_at(far) * np.maximum(savings, 0))
    new_weights = _BOLDNESS * gains / distances[far[firsts]]

    all_centers = np.vstack([totals.means, new_centers])
    centers = merge_clusters(search, all_centers, np.append(totals.weights, new_weights), len(new_centers))
    # A group of far rows that lay in two clusters got two new centers, which may have merged with each other.
    unchanged = {center.tobytes() for center in totals.means}
    changed = centers[[center.tobytes() not in unchanged for center in centers]]
    if not len(changed):
        return None
    return centers if labels_by(all_centers, DensePoints(changed), search.threads).max() >= search.k else None
