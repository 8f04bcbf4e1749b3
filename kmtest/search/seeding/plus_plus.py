"""Greedy k-means++ (Arthur and Vassilvitskii): each center is the best of a few tries, drawn by squared distance.

Done as written, that takes k log k passes over the data, which is far more than Lloyd's algorithm needs on a good
engine. So large data are represented by a pool, which is drawn by squared distance and weighted to be unbiased. Once
the pool's cost has fallen to a quarter, the data are measured against the new centers and a new pool is drawn. In that
way a small, far cluster is found as soon as it matters.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from kmtest.data.dense import dense_copy
from kmtest.data.point_kinds import SPARSE
from kmtest.data.points import LocalPoints, weight_of
from kmtest.runtime.clock import stopped_clock
from kmtest.runtime.interrupts import check_interrupt
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats1, Longs1, ReadOnly
from kmtest.search.seeding.screened_pool import ScreenedPool, SeedingDistances, is_worth_screening
from kmtest.search.seeding.tiled_pool import WIDE_TILE, TiledPool
from kmtest.search.state import Search

MOST_TRIES = 30  # The screened pool gives each try one bit of an int32.
# The pool is large enough to give each cluster a few dozen points by which a try can be judged.
_LEAST_POOL = 8192
_POOL_PER_CENTER = 24
# A new pool is drawn when the cost has fallen to this share. By then, most of the pool lies where no center is needed.
_REDRAW_AT = 0.25
_WORK_BETWEEN_INTERRUPTS = 200_000_000  # coordinates compared between two checks for Ctrl-C


def kmeans_plus_plus(search: Search, k: int) -> np.ndarray:
    """Return k start centers for a search. Missing values are filled in first."""
    assert isinstance(search.data, LocalPoints)
    data = search.data.imputed()
    random = search.stream.spawn()
    if search.rule.trimmed_share:
        with stopped_clock():
            from kmtest.search.seeding.capped_plus_plus import capped_plus_plus
        return capped_plus_plus(data, k, search.rule.trimmed_share, random, search.threads)
    return plus_plus(data, k, random, search.threads, lambda count: search.tell("seeding", count, k))


def plain_plus_plus(search: Search, k: int) -> np.ndarray:
    """Return k start centers as the paper draws them, for a baseline: with one try each, and without a pool."""
    assert isinstance(search.data, LocalPoints)
    data, random = search.data.imputed(), search.stream.spawn()
    distances = _seeding_distances(data, k, search.threads)
    centers = np.empty((k, data.dim))
    centers[:] = data.take(_first_point(data, random))
    nearest, drawn = np.full(data.n, np.inf), np.empty(1, np.int64)
    for count in range(1, k):
        check_interrupt()
        search.tell("seeding", count, k)
        total = distances.update_nearest(centers[count - 1 : count], nearest)
        if total == 0:
            break
        _draw_pool(nearest, data.kernel_weights, random.random(1) * total, drawn)
        centers[count] = data.take(drawn[0])
    return centers


def _first_point(data: LocalPoints, random: np.random.Generator) -> Any:
    return random.integers(data.n) if data.weights is None else random.choice(data.n, p=data.chances())


def plus_plus(
    data: LocalPoints,
    k: int,
    random: np.random.Generator,
    threads: int = 1,
    tell: Callable[[int], None] = lambda _: None,
    tries: int | None = None,
) -> np.ndarray:
    """Return k x d centers. Once every point that has weight has a center on it, the other centers repeat the first.

    `tell` is called now and then with the number of centers so far. `tries` is the number of points that are tried for
    each center; the default is 2 + log k.
    """
    distances = _seeding_distances(data, k, threads)
    centers = np.empty((k, data.dim))
    centers[:] = data.take(_first_point(data, random))
    tries = tries or 2 + int(math.log(k))
    pool_size = max(_LEAST_POOL, _POOL_PER_CENTER * k)
    uses_all_points = data.n <= 2 * pool_size
    nearest = np.full(data.n, np.inf)  # each point's squared distance to the nearest of centers[:measured]
    measured = 0
    count = 1  # the number of centers so far
    while count < k:
        total = distances.update_nearest(centers[measured:count], nearest)
        measured = count
        if total == 0:
            break
        if uses_all_points:
            members, weights = np.arange(data.n), data.weights_at()
        else:
            members = np.empty(pool_size, np.int64)
            marks = (np.arange(pool_size) + random.random(pool_size)) * (total / pool_size)
            _draw_pool(nearest, data.kernel_weights, marks, members)
            weights = nearest[members].min() / nearest[members]
        pool: ScreenedPool | TiledPool
        if is_worth_screening(data, len(members)):
            pool = ScreenedPool(data, distances, members, weights, nearest[members])
        else:
            pool = TiledPool(data.take(members), weights, nearest[members], k)
        floor = 0.0 if uses_all_points else _REDRAW_AT * float(pool.costs.sum())
        work_per_center = len(pool.costs) * WIDE_TILE * data.dim * tries
        while count < k:
            check_interrupt()
            tell(count)
            draws = random.random((min(k - count, 1 + _WORK_BETWEEN_INTERRUPTS // work_per_center), tries))
            added = pool.add_centers(draws, floor, centers[count:])
            count += added
            if added < len(draws):
                break
        if count == measured:  # The pool gave no center, because the cost that is left has underflowed to 0.
            break
    return centers


def _seeding_distances(data: LocalPoints, k: int, threads: int) -> SeedingDistances:
    """Return the seeding distances for this kind of points. Only the module that is needed is imported."""
    if data.kind is SPARSE:
        with stopped_clock():
            from kmtest.search.seeding.sparse_seeding_distances import SparseSeedingDistances
        return SparseSeedingDistances(data, threads)
    with stopped_clock():
        from kmtest.search.seeding.dense_seeding_distances import DenseSeedingDistances
    return DenseSeedingDistances(dense_copy(data), k, threads)


@kernel
def _draw_pool(nearest: Floats1, weights: ReadOnly[Floats1], marks: Floats1, members: Longs1) -> None:
    """Fill `members` with the points at which the running sum of the costs passes each of the rising `marks`."""
    running = 0.0
    drawn = 0
    last = 0  # the last point that has a cost
    for i in range(len(nearest)):
        cost = weight_of(weights, i) * nearest[i]
        if cost > 0:
            running += cost
            last = i
            while drawn < len(marks) and marks[drawn] < running:
                members[drawn] = i
                drawn += 1
    for rest in range(drawn, len(marks)):  # Rounding can leave the last marks beyond the total.
        members[rest] = last
