"""Principal-axis buckets (Likas, Vlassis and Verbeek, "The global k-means clustering algorithm", section 3.2).

At first, all the points are in one bucket. The bucket with the largest SSE is then cut in two, through its mean and
across its first principal axis. This is repeated until there are enough buckets.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable

import numpy as np

from kmtest.data.dense import DensePoints, dense_copy
from kmtest.runtime.interrupts import check_interrupt
from kmtest.search.state import Search

# In more dimensions than this, a d x d covariance matrix costs more than finding the axis by power iteration.
_MOST_DIM_FOR_EIGH = 128
_POWER_STEPS = 30


def kd_buckets(search: Search, k: int) -> np.ndarray:
    """Return the means of k buckets as start centers. If there are fewer buckets, their means are repeated."""
    return np.resize(bucket_means(dense_copy(search.data), k), (k, search.data.dim))


def bucket_means(data: DensePoints, count: int, check: Callable[[], None] = check_interrupt) -> np.ndarray:
    """Return the means of `count` buckets. If fewer distinct points have weight, each of them is one bucket."""
    heap: list[tuple] = []  # the buckets that can be cut, with the largest SSE first
    uncuttable: list[np.ndarray] = []  # the means of buckets that hold only copies of one point
    serial = itertools.count()  # breaks ties in the heap, so that arrays are never compared

    def add(points: np.ndarray, weights: np.ndarray) -> None:
        check()
        offsets = points - points[0]
        if not offsets.any():
            uncuttable.append(points[0])
            return
        shift = np.einsum("i,ij->j", weights, offsets) / weights.sum()
        offsets -= shift
        sse = np.einsum("i,i", weights, np.einsum("ij,ij->i", offsets, offsets))
        heapq.heappush(heap, (-sse, next(serial), points[0] + shift, points, weights))

    add(*data.rows_with_weight())
    while heap and len(heap) + len(uncuttable) < count:
        mean, points, weights = heapq.heappop(heap)[2:]
        beyond = _beyond_cut(points - mean, weights)
        for side in (~beyond, beyond):
            add(points.compress(side, axis=0), weights[side])
    return np.array([bucket[2] for bucket in sorted(heap)] + uncuttable)


def _beyond_cut(offsets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return which points lie beyond the cut, given their offsets from the mean. Each side gets at least one point."""
    offsets /= max(offsets.max(), -offsets.min())
    axis = _principal_axis(offsets * np.sqrt(weights / weights.max())[:, None])
    beyond = np.einsum("ij,j->i", offsets, axis * np.sign(axis[np.argmax(np.abs(axis))])) > 0
    if beyond.all() or not beyond.any():  # Rounding has put the mean on the edge of the bucket.
        column = offsets[:, np.argmax(np.ptp(offsets, axis=0))]
        return column > column.min()
    return beyond


def _principal_axis(rows: np.ndarray) -> np.ndarray:
    """Return the direction in which these centered rows vary most. It need not have length 1."""
    if rows.shape[1] <= _MOST_DIM_FOR_EIGH:
        return np.linalg.eigh(rows.T @ rows)[1][:, -1]
    axis = rows[np.argmax(np.einsum("ij,ij->i", rows, rows))]
    for _ in range(_POWER_STEPS):
        check_interrupt()
        axis = np.einsum("i,ij->j", np.einsum("ij,j->i", rows, axis / (np.abs(axis).max() or 1)), rows)
    return axis
