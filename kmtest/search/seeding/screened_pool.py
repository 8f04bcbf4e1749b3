"""The pool of k-means++ for many dimensions. It gives the centers of `TiledPool` to the bit, but measures far less.

One cheap pass gives a lower and an upper bound on the gain of every try. Usually these show which try is the best. Only
the points that this try may take are then measured exactly, as the tiled pool would measure them. Every other point
would add exactly 0 to the tiled pool's sums, so leaving it out changes nothing.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from kmtest.data.points import LocalPoints
from kmtest.runtime.interrupts import check_interrupt
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, Longs1
from kmtest.runtime.simd import flat, fma, lane_sum, load, minimum, splat, store
from kmtest.search.seeding.tiled_pool import WIDE_TILE, accumulate_costs, as_wide_tiles, draw_point

# With fewer dimensions, or fewer values in the pool, the extra calls for each center cost more than they save.
_LEAST_DIM = 32
_LEAST_VALUES = 2**18
_SUM_MARGIN = 1e-6  # This is far above the relative rounding error of the sum that gives a gain.
_UNDERFLOW = 1e-290  # Gains below this are never told apart by their bounds.


def is_worth_screening(data: LocalPoints, pool_size: int) -> bool:
    """Return whether a `ScreenedPool` of this size is faster than a `TiledPool`."""
    return data.dim >= _LEAST_DIM and pool_size * data.dim >= _LEAST_VALUES


class PoolMembers(NamedTuple):
    """The members of a screened pool. All arrays but `numbers` are padded to whole tiles."""

    numbers: Ints1  # the number of each member in the data
    weights: Floats1
    nearest: Floats1  # its squared distance to the nearest center so far
    takers: Ints1  # a bit for each try, which is set if that try may be nearer still


class SeedingDistances(ABC):
    """The distances that k-means++ needs, for one kind of points.

    `update_nearest` and `measure` must round as the tiled pool does: by fused multiply-add, in the order of the axes.
    """

    @abstractmethod
    def update_nearest(self, centers: np.ndarray, nearest: np.ndarray) -> float:
        """Update each point's squared distance in `nearest` for these new centers, and return the total cost."""

    @abstractmethod
    def bound_gains(self, pool: PoolMembers, tries: np.ndarray) -> np.ndarray:
        """Return two rows: a lower and an upper bound on the gain of each try. Also fill in `pool.takers`.

        `tries` holds the numbers of the points that are tried.
        """

    @abstractmethod
    def measure(self, numbers: np.ndarray, center: int) -> np.ndarray:
        """Return the squared distances from the points with these numbers to the point with the number `center`."""

    def is_box_in_reach(self, numbers: np.ndarray, center: int, reach: float) -> bool:
        """Return whether the tiled pool would measure a tile of these points, because its box is within reach."""
        return True


@inline
def add_to_bounds(pool: PoolMembers, i: int, attempt: int, low: float, high: float, gains: Floats2) -> None:
    """Add member i's part to the bounds on a try's gain, given bounds on the squared distance between the two."""
    if low < pool.nearest[i] and pool.nearest[i] > 0:
        pool.takers[i] |= 1 << attempt
        gains[0, attempt] += pool.weights[i] * max(pool.nearest[i] - high, 0.0)
        gains[1, attempt] += pool.weights[i] * (pool.nearest[i] - max(low, 0.0))


class _MeasuredTry(NamedTuple):
    """A try whose gain has been computed exactly."""

    gain: float
    point: int  # its number in the data
    places: np.ndarray  # the places in the pool of the members that it may take
    squares: np.ndarray  # its squared distances to these members


