"""Solves the transportation problem of given points again and again, for centers that change.

Each solution starts from the prices of the last one. If those leave the loads far from their limits, better ones come
from the same problem on a sample, since each unit of excess takes a path of its own.
"""

from __future__ import annotations

import math

import numpy as np

from kmtest.assignment.sizes.load_limits import ROUNDING, LoadLimits
from kmtest.assignment.sizes.move_table import NONE, USED_MOVES, USED_PIECES, WORK, MoveHeaps, MoveTable, Pieces
from kmtest.assignment.sizes.price_scan import CostTiles, PriceScan, cheapest_centers, cost_tiles
from kmtest.assignment.sizes.shortest_paths import FINISHED, NEEDS_PIECES, Network, follow_paths
from kmtest.assignment.sizes.whole_rows import round_split_points
from kmtest.data.points import LocalPoints
from kmtest.engines.support.tiles import TILE
from kmtest.runtime.interrupts import check_interrupt
from kmtest.runtime.memory import require_memory

_SAMPLE_STEP = 6  # The sample has one in so many points,
_LEAST_SAMPLED_PER_CLUSTER = 30  # if that leaves so many for each cluster.
_WORTH_A_SAMPLE = 1.2  # It is used if the excess is this many times the square root of n k times the step.
_LEAST_LISTED, _LISTED_PER_EXCESS = 8, 3
_MOST_CANCELLATION = 1e5  # If prices shrink by more than this factor, they have lost digits, and are found again.
_MOST_SOLUTIONS = 40
_WORK_PER_STEP = 1.5
_TIE = 1e-9
_WORK_OF_A_CALL = 60_000


