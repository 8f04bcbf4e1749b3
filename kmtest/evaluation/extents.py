"""Measures each cluster's share and radius, which a model keeps."""

from __future__ import annotations

import numpy as np

from kmtest.data.cluster_extents import SHARE_WITHIN, ClusterExtents
from kmtest.data.limits import LARGEST_VALUE
from kmtest.data.points import LocalPoints
from kmtest.engines.support.own_distances import own_distances
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats1, Ints1, Longs1, ReadOnly
from kmtest.runtime.simd import flat
from kmtest.tree.selection import value_of_rank

_ENOUGH_ROWS = 2000  # Larger clusters are thinned to about this many rows, of which 20 lie beyond the radius.
_LEAST_STEP = 4  # Thinning by less does not repay the copy.


@kernel
def _squares_of_rank(
    squares: Floats1, labels: ReadOnly[Ints1], ranks: Longs1, ends: Longs1, grouped: Floats1, found: Floats1
) -> None:
    """Find in each cluster the squared distance that has the cluster's rank, counted from 1.

    The squares are first copied into `grouped`, cluster by cluster, with those of the label -1 first. `ends` has the
    end of each group there, and is counted down to its start.
    """
    for i in range(len(squares)):
        ends[labels[i] + 1] -= 1
        grouped[ends[labels[i] + 1]] = squares[i]
    stop = len(squares)
    for j in range(len(ranks) - 1, -1, -1):
        start = ends[j + 1]
        if ranks[j] > 0:
            found[j] = value_of_rank(flat(grouped[start:]), stop - start, ranks[j] - 1)
        stop = start


def measure_extents(
    points: LocalPoints, centers: np.ndarray, labels: np.ndarray, threads: int, sizes: np.ndarray | None = None
) -> ClusterExtents:
    """Return the extents of the clusters. Every row with a cluster and a weight counts once.

    `sizes` may give the number of points with each label, which saves a copy of the labels.
    """
    k = len(centers)
    if points.n_weighted < points.n:
        labels = np.where(points.weights_at() > 0, labels, np.int32(-1))
        sizes = None  # They would include the rows of weight 0.
    if sizes is None:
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
    radii = np.zeros(k)
    _squares_of_rank(
        squares, labels.astype(np.int32, copy=False), ranks, np.cumsum(counts), np.empty(len(squares)), radii
    )
    radii = np.sqrt(radii)
    shares = sizes / max(sizes.sum(), 1)
    # A new row is as likely to take any place among the old ones, so it exceeds the r-th of m with this chance.
    expected_far_share = float(shares @ (1 - ranks / (counts[1:] + 1)))
    return ClusterExtents(shares, np.minimum(radii, LARGEST_VALUE), expected_far_share)
