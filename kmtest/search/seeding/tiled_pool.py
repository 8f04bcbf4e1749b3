"""The pool from which k-means++ picks its centers, stored in tiles of float64.

The arithmetic in this file defines the centers to the last bit, and `screened_pool.py` reproduces it. The tiles are
twice as wide as those of `engines/support/tiles.py`. Their width sets the order of the sums, so it must not change.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kmtest.engines.support.tiles import as_tiles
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

WIDE_TILE = 16  # the number of points in a tile of the pool
# Sorting the points gives tiles with small bounding boxes. That pays only with many centers in few dimensions.
_LEAST_SORTED_K = 64
_MOST_SORTED_DIM = 8


class PoolArrays(NamedTuple):
    """The pool's points in tiles. A center is measured against a tile only if it is within reach of the tile's box."""

    tiles: Floats3
    weights: Floats3
    nearest: Floats3  # each point's squared distance to the nearest center so far
    lows: Floats3  # the lower corners of the tiles' bounding boxes, themselves stored in tiles
    highs: Floats3  # the upper corners
    reaches: Floats3  # the largest `nearest` in each tile
    costs: Floats1  # the cost of each tile


class Tries(NamedTuple):
    """The working memory for choosing one center."""

    running: Floats1  # the running sum of the tiles' costs
    points: Floats2  # the points that are tried
    gains: Floats1  # how much each of them would lower the pool's cost


class TiledPool:
    """A pool that measures every try against all the tiles within its reach. `costs` holds the cost of each tile."""

    def __init__(self, points: np.ndarray, weights: np.ndarray, nearest: np.ndarray, k: int) -> None:
        if k >= _LEAST_SORTED_K and points.shape[1] <= _MOST_SORTED_DIM:
            order = midpoint_forest(readonly(points), WIDE_TILE, 1, 1).order
            points, weights, nearest = points[order], weights[order], nearest[order]
        tiles, weights, nearest = as_wide_tiles(points), as_wide_tiles(weights), as_wide_tiles(nearest)
        self.costs = (weights * nearest).sum(axis=(1, 2))
        lows, highs = as_wide_tiles(tiles.min(axis=2)), as_wide_tiles(tiles.max(axis=2))
        self.pool = PoolArrays(tiles, weights, nearest, lows, highs, as_wide_tiles(nearest.max(axis=2)), self.costs)

    def add_centers(self, draws: np.ndarray, floor: float, centers: np.ndarray) -> int:
        """Write one new center to `centers` for each row of `draws`, and return the number of centers written.

        A row of `draws` has a random number in [0, 1) for each try. This stops early if the cost falls to `floor`.
        """
        tries = draws.shape[1]
        scratch = Tries(np.empty(len(self.costs)), np.empty((tries, centers.shape[1])), np.empty(tries))
        return add_centers(self.pool, scratch, draws, floor, centers)


def as_wide_tiles(values: np.ndarray) -> np.ndarray:
    """Return rows, or single values, as an array of shape (tiles, columns, WIDE_TILE), padded with zeros."""
    return as_tiles(np.asarray(values, np.float64).reshape(len(values), -1), 0.0, WIDE_TILE)


@inline
def wide_tile_distances(tiles: Any, tile: int, dim: int, centers: Any, j: int) -> Any:
    """Return the squared distances from a tile's points to center j. Both arrays are `flat`.

    This is `fused_tile_distances` for wide tiles. They cannot be one function, as a vector's width must be a constant.
    """
    total = splat(0.0, WIDE_TILE)
    for axis in range(dim):
        step = load(tiles, (tile * dim + axis) * WIDE_TILE, WIDE_TILE) - centers[j * dim + axis]
        total = fma(step, step, total)
    return total


@inline
def accumulate_costs(costs: np.ndarray, running: np.ndarray) -> float:
    """Fill `running` with the running sum of the tiles' costs, and return the total."""
    total = 0.0
    for tile in range(len(running)):
        total += costs[tile]
        running[tile] = total
    return total


