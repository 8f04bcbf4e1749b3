"""Finds each point's cheapest center, where a center costs the squared distance to it plus its price.

The bounds are like those of `engines/hamerly.py`. A point keeps an upper bound on the distance to its own center, and a
lower bound on what any other center costs. Its gap is the least that it would lose by changing its cluster. If the gap
is still wide after the centers and the prices have changed, the point is not measured.
"""

from __future__ import annotations

import math
import threading
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.point_kinds import INCOMPLETE
from kmtest.data.points import LocalPoints
from kmtest.data.stored_rows import StoredRows, read_row
from kmtest.engines.support.tiles import TILE, as_tiles, lane_numbers, pad_to_tiles
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Floats1, Floats2, Floats3, Ints1
from kmtest.runtime.simd import flat, least_lane, load, maximum, minimum, splat, store, where
from kmtest.runtime.threads import run_blocks

MOVED = -1.0  # The gap of a point whose bounds no longer hold, because it was given another cluster.
_ROUNDING = 1e-14
_LEAST_SIZE_FOR_MARGINS, _MOST_FOR_MARGINS = 100, 512


class CostTiles(NamedTuple):
    """The centers in tiles. Under trimming, the lane after the last center stands for having no cluster."""

    tiles: Floats3
    is_center: Floats1  # 1 for a center, and 0 for a lane at no distance from any point.
    has_missing: bool  # Whether the points may have missing values.


def cost_tiles(centers: np.ndarray, lanes: int, points: LocalPoints) -> CostTiles:
    rows = np.concatenate([centers, centers[: lanes - len(centers)]])
    is_center = pad_to_tiles((np.arange(lanes) < len(centers)).astype(np.float64), 0)
    return CostTiles(as_tiles(rows), is_center, points.kind is INCOMPLETE)


@inline
def tile_costs(centers: CostTiles, tile: int, row: Any) -> Any:
    """Return the squared distances from a `flat` row to the lanes of a tile, as `distance.py` defines them."""
    dim, tiles = centers.tiles.shape[1], flat(centers.tiles)
    total = splat(0.0, TILE)
    if centers.has_missing:
        for axis in range(dim):
            step = load(tiles, (tile * dim + axis) * TILE, TILE) - row[axis]
            total = total + where(row[axis] == row[axis], step * step, 0.0)
    else:
        for axis in range(dim):
            step = load(tiles, (tile * dim + axis) * TILE, TILE) - row[axis]
            total = total + step * step
    return total * load(flat(centers.is_center), tile * TILE, TILE)


@inline
def _two_cheapest(centers: CostTiles, prices: Any, row: Any, all_costs: Any) -> tuple[int, float, float]:
    """Return the first center that is cheapest for a row, what it costs, and what the next cheapest costs.

    What each center costs is written to `all_costs`.
    """
    least, second, firsts = splat(np.inf, TILE), splat(np.inf, TILE), splat(0.0, TILE)
    for tile in range(len(centers.tiles)):
        costs = tile_costs(centers, tile, row) + load(prices, tile * TILE, TILE)
        store(all_costs, tile * TILE, costs)
        firsts = where(costs < least, float(tile * TILE), firsts)
        second = minimum(second, maximum(costs, least))
        least = minimum(costs, least)
    numbers = firsts + lane_numbers()
    cost = least_lane(least)
    cheapest = least_lane(where(least == cost, numbers, np.inf))
    return int(cheapest), cost, least_lane(where(numbers == cheapest, second, least))


class PointBounds(NamedTuple):
    """What is kept for each point."""

    labels: Ints1
    own: Floats1  # At least the distance to its own center.
    rival: Floats1  # At most the cost of any other center.
    gaps: Floats1


class _Change(NamedTuple):
    """How the centers and the prices have changed since the last scan."""

    drifts: Floats1  # How far each center has moved.
    most_drift: float
    least_rise: float  # The least change of a price, which may be negative.
    lowest_before: float  # The lowest price at the last scan.
    wide_gap: float  # A point whose gap may be less than this is measured.


class _Scratch(NamedTuple):
    """The working memory of one block of points."""

    row: Floats1
    costs: Floats1
    margins: Floats2  # The block's part of `PriceScan.margins`. It may have no rows.


