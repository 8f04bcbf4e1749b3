"""Principal-axis buckets (Likas, Vlassis and Verbeek, "The global k-means clustering algorithm", section 3.2).

The bucket with the largest SSE is cut through its mean, across its first principal axis, until there are enough.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable

import numpy as np

from kmtest.data.dense import DensePoints, dense_copy
from kmtest.runtime.interrupts import check_interrupt
from kmtest.search.state import Search

_MOST_DIM_FOR_EIGH, _POWER_STEPS = 128, 30  # above it, a d x d matrix costs more than the steps


def kd_buckets(search: Search, k: int) -> np.ndarray:
    return np.resize(bucket_means(dense_copy(search.data), k), (k, search.data.dim))


def bucket_means(data: DensePoints, count: int, check: Callable[[], None] = check_interrupt) -> np.ndarray:
    """The means of `count` buckets, or of one for each distinct point with weight if those are fewer."""
    heap: list[tuple] = []
    whole: list[np.ndarray] = []  # the means of buckets that hold copies of one point
    serial = itertools.count()

    def add(points: np.ndarray, weights: np.ndarray) -> None:
        check()
        offsets = points - points[0]
        if not offsets.any():
            whole.append(points[0])
            return
        shift = np.einsum("i,ij->j", weights, offsets) / weights.sum()
        offsets -= shift
        sse = np.einsum("i,i", weights, np.einsum("ij,ij->i", offsets, offsets))
        heapq.heappush(heap, (-sse, next(serial), points[0] + shift, points, weights))

    add(*data.rows_with_weight())
    while heap and len(heap) + len(whole) < count:
        mean, points, weights = heapq.heappop(heap)[2:]
        beyond = _far_side(points - mean, weights)
        for side in (~beyond, beyond):
            add(points.compress(side, axis=0), weights[side])
    return np.array([bucket[2] for bucket in sorted(heap)] + whole)


def _far_side(offsets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Which points lie beyond the cut: some, and never all."""
    offsets /= max(offsets.max(), -offsets.min())
    axis = _principal_axis(offsets * np.sqrt(weights / weights.max())[:, None])
    beyond = np.einsum("ij,j->i", offsets, axis * np.sign(axis[np.argmax(np.abs(axis))])) > 0
    if beyond.all() or not beyond.any():  # the mean has been rounded to the bucket's edge
        column = offsets[:, np.argmax(np.ptp(offsets, axis=0))]
        return column > column.min()
    return beyond


def _principal_axis(rows: np.ndarray) -> np.ndarray:
    if rows.shape[1] <= _MOST_DIM_FOR_EIGH:
        return np.linalg.eigh(rows.T @ rows)[1][:, -1]
    axis = rows[np.argmax(np.einsum("ij,ij->i", rows, rows))]
    for _ in range(_POWER_STEPS):
        check_interrupt()
        axis = np.einsum("i,ij->j", np.einsum("ij,j->i", rows, axis / (np.abs(axis).max() or 1)), rows)
    return axis
