"""Computes the gains of candidate centers under given prices, their gradient, and their local maxima."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Floats1, Floats2, Floats3
from kmtest.runtime.simd import (
    bits,
    flat,
    greatest_lane,
    lane_sum,
    load,
    lowest_bit,
    maximum,
    minimum,
    splat,
    store,
    where,
)
from kmtest.runtime.threads import run_tasks

TILE = 16
_WORK_IN_A_TASK = 150_000


class _Tiles(NamedTuple):
    """The points in tiles of near ones, axis by axis. The tiles' boxes are in tiles too."""

    points: Floats3
    weights: Floats1
    prices: Floats1  # Each price plus its smoothing width.
    widths: Floats1
    sharpness: Floats1  # One over twice the width.
    lows: Floats3
    highs: Floats3
    reaches: Floats1  # Each tile's highest entry of `prices`.


@inline
def _tiles_in_reach(tiles: _Tiles, group: int, center: Any, dim: int) -> int:
    squares = splat(0.0, TILE)
    for axis in range(dim):
        at = (group * dim + axis) * TILE
        low, high = load(flat(tiles.lows), at, TILE) - center[axis], load(flat(tiles.highs), at, TILE) - center[axis]
        apart = maximum(maximum(low, high * -1.0), splat(0.0, TILE))
        squares = squares + apart * apart
    return bits(squares < load(flat(tiles.reaches), group * TILE, TILE))


@inline
def _margins(tiles: _Tiles, tile: int, center: Any, dim: int) -> Any:
    """Return by how much each price of a tile exceeds the squared distance, or 0."""
    margins = load(flat(tiles.prices), tile * TILE, TILE)
    for axis in range(dim):
        apart = load(flat(tiles.points), (tile * dim + axis) * TILE, TILE) - center[axis]
        margins = margins - apart * apart
    return maximum(margins, splat(0.0, TILE))


@inline
def _slopes(tiles: _Tiles, tile: int, margins: Any) -> Any:
    """Return the slope of each smoothed hinge of a tile, from 0 to 1."""
    return minimum(margins * load(flat(tiles.sharpness), tile * TILE, TILE), splat(1.0, TILE))


@kernel
def _smooth_gains(tiles: _Tiles, centers: Floats2, gains: Floats1) -> None:
    """The hinge is a parabola within its width of the corner, and a straight line beyond."""
    dim = centers.shape[1]
    for j in range(len(centers)):
        center, total = flat(centers[j]), splat(0.0, TILE)
        for group in range(len(tiles.lows)):
            near = _tiles_in_reach(tiles, group, center, dim)
            while near:
                tile = group * TILE + lowest_bit(near)
                near &= near - 1
                margins = _margins(tiles, tile, center, dim)
                slopes = _slopes(tiles, tile, margins)
                terms = slopes * (margins - slopes * load(flat(tiles.widths), tile * TILE, TILE))
                total = total + terms * load(flat(tiles.weights), tile * TILE, TILE)
        gains[j] = lane_sum(total)


@kernel
def _add_slopes(tiles: _Tiles, centers: Floats2, shares: Floats1, coverage: Floats1) -> None:
    dim = centers.shape[1]
    for j in range(len(centers)):
        center = flat(centers[j])
        for group in range(len(tiles.lows)):
            near = _tiles_in_reach(tiles, group, center, dim)
            while near:
                tile = group * TILE + lowest_bit(near)
                near &= near - 1
                slopes = _slopes(tiles, tile, _margins(tiles, tile, center, dim))
                store(flat(coverage), tile * TILE, load(flat(coverage), tile * TILE, TILE) + slopes * shares[j])


