"""Greedy k-means++ (Arthur and Vassilvitskii): each center is the best of a few points drawn by squared distance.

Done as written, that is k log k passes over the data: far more than a tuned descent. So large data are represented by
a pool, drawn by squared distance and weighted to be unbiased. Once the pool's cost has fallen to a quarter, the data
are measured against the new centers and a new pool is drawn, so that a small, far cluster is found once it matters.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from kmtest.data.points import LocalPoints, weight_of
from kmtest.runtime.interrupts import check_interrupt
from kmtest.runtime.kernels import kernel
from kmtest.runtime.registry import load_code
from kmtest.runtime.signatures import Floats1, Longs1, ReadOnly
from kmtest.search.seeding.screened_pool import ScreenedPool, SeedingDistances, suits
from kmtest.search.seeding.tiled_pool import TILE, TiledPool
from kmtest.search.state import Search

MOST_TRIES = 30  # each has a bit of an int32
_LEAST_POOL, _POOL_PER_CENTER = 8192, 24  # so that each cluster has a few dozen points to judge a try by
_REDRAW_AT = 0.25  # of its cost: by then most of the pool lies where centers are no longer needed
_WORK_BETWEEN_INTERRUPTS = 200_000_000


def kmeans_plus_plus(search: Search, k: int) -> np.ndarray:
    assert isinstance(search.data, LocalPoints)
    data, random = search.data.imputed(), search.stream.spawn()
    return plus_plus(data, k, random, search.threads, lambda count: search.tell("seeding", count, k))


def plus_plus(
    data: LocalPoints,
    k: int,
    random: np.random.Generator,
    threads: int = 1,
    tell: Callable[[int], None] = lambda _: None,
    tries: int | None = None,
) -> np.ndarray:
    """k x d centers. Once every point with weight has a center on it, the rest repeat the first."""
    gauge: SeedingDistances = load_code(data.kind.gauge)(data, k, threads)
    centers = np.empty((k, data.dim))
    first = random.integers(data.n) if data.weights is None else random.choice(data.n, p=data.chances())
    centers[:] = data.take(first)
    pool_size, tries = max(_LEAST_POOL, _POOL_PER_CENTER * k), tries or 2 + int(math.log(k))
    whole = data.n <= 2 * pool_size
    nearest, measured, count = np.full(data.n, np.inf), 0, 1
    while count < k:
        new, measured = centers[measured:count], count
        total = gauge.lower(new, nearest)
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
        pool: ScreenedPool | TiledPool
        if suits(data, len(members)):
            pool = ScreenedPool(data, gauge, members, weights, nearest[members])
        else:
            pool = TiledPool(data.take(members), weights, nearest[members], k)
        floor = 0.0 if whole else _REDRAW_AT * float(pool.costs.sum())
        size = len(pool.costs) * TILE * data.dim
        while count < k:
            check_interrupt()
            tell(count)
            draws = random.random((min(k - count, 1 + _WORK_BETWEEN_INTERRUPTS // (size * tries)), tries))
            count += (added := pool.add_centers(draws, floor, centers[count:]))
            if added < len(draws):
                break
        if count == measured:  # what cost is left has underflowed
            break
    return centers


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