class Transportation:
    """The cheapest assignment of some points within limits. `work` counts roughly the nanoseconds spent so far."""

    def __init__(self, points: LocalPoints, lanes: int, threads: int) -> None:
        """`lanes` is k, or k + 1 if having no cluster is one more choice."""
        n = points.n
        self._width = width = (lanes + TILE) // TILE * TILE
        require_memory(20.0 * width * width + 100.0 * n, f"size limits for {lanes:,} clusters")
        self.points, self.lanes, self.threads = points, lanes, threads
        self.prices = np.zeros(lanes + 1)  # The last is that of the hub.
        self.work = 0.0
        self.pairs = 0
        self._pieces = Pieces(
            np.full(n + 16, NONE, np.int32),
            np.array(points.weights_at(), np.float64),
            np.arange(n, dtype=np.int32),
            np.full(n, NONE, np.int32),
        )
        self._scan = PriceScan(points, self._pieces.clusters, threads)
        room = n + 16 * lanes + 1000
        self._heaps = MoveHeaps(np.empty((lanes, width), np.int32), np.empty(room), *np.empty((3, room), np.int32))
        self._cheapest, self._unlisted = np.full((2, lanes + 1, width), np.inf)
        self._scratch = np.empty(n + 1, np.int32), np.empty(n), np.empty(n)
        self._wide_gap = 0.0
        self._sample: Transportation | None = None

    @property
    def labels(self) -> np.ndarray:
        return self._pieces.clusters[: self.points.n]

    @property
    def gaps(self) -> np.ndarray:
        return self._scan.bounds.gaps

    def loads(self) -> np.ndarray:
        return np.bincount(self.labels, self.points.weights, self.lanes).astype(np.float64)

    def solve(self, centers: np.ndarray, limits: LoadLimits) -> None:
        """Update `labels` and `prices`. With weights, a load may miss its limits by less than the heaviest row."""
        tiles = cost_tiles(centers, self.lanes, self.points)
        for attempt in range(_MOST_SOLUTIONS):
            network = self._start(centers, tiles, limits)
            if not attempt and self._is_far_off(network):
                self._take_prices_of_sample(centers, limits)
                network = self._start(centers, tiles, limits)
            before = self.prices.copy()
            self._follow_paths(tiles, network)
            change = self.prices - before
            self._wide_gap = float(change[:-1].max() - change[:-1].min())
            if not self._has_cancelled(before):
                break
        if self.points.n_weighted < self.points.n:
            weightless = np.flatnonzero(self.points.weights_at() == 0)
            found = cheapest_centers(self.points.some(weightless), centers, self.prices[:-1], self.threads)
            self.relabel(weightless, found)

    def relabel(self, numbers: np.ndarray, labels: np.ndarray) -> None:
        self.labels[numbers] = labels
        self._scan.forget(numbers)

    def points_near_borders(self, centers: np.ndarray) -> tuple[np.ndarray, float]:
        """Return some points, among them all that tie at the present prices, and the least gap of any other point."""
        labels = self.labels.copy()
        tiles = cost_tiles(centers, self.lanes, self.points)
        self._scan.scan(centers, tiles, self.prices[:-1], self._wide_gap)
        tied = np.flatnonzero(self.labels != labels)
        self.relabel(tied, labels[tied])
        ties = int((self.gaps <= _TIE * self._scan.bounds.own**2).sum())
        count = min(ties + 4 * self.lanes, len(labels) - 1)
        is_near = self.gaps <= np.partition(self.gaps, count)[count]
        return np.flatnonzero(is_near), float(self.gaps.min(initial=np.inf, where=~is_near))

    def typical_cost(self) -> float:
        """Return a squared distance of a point from its center that is typical of the compact clusters."""
        own = self._scan.bounds.own
        some = np.sort(own[:: 1 + len(own) // 64])
        return float(some[len(some) // 3]) ** 2

    def _has_cancelled(self, before: np.ndarray) -> bool:
        """Return whether a price was huge before, as after a center has been far away, and no longer is."""
        typical = self.typical_cost()
        return typical > 0 and bool((np.abs(before) > _MOST_CANCELLATION * (np.abs(self.prices) + typical)).any())

    def _start(self, centers: np.ndarray, tiles: CostTiles, limits: LoadLimits) -> Network:
        """Assign the points by the present prices, and return the network whose excesses are to be removed."""
        points, width = self.points, self._width
        prices, hub_price = self.prices[:-1], self.prices[-1]
        measured = self._scan.scan(centers, tiles, prices, self._wide_gap)
        self.pairs += measured * len(centers)
        self.work += _WORK_OF_A_CALL + 5 * points.n + measured * (10 + tiles.tiles.size / 16 + self.lanes / 5)
        loads = self.loads()
        quotas = np.minimum(np.maximum(loads, limits.least), limits.most)
        quotas = np.where(prices > hub_price, limits.most, np.where(prices < hub_price, limits.least, quotas))
        excesses = np.append(loads - quotas, quotas.sum() - loads.sum())
        in_rows = np.minimum(np.abs(excesses[:-1]), loads) * (points.n_weighted / points.total_weight)
        first_listed = (_LEAST_LISTED + _LISTED_PER_EXCESS * (in_rows + in_rows.mean())).astype(np.int64)
        tolerance = 0.1 * ROUNDING * points.total_weight / self.lanes
        scratch = (*np.zeros((4, width)), *np.empty((2, width), np.int64))
        return Network(*limits, quotas, excesses, self.prices, first_listed, tolerance, *scratch)

    def _is_far_off(self, network: Network) -> bool:
        points = self.points
        excess = np.abs(network.excesses).sum() / 2 * points.n_weighted / points.total_weight
        has_sample = points.n_weighted >= _SAMPLE_STEP * _LEAST_SAMPLED_PER_CLUSTER * self.lanes
        return has_sample and excess > _WORTH_A_SAMPLE * math.sqrt(_SAMPLE_STEP * points.n_weighted * self.lanes)

    def _take_prices_of_sample(self, centers: np.ndarray, limits: LoadLimits) -> None:
        points = self.points
        if self._sample is None:
            with_weight = points.with_weight()
            is_drawn = np.random.default_rng(points.n).random(len(with_weight)) < 1 / _SAMPLE_STEP
            self._sample = Transportation(points.some(with_weight[is_drawn], True), self.lanes, self.threads)
        sample = self._sample
        sample.prices[:], sample.work, sample.pairs = self.prices, 0.0, 0
        sample.solve(centers, limits.scaled(sample.points.total_weight / points.total_weight, not points.is_weighted))
        self.prices[:] = sample.prices
        self.work += sample.work
        self.pairs += sample.pairs

    def _follow_paths(self, tiles: CostTiles, network: Network) -> None:
        points, lanes = self.points, self.lanes
        counters = np.zeros(3, np.int64)
        counters[USED_PIECES], counters[USED_MOVES] = points.n, 0
        scan_prices, row_costs, new_bounds = np.zeros((3, len(tiles.is_center)))
        scan_prices[:lanes] = self.prices[:-1]
        known = (self._heaps, self._cheapest, self._unlisted, np.zeros(lanes, np.int64), np.zeros(lanes), counters)
        scratch = (np.empty(points.dim), row_costs, new_bounds, *self._scratch)
        while True:
            table = MoveTable(
                points.stored, tiles, self.gaps, scan_prices, self._scan.margins, self._pieces, *known, *scratch
            )
            status = follow_paths(table, network, points.is_weighted)
            if status == FINISHED:
                break
            if status == NEEDS_PIECES:
                self._add_room_for_pieces()
            check_interrupt()
        self.work += _WORK_PER_STEP * int(counters[WORK])
        # Such a cluster has the price of the hub but for rounding, which would mislead the next start.
        self.prices[:-1][(network.least < network.quotas) & (network.quotas < network.most)] = self.prices[-1]
        if counters[USED_PIECES] > points.n:
            round_split_points(self._pieces, int(counters[USED_PIECES]), points.weights_at(), self.lanes)
            self.work += 3000 * lanes

    def _add_room_for_pieces(self) -> None:
        more = len(self._pieces.amounts) - self.points.n + 16 * self.lanes
        self._pieces = Pieces(*(np.append(each, np.full(more, NONE, each.dtype)) for each in self._pieces))
        self._scan.bounds = self._scan.bounds._replace(labels=self._pieces.clusters)