@kernel
def _scan(
    start: int,
    stop: int,
    rows: StoredRows,
    scratch: _Scratch,
    centers: CostTiles,
    prices: Floats1,
    change: _Change,
    bounds: PointBounds,
) -> int:
    """Give the points start..stop their cheapest centers and their gaps. Return how many had to be measured."""
    labels, own, rival, gaps = flat(bounds.labels), flat(bounds.own), flat(bounds.rival), flat(bounds.gaps)
    price, drifts, row = flat(prices), flat(change.drifts), flat(scratch.row)
    costs, margins, width = flat(scratch.costs), flat(scratch.margins), len(scratch.costs)
    measured = 0
    for i in range(start, stop):
        if gaps[i] != MOVED:
            # A center at a distance s comes nearer to a squared distance of at least s * s - 2 * s * drift.
            loss = 2 * change.most_drift * math.sqrt(maximum(rival[i] - change.lowest_before, 0.0))
            rival[i] += change.least_rise - loss - _ROUNDING * (abs(rival[i]) + abs(change.least_rise))
            own[i] += drifts[labels[i]]
            gaps[i] = rival[i] - (own[i] * own[i] + price[labels[i]])
            if gaps[i] > change.wide_gap:
                continue
        read_row(rows, i, row, 0)
        labels[i], cost, rival[i] = _two_cheapest(centers, price, row, costs)
        if len(scratch.margins):
            for first in range(0, width, TILE):
                at = labels[i] * width + first
                store(margins, at, minimum(load(margins, at, TILE), load(costs, first, TILE) - cost))
        own[i] = math.sqrt(maximum(cost - price[labels[i]], 0.0) + _ROUNDING * abs(cost))
        gaps[i] = rival[i] - cost
        measured += 1
    return measured


class PriceScan:
    """Labels the same points again and again, for centers and prices that change."""

    def __init__(self, points: LocalPoints, labels: np.ndarray, threads: int) -> None:
        """`labels` is the array to fill. It may be longer than n."""
        self.bounds = PointBounds(labels, np.zeros(points.n), np.zeros(points.n), np.full(points.n, MOVED))
        # For each pair of clusters, the least that a point of the first would lose in the second. It may have no rows.
        self.margins = np.empty((0, 0))
        self._points = points
        self._threads = threads
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def forget(self, numbers: np.ndarray) -> None:
        """Drop the bounds of some points, whose labels have been changed."""
        self.bounds.gaps[numbers] = MOVED

    def scan(self, centers: np.ndarray, tiles: CostTiles, prices: np.ndarray, wide_gap: float) -> int:
        """Bring the labels and the gaps up to date, and return how many points were measured."""
        points = self._points
        old_centers, old_prices = self._last or (centers, prices)
        drifts = np.zeros(len(prices))
        drifts[: len(centers)] = np.sqrt(((centers - old_centers) ** 2).sum(axis=1)) * (1 + _ROUNDING)
        is_finite = np.isfinite(prices)
        least_rise = (prices[is_finite] - old_prices[is_finite]).min()
        change = _Change(drifts, drifts.max(), least_rise, old_prices.min(), wide_gap)
        self._last = centers, prices.copy()
        padded = pad_to_tiles(prices, np.inf)

        # The table repays its cost only for large clusters.
        wants_margins = points.n >= _LEAST_SIZE_FOR_MARGINS * len(prices) and len(prices) <= _MOST_FOR_MARGINS
        self.margins = margins = np.full((len(prices) if wants_margins else 0, len(padded)), np.inf)
        lock = threading.Lock()

        def scan_block(start: int, stop: int) -> int:
            scratch = _Scratch(np.empty(points.dim), np.empty(len(padded)), np.full(margins.shape, np.inf))
            measured = _scan(start, stop, points.stored, scratch, tiles, padded, change, self.bounds)
            with lock:
                np.minimum(margins, scratch.margins, out=margins)
            return measured

        measured = sum(run_blocks(scan_block, points.n, 8 + tiles.tiles.size / 4, self._threads))
        if measured < points.n:  # The table would lack the points that were skipped.
            self.margins = margins[:0]
        return measured


def cheapest_centers(points: LocalPoints, centers: np.ndarray, prices: np.ndarray, threads: int) -> np.ndarray:
    """Return each point's cheapest center. There may be one more price, that of having no cluster."""
    labels = np.empty(points.n, np.int32)
    PriceScan(points, labels, threads).scan(centers, cost_tiles(centers, len(prices), points), prices, 0.0)
    return labels
