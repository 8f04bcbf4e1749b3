"""k-means++ in many dimensions: the paged pool's centers to the bit, measuring only what can matter.

A `SeedingDistances` brackets every try's gain in one pass. Mostly one try is sure to be the best, and only the points that it may
take are measured as the paged pool would. Any other adds an exact 0 to that pool's sums.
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
from kmtest.search.seeding.tiled_pool import TILE, add_up, draw_point, paged

LEAST_DIM, LEAST_VALUES = 32, 2**18  # below these, the calls for each center cost more than they save
_SUMMING = 1e-6  # far above the relative error of a gain's sum
_UNDERFLOW = 1e-290  # gains below this are never told apart by their brackets


def suits(data: LocalPoints, count: int) -> bool:
    return data.dim >= LEAST_DIM and count * data.dim >= LEAST_VALUES


class PoolMembers(NamedTuple):
    """The pool. All but `numbers` are padded to whole pages."""

    numbers: Ints1
    weights: Floats1
    nearest: Floats1  # squared distances to the centers so far
    takers: Ints1  # a bit for each try that may be nearer than that


class SeedingDistances(ABC):
    """Measures one kind of points. `lower` and `measure` give the paged pool's bits: a fused sum in axis order."""

    @abstractmethod
    def lower(self, centers: np.ndarray, nearest: np.ndarray) -> float:
        """Lower each point's `nearest` to its squared distances to these centers. Returns the points' cost."""

    @abstractmethod
    def bracket(self, pool: PoolMembers, tries: np.ndarray) -> np.ndarray:
        """Fill in `takers` for the points with these numbers. Returns a row below their gains, and one above."""

    @abstractmethod
    def measure(self, numbers: np.ndarray, center: int) -> np.ndarray:
        """The squared distances of some points to one."""

    def reaches(self, numbers: np.ndarray, center: int, reach: float) -> bool:
        """Whether the paged pool would look at a page of these points, as their box is within reach."""
        return True


@inline
def note_try(pool: PoolMembers, i: int, attempt: int, low: float, high: float, gains: Floats2) -> None:
    """Given a bracket of its squared distance to member i."""
    if low < pool.nearest[i] and pool.nearest[i] > 0:
        pool.takers[i] |= 1 << attempt
        gains[0, attempt] += pool.weights[i] * max(pool.nearest[i] - high, 0.0)
        gains[1, attempt] += pool.weights[i] * (pool.nearest[i] - max(low, 0.0))


class ScreenedPool:
    def __init__(
        self, data: LocalPoints, gauge: SeedingDistances, numbers: np.ndarray, weights: np.ndarray, nearest: np.ndarray
    ):
        self._data, self._gauge = data, gauge
        weights, nearest = paged(weights), paged(nearest)
        self.costs = (weights * nearest).sum(axis=(1, 2))
        self._is_stale = np.ones(len(self.costs), bool)  # its cost is numpy's sum, until a center is within reach
        self.pool = PoolMembers(
            numbers.astype(np.int32), weights.ravel(), nearest.ravel(), np.zeros(nearest.size, np.int32)
        )

    def add_centers(self, draws: np.ndarray, floor: float, centers: np.ndarray) -> int:
        """As the paged pool's."""
        pool, running, tries = self.pool, np.empty(len(self.costs)), np.empty(draws.shape[1], np.int32)
        for added, shares in enumerate(draws):
            check_interrupt()
            if _draw_tries(pool, self.costs, running, shares, tries) <= floor:
                return added
            lows, highs = self._gauge.bracket(pool, tries)
            rivals = np.flatnonzero(highs * (1 + _SUMMING) + _UNDERFLOW >= lows.max()).tolist()
            tried = [self._tried(attempt, tries[attempt]) for attempt in rivals]
            best = max(range(len(rivals)), key=lambda rival: tried[rival][0])
            self._keep(tries[rivals[best]], *tried[best][1:])
            centers[added] = self._data.take(tries[rivals[best]])
        return len(draws)

    def _tried(self, attempt: int, center: int) -> tuple[float, np.ndarray, np.ndarray]:
        """Its gain, the members that it may take, and their distances."""
        places = np.flatnonzero((self.pool.takers & 1 << attempt) != 0)
        squares = self._gauge.measure(self.pool.numbers[places], center)
        return _gain(self.pool, places, squares, np.empty(TILE)), places, squares

    def _keep(self, center: int, places: np.ndarray, squares: np.ndarray) -> None:
        pool, is_due = self.pool, np.zeros(len(self.costs), bool)
        is_due[places[squares < pool.nearest[places]] // TILE] = True
        for page in np.flatnonzero(self._is_stale & ~is_due).tolist():
            span = slice(page * TILE, (page + 1) * TILE)
            reach = pool.nearest[span].max()
            is_due[page] = not reach or self._gauge.reaches(pool.numbers[span], center, reach)
        pool.nearest[places] = np.minimum(pool.nearest[places], squares)
        self._is_stale &= ~is_due
        _sum_pages(pool, np.flatnonzero(is_due), self.costs)


@kernel
def _draw_tries(pool: PoolMembers, costs: Floats1, running: Floats1, shares: Floats1, tries: Ints1) -> float:
    """Returns the pool's cost."""
    total = add_up(costs, running)
    for attempt in range(len(shares) if total > 0 else 0):
        page, lane = draw_point(running, flat(pool.weights), flat(pool.nearest), 1 - shares[attempt])
        tries[attempt] = pool.numbers[page * TILE + lane]
    return total


@kernel
def _gain(pool: PoolMembers, places: Longs1, squares: Floats1, lanes: Floats1) -> float:
    """Summed as the paged pool sums it: lane by lane over TILE pages at a time."""
    total, at = 0.0, 0
    while at < len(places):
        gain, run = splat(0.0, TILE), places[at] // TILE**2
        while at < len(places) and places[at] // TILE**2 == run:
            first = places[at] // TILE * TILE
            before = load(flat(pool.nearest), first, TILE)
            store(flat(lanes), 0, before)
            while at < len(places) and places[at] < first + TILE:
                lanes[places[at] - first], at = minimum(lanes[places[at] - first], squares[at]), at + 1
            gain = fma(before - load(flat(lanes), 0, TILE), load(flat(pool.weights), first, TILE), gain)
        total += lane_sum(gain)
    return total


@kernel
def _sum_pages(pool: PoolMembers, pages: Longs1, costs: Floats1) -> None:
    for page in pages:
        costs[page] = lane_sum(
            load(flat(pool.nearest), page * TILE, TILE) * load(flat(pool.weights), page * TILE, TILE)
        )