class ScreenedPool:
    """A pool that measures a try exactly only if it may be the best. `costs` holds the cost of each tile."""

    def __init__(
        self,
        data: LocalPoints,
        distances: SeedingDistances,
        numbers: np.ndarray,
        weights: np.ndarray,
        nearest: np.ndarray,
    ) -> None:
        self._data = data
        self._distances = distances
        weights, nearest = as_wide_tiles(weights), as_wide_tiles(nearest)
        self.costs = (weights * nearest).sum(axis=(1, 2))
        # The tiled pool keeps numpy's sum for a tile until a center comes within its reach. From then on it uses the
        # kernel's sum, which rounds differently. This pool must change over at the same time.
        self._has_numpy_sum = np.ones(len(self.costs), bool)
        takers = np.zeros(nearest.size, np.int32)
        self.pool = PoolMembers(numbers.astype(np.int32), weights.ravel(), nearest.ravel(), takers)

    def add_centers(self, draws: np.ndarray, floor: float, centers: np.ndarray) -> int:
        """Do what `TiledPool.add_centers` does."""
        running = np.empty(len(self.costs))
        tries = np.empty(draws.shape[1], np.int32)
        for added, shares in enumerate(draws):
            check_interrupt()
            if _draw_tries(self.pool, self.costs, running, shares, tries) <= floor:
                return added
            lows, highs = self._distances.bound_gains(self.pool, tries)
            contenders = np.flatnonzero(highs * (1 + _SUM_MARGIN) + _UNDERFLOW >= lows.max()).tolist()
            measured = [self._measure_try(attempt, tries[attempt]) for attempt in contenders]
            best = max(measured, key=lambda each: each.gain)
            self._keep(best)
            centers[added] = self._data.take(best.point)
        return len(draws)

    def _measure_try(self, attempt: int, point: int) -> _MeasuredTry:
        places = np.flatnonzero((self.pool.takers & (1 << attempt)) != 0)
        squares = self._distances.measure(self.pool.numbers[places], point)
        return _MeasuredTry(_exact_gain(self.pool, places, squares, np.empty(WIDE_TILE)), point, places, squares)

    def _keep(self, chosen: _MeasuredTry) -> None:
        """Update the members' distances and the tiles' costs for a new center."""
        pool = self.pool
        places, squares = chosen.places, chosen.squares
        needs_sum = np.zeros(len(self.costs), bool)
        needs_sum[places[squares < pool.nearest[places]] // WIDE_TILE] = True
        for tile in np.flatnonzero(self._has_numpy_sum & ~needs_sum).tolist():
            span = slice(tile * WIDE_TILE, (tile + 1) * WIDE_TILE)
            reach = pool.nearest[span].max()
            needs_sum[tile] = not reach or self._distances.is_box_in_reach(pool.numbers[span], chosen.point, reach)
        pool.nearest[places] = np.minimum(pool.nearest[places], squares)
        self._has_numpy_sum &= ~needs_sum
        _sum_tiles(pool, np.flatnonzero(needs_sum), self.costs)


@kernel
def _draw_tries(pool: PoolMembers, costs: Floats1, running: Floats1, shares: Floats1, tries: Ints1) -> float:
    """Draw a point into `tries` for each of the random `shares`, with chances by cost. Return the pool's cost."""
    total = accumulate_costs(costs, running)
    if total > 0:
        for attempt in range(len(shares)):
            tile, lane = draw_point(running, flat(pool.weights), flat(pool.nearest), 1 - shares[attempt])
            tries[attempt] = pool.numbers[tile * WIDE_TILE + lane]
    return total


@kernel
def _exact_gain(pool: PoolMembers, places: Longs1, squares: Floats1, lanes: Floats1) -> float:
    """Return the gain of a try that has these squared distances to the members at these rising places.

    It is added up in the order of the tiled pool: lane by lane within each group of WIDE_TILE tiles.
    """
    total = 0.0
    at = 0
    while at < len(places):
        gain = splat(0.0, WIDE_TILE)
        group = places[at] // WIDE_TILE**2
        while at < len(places) and places[at] // WIDE_TILE**2 == group:
            first = places[at] // WIDE_TILE * WIDE_TILE
            before = load(flat(pool.nearest), first, WIDE_TILE)
            store(flat(lanes), 0, before)
            while at < len(places) and places[at] < first + WIDE_TILE:
                lanes[places[at] - first] = minimum(lanes[places[at] - first], squares[at])
                at += 1
            gain = fma(before - load(flat(lanes), 0, WIDE_TILE), load(flat(pool.weights), first, WIDE_TILE), gain)
        total += lane_sum(gain)
    return total


@kernel
def _sum_tiles(pool: PoolMembers, tiles: Longs1, costs: Floats1) -> None:
    """Compute the costs of the tiles with these numbers."""
    for tile in tiles:
        at = tile * WIDE_TILE
        costs[tile] = lane_sum(load(flat(pool.nearest), at, WIDE_TILE) * load(flat(pool.weights), at, WIDE_TILE))
