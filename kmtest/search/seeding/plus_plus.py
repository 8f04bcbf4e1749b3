"""Greedy k-means++ (Arthur and Vassilvitskii): each center is the best of a few points drawn by squared distance.

Done as written, that is k log k passes over the data: far more than a tuned descent. So large data are represented by
a pool, drawn by squared distance and weighted to be unbiased. Once the pool's cost has fallen to a quarter, the data
are measured against the new centers and a new pool is drawn, so that a small, far cluster is found once it matters.
"""

from __future__ import annotations

import math

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.local_points import weight_of
from kmtest.runtime.interrupts import check_interrupt
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats1, Floats2, Longs1, ReadOnly
from kmtest.runtime.simd import (
    flat,
    minimum,
    splat,
    store,
)
from kmtest.runtime.threads import run_blocks
from kmtest.search.seeding.paged_pool import PAGE, Tries, add_centers, new_pool, page_distances, paged
from kmtest.search.seeding.screened_pool import ScreenedPool, suits
from kmtest.search.state import Search

_LEAST_POOL, _POOL_PER_CENTER = 8192, 24  # so that each cluster has a few dozen points to judge a try by
_REDRAW_AT = 0.25  # of its cost: by then most of the pool lies where centers are no longer needed
_WORK_BETWEEN_INTERRUPTS = 200_000_000


def kmeans_plus_plus(search: Search, k: int) -> np.ndarray:
    return plus_plus(search.dense, k, search.stream.spawn(), search.threads)


def plus_plus(data: DensePoints, k: int, random: np.random.Generator, threads: int = 1) -> np.ndarray:
    """k x d centers. Once every point with weight has a center on it, the rest repeat the first."""
    centers = np.empty((k, data.dim))
    first = random.integers(data.n) if data.weights is None else random.choice(data.n, p=data.chances())
    centers[:] = data.take(first)
    pool_size, tries = max(_LEAST_POOL, _POOL_PER_CENTER * k), 2 + int(math.log(k))
    whole = data.n <= 2 * pool_size
    nearest, measured, count = np.full(data.n, np.inf), 0, 1
    while count < k:
        new, measured = centers[measured:count], count
        total = sum(run_blocks(_approach, data.n, new.size / 4 + data.dim + 8, threads, data, new, nearest))
        if total == 0:
            break
        if whole:
            members, weights = np.arange(data.n), data.weights_at()
        else:
            members = np.empty(pool_size, np.int64)
            _draw_pool(
                nearest,
                data.kernel_weights,
                (np.arange(pool_size) + random.random(pool_size)) * (total / pool_size),
                members,
            )
            weights = nearest[members].min() / nearest[members]
        screen = ScreenedPool(data, members, weights, nearest[members], threads) if suits(data, len(members)) else None
        pool = screen.pool if screen else new_pool(data.take(members), weights, nearest[members], k)
        floor = 0.0 if whole else _REDRAW_AT * float(pool.costs.sum())
        scratch = Tries(np.empty(len(pool.costs)), np.empty((tries, data.dim)), np.empty(tries))
        size = len(pool.costs) * PAGE * data.dim
        while count < k:
            check_interrupt()
            draws = random.random((min(k - count, 1 + _WORK_BETWEEN_INTERRUPTS // (size * tries)), tries))
            if screen and screen.is_blunt:
                screen, pool = None, pool._replace(pages=paged(data.take(members)))
            if screen:
                added = screen.add_centers(scratch, draws, floor, centers[count:])
            else:
                added = add_centers(pool, scratch, draws, floor, centers[count:])
            count += added
            if added < len(draws):
                break
        if count == measured:  # what cost is left has underflowed
            break
    return centers


def _approach(start: int, stop: int, data: DensePoints, centers: np.ndarray, nearest: np.ndarray) -> float:
    """Lower `nearest` to the squared distances to these centers. Returns the block's cost."""
    scratch = np.zeros((data.dim + 1, PAGE))
    return _approach_pages(
        data.array[start:stop], data.kernel_weights[start:stop], centers, nearest[start:stop], scratch
    )


@kernel
def _approach_pages(
    points: ReadOnly[Floats2], weights: ReadOnly[Floats1], centers: Floats2, nearest: Floats1, scratch: Floats2
) -> float:
    (n, dim), source, page, out = points.shape, flat(points), flat(scratch), flat(nearest)
    cost = 0.0
    for first in range(0, n, PAGE):
        lanes = min(PAGE, n - first)
        for lane in range(lanes):
            for axis in range(dim):
                page[axis * PAGE + lane] = source[(first + lane) * dim + axis]
        least = splat(np.inf, PAGE)
        for j in range(len(centers)):
            least = minimum(least, page_distances(page, 0, dim, flat(centers), j))
        store(page, dim * PAGE, least)
        for lane in range(lanes):
            out[first + lane] = minimum(out[first + lane], page[dim * PAGE + lane])
            cost += weight_of(weights, first + lane) * out[first + lane]
    return cost


@kernel
def _draw_pool(nearest: Floats1, weights: ReadOnly[Floats1], marks: Floats1, members: Longs1) -> None:
    """The points at which the running cost passes each of the rising marks."""
    running, drawn, last = 0.0, 0, 0
    for i in range(len(nearest)):
        cost = weight_of(weights, i) * nearest[i]
        if cost > 0:
            running, last = running + cost, i
            while drawn < len(marks) and marks[drawn] < running:
                members[drawn], drawn = i, drawn + 1
    for rest in range(drawn, len(marks)):
        members[rest] = last