@inline
def draw_point(running: np.ndarray, weights: Any, nearest: Any, share: float) -> tuple[int, int]:
    """Return the tile and the lane at which the running cost reaches `share` of the total. `share` is above 0."""
    mark = max(share * running[-1], 5e-324)
    tile, high = 0, len(running) - 1
    while tile < high:
        middle = (tile + high) // 2
        if running[middle] < mark:
            tile = middle + 1
        else:
            high = middle
    left = mark - (running[tile - 1] if tile else 0.0)
    chosen = 0
    for lane in range(WIDE_TILE):
        cost = weights[tile * WIDE_TILE + lane] * nearest[tile * WIDE_TILE + lane]
        if cost > 0 and left > 0:
            chosen = lane
            left -= cost
    return tile, chosen


@inline
def _tiles_in_reach(pool: PoolArrays, first: int, dim: int, centers: Any, j: int) -> int:
    """Return a bit for each of the WIDE_TILE tiles from `first` on. It is set if center j may take a point of it."""
    to_boxes = splat(0.0, WIDE_TILE)
    for axis in range(dim):
        at = first * dim + axis * WIDE_TILE
        coordinate = centers[j * dim + axis]
        lows, highs = load(flat(pool.lows), at, WIDE_TILE), load(flat(pool.highs), at, WIDE_TILE)
        step = maximum(maximum(lows - coordinate, coordinate - highs), 0.0)
        to_boxes = fma(step, step, to_boxes)
    return bits(to_boxes < load(flat(pool.reaches), first, WIDE_TILE))


@inline
def _gain_in_tiles(pool: PoolArrays, first: int, dim: int, centers: Any, j: int, keep: bool) -> float:
    """Return how much center j lowers the cost of the WIDE_TILE tiles from `first` on.

    If `keep` is true, the center has been chosen, and these tiles are updated.
    """
    gain = splat(0.0, WIDE_TILE)
    in_reach = _tiles_in_reach(pool, first, dim, centers, j)
    while in_reach:
        tile = first + lowest_bit(in_reach)
        in_reach &= in_reach - 1
        before = load(flat(pool.nearest), tile * WIDE_TILE, WIDE_TILE)
        weights = load(flat(pool.weights), tile * WIDE_TILE, WIDE_TILE)
        after = minimum(before, wide_tile_distances(flat(pool.tiles), tile, dim, centers, j))
        gain = fma(before - after, weights, gain)
        if keep:
            store(flat(pool.nearest), tile * WIDE_TILE, after)
            flat(pool.reaches)[tile] = greatest_lane(after)
            pool.costs[tile] = lane_sum(after * weights)
    return lane_sum(gain)


@kernel
def add_centers(pool: PoolArrays, scratch: Tries, draws: Floats2, floor: float, centers: Floats2) -> int:
    """Do the work of `TiledPool.add_centers`."""
    count, tries = draws.shape
    dim = centers.shape[1]
    running, tried, gains = scratch.running, flat(scratch.points), scratch.gains
    for added in range(count):
        if accumulate_costs(pool.costs, running) <= floor:
            return added
        for attempt in range(tries):
            tile, lane = draw_point(running, flat(pool.weights), flat(pool.nearest), 1 - draws[added, attempt])
            gains[attempt] = 0.0
            for axis in range(dim):
                tried[attempt * dim + axis] = pool.tiles[tile, axis, lane]
        for first in range(0, len(running), WIDE_TILE):
            for attempt in range(tries):
                gains[attempt] += _gain_in_tiles(pool, first, dim, tried, attempt, False)
        best = 0
        for attempt in range(tries):
            if gains[attempt] > gains[best]:
                best = attempt
        for first in range(0, len(running), WIDE_TILE):
            _gain_in_tiles(pool, first, dim, tried, best, True)
        for axis in range(dim):
            centers[added, axis] = tried[best * dim + axis]
    return count
