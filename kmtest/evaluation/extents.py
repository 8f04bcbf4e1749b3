"""Measures each cluster's share and radius, which a model keeps."""

from __future__ import annotations

import numpy as np

from kmtest.data.cluster_extents import SHARE_WITHIN, ClusterExtents
from kmtest.data.limits import LARGEST_VALUE
from kmtest.data.points import LocalPoints
from kmtest.engines.support.own_distances import own_distances

_ENOUGH_ROWS = 2000  # Larger clusters are thinned to about this many rows, of which 20 lie beyond the radius.
_LEAST_STEP = 4  # Thinning by less does not repay the copy.


def measure_extents(points: LocalPoints, centers: np.ndarray, labels: np.ndarray, threads: int) -> ClusterExtents:
    """Return the extents of the clusters. Every row with a cluster and a weight counts once."""
    k = len(centers)
    if points.n_weighted < points.n:
        labels = np.where(points.weights_at() > 0, labels, np.int32(-1))
    sizes = np.bincount(labels + 1, minlength=k + 1)[1:]
    step = points.n // (_ENOUGH_ROWS * k)
    if step >= _LEAST_STEP:
        is_small = sizes < _ENOUGH_ROWS * step // _LEAST_STEP
        is_taken = is_small[labels] if is_small.any() else np.zeros(points.n, bool)
        is_taken[points.scattered(points.n // step)] = True
        taken = np.flatnonzero(is_taken)
        points, labels = points.some(taken), labels[taken]

    squares = own_distances(points, centers, np.maximum(labels, 0), threads)
    counts = np.bincount(labels + 1, minlength=k + 1)
    ranks = np.ceil(SHARE_WITHIN * counts[1:]).astype(np.int64)
    by_distance = np.argsort(squares)
    in_order = by_distance[np.argsort(labels[by_distance].astype(np.int16 if k < 2**15 else np.int32), kind="stable")]
    radii = np.where(ranks > 0, np.sqrt(squares[in_order[np.cumsum(counts)[:-1] + ranks - 1]]), 0)
    shares = sizes / max(sizes.sum(), 1)
    # A new row is as likely to take any place among the old ones, so it exceeds the r-th of m with this chance.
    expected_far_share = float(shares @ (1 - ranks / (counts[1:] + 1)))
    return ClusterExtents(shares, np.minimum(radii, LARGEST_VALUE), expected_far_share)