@kernel
def _climb(tiles: _Tiles, centers: Floats2, steps: int, sums: Floats2) -> None:
    """Move each center so many times to the mean of the points from which it gains. `sums` is scratch."""
    dim = centers.shape[1]
    for j in range(len(centers)):
        center = flat(centers[j])
        for _ in range(steps):
            weight = splat(0.0, TILE)
            for axis in range(dim):
                store(flat(sums), axis * TILE, weight)
            for group in range(len(tiles.lows)):
                near = _tiles_in_reach(tiles, group, center, dim)
                while near:
                    tile = group * TILE + lowest_bit(near)
                    near &= near - 1
                    is_inside = _margins(tiles, tile, center, dim) > 0.0
                    weights = where(is_inside, load(flat(tiles.weights), tile * TILE, TILE), splat(0.0, TILE))
                    weight = weight + weights
                    for axis in range(dim):
                        values = load(flat(tiles.points), (tile * dim + axis) * TILE, TILE)
                        store(flat(sums), axis * TILE, load(flat(sums), axis * TILE, TILE) + weights * values)
            total, moved = lane_sum(weight), False
            if total == 0:
                break
            for axis in range(dim):
                mean = lane_sum(load(flat(sums), axis * TILE, TILE)) / total
                moved |= mean != center[axis]
                center[axis] = mean
            if not moved:
                break


@kernel
def _greatest_of_tiles(values: Floats1, greatest: Floats1) -> None:
    for tile in range(len(values) // TILE):
        greatest[tile] = greatest_lane(load(flat(values), tile * TILE, TILE))


def _in_tiles(rows: np.ndarray) -> np.ndarray:
    padded = np.pad(rows, ((0, -len(rows) % TILE), (0, 0)), "edge")
    return np.ascontiguousarray(padded.reshape(-1, TILE, rows.shape[1]).transpose(0, 2, 1))


class Gains:
    """The gains on some points, which should be in an order that keeps near points together."""

    def __init__(self, points: np.ndarray, weights: np.ndarray, k: int, threads: int) -> None:
        self._n, self._threads = len(points), threads
        self._work = points.size * (2 / k + 1 / TILE)  # for one center
        self.seconds_for_a_center = 2e-9 * self._work / threads + 1e-7  # A rough guess.
        tiled = _in_tiles(points)
        lows, highs = _in_tiles(tiled.min(axis=2)), _in_tiles(tiled.max(axis=2))
        prices, widths, sharpness, padded_weights = np.zeros((4, len(tiled) * TILE))
        padded_weights[: self._n] = weights
        self._tiles = _Tiles(tiled, padded_weights, prices, widths, sharpness, lows, highs, np.zeros(len(lows) * TILE))

    def set_widths(self, widths: np.ndarray) -> None:
        """Set how far the hinges are smoothed. Call `set_prices` afterwards."""
        self._tiles.widths[: self._n], self._tiles.sharpness[: self._n] = widths, 0.5 / widths

    def set_prices(self, prices: np.ndarray) -> None:
        tiles = self._tiles
        np.add(prices, tiles.widths[: self._n], out=tiles.prices[: self._n])
        _greatest_of_tiles(tiles.prices, tiles.reaches)

    def _shared(self, task: Any, count: int, steps: int = 1) -> list[Any]:
        parts = max(int(min(count * steps * self._work / _WORK_IN_A_TASK, self._threads, count)), 1)
        return run_tasks(lambda part: task(slice(count * part // parts, count * (part + 1) // parts)), parts, parts)

    def of(self, centers: np.ndarray) -> np.ndarray:
        gains = np.empty(len(centers))
        self._shared(lambda some: _smooth_gains(self._tiles, centers[some], gains[some]), len(centers))
        return gains

    def coverage(self, centers: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Return, for each point, the sum of the shares of the centers that gain from it."""

        def of_some(some: slice) -> np.ndarray:
            coverage = np.zeros(len(self._tiles.prices))
            _add_slopes(self._tiles, centers[some], shares[some], coverage)
            return coverage[: self._n]

        first, *others = self._shared(of_some, len(centers))
        return sum(others, first)

    def climbed(self, starts: np.ndarray, steps: int) -> np.ndarray:
        centers, dim = starts.copy(), starts.shape[1]
        self._shared(lambda some: _climb(self._tiles, centers[some], steps, np.empty((dim, TILE))), len(centers), steps)
        return centers
