"""Greedy k-means++ for trimming. The plain one seeks outliers out, so here no point counts for more than the radius."""

from __future__ import annotations

import math

import numpy as np

from kmtest.data.points import LocalPoints
from kmtest.engines.support.pairwise import squared_distances
from kmtest.runtime.interrupts import check_interrupt

_LEAST_POOL, _POOL_PER_CENTER = 2048, 24
_CENTERS_PER_RADIUS = 8  # The radius is found again each time that the centers have grown by one in so many.
_MARGIN = 3  # A sample may have more outliers than their share, so this many standard deviations are added to it.


def even_pool(data: LocalPoints, k: int, random: np.random.Generator) -> np.ndarray:
    """Return the numbers of enough points to judge a new center by. They are drawn by weight, so all count alike."""
    size = max(_LEAST_POOL, _POOL_PER_CENTER * k)
    if data.weights is not None:
        return random.choice(data.n, size, p=data.chances())
    return np.arange(data.n) if data.n <= size else random.choice(data.n, size, replace=False)


def draw_by_cost(costs: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    running = np.cumsum(costs)
    return np.minimum(np.searchsorted(running, random.random(count) * running[-1], "right"), len(costs) - 1)


def capped_plus_plus(data: LocalPoints, k: int, share: float, random: np.random.Generator, threads: int) -> np.ndarray:
    """Return k centers for a search that leaves out this share of the weight."""
    pool = np.asfortranarray(data.take(even_pool(data, k, random)))
    left_out = share * len(pool)
    if len(pool) != data.n or data.is_weighted:
        left_out += _MARGIN * math.sqrt(left_out)
    rank = max(len(pool) - 1 - int(left_out), 0)
    tries = 2 + int(math.log(k))
    first = random.integers(len(pool), size=4 * tries)
    squares = squared_distances(pool[first], pool, threads)
    best = np.partition(squares, rank, axis=1)[:, : rank + 1].sum(axis=1).argmin()
    chosen, nearest = [first[best]], squares[best]
    next_radius_at = 1
    while len(chosen) < k:
        check_interrupt()
        if len(chosen) >= next_radius_at:
            nearest = np.minimum(nearest, np.partition(nearest, rank)[rank])
            next_radius_at += 1 + len(chosen) // _CENTERS_PER_RADIUS
        drawn = draw_by_cost(nearest, tries, random)
        squares = np.minimum(squared_distances(pool[drawn], pool, threads), nearest)
        best = squares.sum(axis=1).argmin()
        chosen.append(drawn[best])
        nearest = squares[best]
    return pool[chosen]
