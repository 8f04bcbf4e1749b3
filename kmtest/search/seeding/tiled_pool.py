"""The points from which k-means++ picks, in pages of float64. What is done here defines its centers to the bit."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kmtest.runtime.kernels import inline, kernel, readonly
from kmtest.runtime.signatures import Floats1, Floats2, Floats3
from kmtest.runtime.simd import (
    bits,
    flat,
    fma,
    greatest_lane,
    lane_sum,
    load,
    lowest_bit,
    maximum,
    minimum,
    splat,
    store,
)
from kmtest.tree.box_tree import midpoint_forest

TILE = 16  # points that are stored together, axis by axis
_LEAST_SORTED_K, _MOST_SORTED_DIM = 64, 8  # where compact pages repay the sorting


class Pool(NamedTuple):
    """Points in pages. A center is measured against a page only if it is within reach of the page's box."""

    pages: Floats3
    weights: Floats3
    nearest: Floats3  # squared distances to the centers so far
    lows: Floats3  # the pages' boxes, themselves in pages
    highs: Floats3
    reaches: Floats3  # each page's greatest `nearest`
    costs: Floats1  # of each page


class _Tries(NamedTuple):
    """Scratch for choosing one center."""

    running: Floats1  # the pool's cost up to each page
    points: Floats2
    gains: Floats1


class TiledPool:
    def __init__(self, points: np.ndarray, weights: np.ndarray, nearest: np.ndarray, k: int) -> None:
        if k >= _LEAST_SORTED_K and points.shape[1] <= _MOST_SORTED_DIM:
            order = midpoint_forest(readonly(points), TILE, 1, 1).order
            points, weights, nearest = points[order], weights[order], nearest[order]
        pages, weights, nearest = paged(points), paged(weights), paged(nearest)
        self.costs = (weights * nearest).sum(axis=(1, 2))
        boxes = paged(pages.min(axis=2)), paged(pages.max(axis=2))
        self.pool = Pool(pages, weights, nearest, *boxes, paged(nearest.max(axis=2)), self.costs)

    def add_centers(self, draws: np.ndarray, floor: float, centers: np.ndarray) -> int:
        """Fill in a center for each row of draws, until the pool's cost is down to `floor`. Returns how many."""
        tries = draws.shape[1]
        scratch = _Tries(np.empty(len(self.costs)), np.empty((tries, centers.shape[1])), np.empty(tries))
        return _add_centers(self.pool, scratch, draws, floor, centers)


def paged(values: np.ndarray) -> np.ndarray:
    """pages x columns x TILE, padded with zeros."""
    rows = values.reshape(len(values), -1)
    padded = np.concatenate([rows, np.zeros((-len(rows) % TILE, rows.shape[1]))])
    return np.ascontiguousarray(padded.reshape(-1, TILE, rows.shape[1]).transpose(0, 2, 1))


@inline
def tile_distances(pages: Any, page: int, dim: int, centers: Any, j: int) -> Any:
    total = splat(0.0, TILE)
    for axis in range(dim):
        step = load(pages, (page * dim + axis) * TILE, TILE) - centers[j * dim + axis]
        total = fma(step, step, total)
    return total


@inline
def add_up(costs: np.ndarray, running: np.ndarray) -> float:
    total = 0.0
    for page in range(len(running)):
        total += costs[page]
        running[page] = total
    return total


@inline
def draw_point(running: np.ndarray, weights: Any, nearest: Any, share: float) -> tuple[int, int]:
    """The page and lane at which the running cost reaches a share, above 0, of the whole."""
    mark, page, high = max(share * running[-1], 5e-324), 0, len(running) - 1
    while page < high:
        middle = (page + high) // 2
        page, high = (middle + 1, high) if running[middle] < mark else (page, middle)
    left, chosen = mark - (running[page - 1] if page else 0.0), 0
    for lane in range(TILE):
        cost = weights[page * TILE + lane] * nearest[page * TILE + lane]
        if cost > 0 and left > 0:
            chosen, left = lane, left - cost
    return page, chosen


@inline
def _pages_in_reach(pool: Pool, first: int, dim: int, centers: Any, j: int) -> int:
    """A bit for each of the TILE pages from `first` on, set if center j may be the nearest to a point of it."""
    total = splat(0.0, TILE)
    for axis in range(dim):
        at, c = first * dim + axis * TILE, centers[j * dim + axis]
        gap = maximum(maximum(load(flat(pool.lows), at, TILE) - c, c - load(flat(pool.highs), at, TILE)), 0.0)
        total = fma(gap, gap, total)
    return bits(total < load(flat(pool.reaches), first, TILE))


@inline
def _gain(pool: Pool, first: int, dim: int, centers: Any, j: int, keep: bool) -> float:
    """What center j takes off the cost of TILE pages. With `keep`, it is added."""
    gain, within = splat(0.0, TILE), _pages_in_reach(pool, first, dim, centers, j)
    while within:
        page, within = first + lowest_bit(within), within & (within - 1)
        before, weights = load(flat(pool.nearest), page * TILE, TILE), load(flat(pool.weights), page * TILE, TILE)
        after = minimum(before, tile_distances(flat(pool.pages), page, dim, centers, j))
        gain = fma(before - after, weights, gain)
        if keep:
            store(flat(pool.nearest), page * TILE, after)
            flat(pool.reaches)[page], pool.costs[page] = greatest_lane(after), lane_sum(after * weights)
    return lane_sum(gain)


@kernel
def _add_centers(pool: Pool, scratch: _Tries, draws: Floats2, floor: float, centers: Floats2) -> int:
    (count, tries), dim = draws.shape, centers.shape[1]
    running, tried, gains = scratch.running, flat(scratch.points), scratch.gains
    for added in range(count):
        if add_up(pool.costs, running) <= floor:
            return added
        for attempt in range(tries):
            page, lane = draw_point(running, flat(pool.weights), flat(pool.nearest), 1 - draws[added, attempt])
            gains[attempt] = 0.0
            for axis in range(dim):
                tried[attempt * dim + axis] = pool.pages[page, axis, lane]
        for first in range(0, len(running), TILE):
            for attempt in range(tries):
                gains[attempt] += _gain(pool, first, dim, tried, attempt, False)
        best = 0
        for attempt in range(tries):
            best = attempt if gains[attempt] > gains[best] else best
        for first in range(0, len(running), TILE):
            _gain(pool, first, dim, tried, best, True)
        for axis in range(dim):
            centers[added, axis] = tried[best * dim + axis]
    return count
