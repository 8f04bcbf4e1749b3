"""Searches for the prices of `check_spheres.py`.

The greatest gain is replaced by a soft maximum over a pool of candidate centers, and each hinge is smoothed. A round
climbs that function, without straying far, and then adds the new local maxima of the gain to the pool. The smoothing
shrinks with the gap that is left.
"""

from __future__ import annotations

import math

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.engines.several_nearest import several_nearest
from kmtest.engines.support.own_distances import own_distances
from kmtest.proof.gains import Gains
from kmtest.proof.quasi_newton import maximise

_TEMPERATURE_PER_GAP = 0.1  # That of the soft maximum at first, in units of a cluster's mean cost,
_COOLING = 0.3  # and the factor by which it falls over the search.
_STRIDE = 12.0  # A round may move a price by about so many widths of its hinge.
_EVALUATIONS, _CLIMBING_STEPS = 20, 5
_POOL_PER_CENTER, _STARTS_PER_CENTER = 80, 100
# On large data, the time must suffice for so many passes over the pool, and for so many over the starts.
_PASSES_OVER_POOL, _PASSES_OVER_STARTS = 80, 500
_LEAST_GAP = 1e-5


class PriceSearch:
    """The search on one set of points. `cost` is that of the good `centers`."""

    best_prices: np.ndarray

    def __init__(
        self, points: np.ndarray, weights: np.ndarray, centers: np.ndarray, seconds: float, threads: int
    ) -> None:
        self.points, self.weights, self._centers, self._k = points, weights, centers, len(centers)
        self._gains, self._threads = Gains(points, weights, self._k, threads), threads
        self._random = np.random.default_rng(0)
        affordable = int(seconds / self._gains.seconds_for_a_center)
        self._pool_size = min(_POOL_PER_CENTER * (self._k + 3), affordable // _PASSES_OVER_POOL + 10)
        self._start_count = min(_STARTS_PER_CENTER * self._k, affordable // _PASSES_OVER_STARTS + 12)
        self.pool = centers
        self.estimate = -math.inf  # The bound that `best_prices` would give if no center gained more than `gain`.

    def _measure(self, two_nearest: np.ndarray) -> None:
        """Measure each point's squared distances to these two centers."""
        self._two_nearest = two_nearest
        one, other = (own_distances(DensePoints(self.points), self._centers, each.copy(), 1) for each in two_nearest.T)
        self._first, self._second = np.minimum(one, other), np.maximum(one, other)
        self.cost = float(self.weights @ self._first) + 1e-250
        self._least_price = 0.3 * self.cost / float(self.weights.sum()) / self._k

    def start(self) -> None:
        """Price the points between their two nearest centers, so that all centers gain the same. Try some gains."""
        self._measure(several_nearest(DensePoints(self.points), self._centers, 2, self._threads)[0])
        labels = self._two_nearest[:, 0]
        rises = self._second - self._first
        losses = np.maximum(np.bincount(labels, self.weights * rises, self._k), 1e-300)  # if a center is removed
        dearest = np.bincount(labels, self.weights * self._first).max()
        for gain in (min(0.6 * losses.min(), dearest), min(0.4 * np.median(losses), dearest)):
            self._take(self._first + rises * (np.minimum(gain, losses) / losses)[labels])
        self.prices = self.best_prices

    def start_from(self, coarser: PriceSearch, cells: np.ndarray) -> None:
        """Take over from a search on the means of cells. `cells` has each point's cell."""
        self._measure(coarser._two_nearest[cells])
        self.pool = coarser.pool[: self._pool_size]
        # Within a cell, the price follows the middle between the two distances, unless the second center is far.
        highest = coarser.best_prices.max()
        middles, of_cells = (
            each._first + np.minimum((each._second - each._first) / 2, highest) for each in (self, coarser)
        )
        self._take(np.maximum(middles + (coarser.best_prices - of_cells)[cells], 0))

    def _starts(self) -> np.ndarray:
        """Return places from which to climb: near the pool's best, between two of them, and on points."""
        count, random = self._start_count // 3, self._random
        leaders = self.pool[: max(len(self.pool) // 2, self._k)]
        first, second = (leaders[random.integers(len(leaders), size=2 * count)] for _ in range(2))
        drawn = self.points[random.integers(len(self.points), size=count)]
        spread = math.sqrt(self.cost / self.weights.sum() / self.points.shape[1])
        shaken = first[:count] + random.normal(size=drawn.shape) * spread * random.uniform(0, 0.6, (count, 1))
        between = first[count:] + (second[count:] - first[count:]) * random.uniform(0, 1, (count, 1)) ** 2
        return np.vstack([shaken, between, drawn, self.pool[: min(3 * self._k, count)]])

    def _take(self, prices: np.ndarray) -> None:
        """Go on from these prices: renew the pool, and keep them if they seem to be the best so far."""
        self.prices = prices
        self._gains.set_widths(np.full(len(prices), 1e-9 * self._least_price))
        self._gains.set_prices(prices)
        pool = np.vstack([self.pool, self._gains.climbed(self._starts(), _CLIMBING_STEPS)])
        gains = self._gains.of(pool)
        leaders = np.argsort(-gains)[: min(3 * self._k, self._start_count // 6)]
        highest = self._gains.climbed(pool[leaders], 4 * _CLIMBING_STEPS)
        pool, gains = np.vstack([pool, highest]), np.concatenate([gains, self._gains.of(highest)])
        order = np.unique(-gains, return_index=True)[1][: self._pool_size]
        self.pool = np.vstack([pool[order], self._centers])
        estimate = float(self.weights @ prices) - self._k * float(gains.max())
        if not estimate <= self.estimate:
            self.estimate, self.best_prices, self.gain = estimate, prices, float(gains.max())

    def learn(self, places: np.ndarray, gain: float) -> None:
        """Take in the centers of higher gain that a check of `best_prices` has found."""
        self.pool = np.vstack([places, self.pool])
        self.estimate -= self._k * (gain - self.gain)
        self.gain = gain

    @property
    def gap(self) -> float:
        return min(max(1 - self.estimate / self.cost, _LEAST_GAP), 0.3)

    def improve(self, progress: float, deadline: float) -> None:
        """Make one round. `progress` rises from 0 to 1 over the whole search."""
        temperature = self.gap * _TEMPERATURE_PER_GAP * _COOLING**progress
        widths = math.sqrt(temperature) * np.maximum(self.prices, self._least_price)
        units = np.sqrt(_STRIDE * widths / self.weights)  # In these units, the penalty for straying has curvature 1.
        temperature *= self.cost / self._k
        self._gains.set_widths(widths)

        def smooth_bound(move: np.ndarray) -> tuple[float, np.ndarray]:
            prices = self.prices + move * units
            self._gains.set_prices(prices)
            gains = self._gains.of(self.pool)
            greatest = gains.max()
            active = np.flatnonzero(gains > greatest - 12 * temperature)
            shares = np.exp((gains[active] - greatest) / temperature)
            total = float(shares.sum())
            coverage = self._gains.coverage(self.pool[active], shares * (self._k / total))
            value = self.weights @ prices - self._k * (greatest + temperature * math.log(total)) - move @ move / 2
            return float(value), self.weights * units * (1 - coverage) - move

        self._take(np.maximum(self.prices + maximise(smooth_bound, len(units), _EVALUATIONS, deadline) * units, 0))
