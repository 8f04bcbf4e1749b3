"""Breathing, after Fritzke, "The Breathing K-Means Algorithm".

Add centers where the cost is highest, descend, take away those that are least missed, and descend again. Here the
least missed are found by merging clusters, which needs only the engine's totals and no pass over the points.
"""

from __future__ import annotations

import numpy as np

from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Bools1, Floats1, Floats2, Longs1
from kmtest.runtime.simd import flat
from kmtest.search.moves import lloyd_move
from kmtest.search.state import Search, Solution

_MOST_MOVES = 100  # a rough descent need not end: the last one does
_LEAST_GAIN = 0.01  # of a cluster's mean cost
_MOST_CLUSTERS_IN_GAIN = 100  # with more, a gain that is small for one cluster is out of proportion to a stage's work
_LEAST_LUCK = 0.7  # costs count by a random share from this to 1, so that a failed breath is not simply repeated
_SPLIT_OFFSET = 0.2  # of a cluster's deviation: enough to part two centers, and both stay inside it
_MOVES_AFTER_SPLIT = 3  # at least, as a fresh split gains little at first


def rough_descent(search: Search, current: Solution, least_moves: int = 1) -> Solution:
    """Lloyd moves while they gain enough. Empty clusters are relocated. Only moves of k centers count as stages."""
    for moves in range(1, _MOST_MOVES):
        if search.stage >= search.limit or search.is_perfect(current):
            break
        before, current = current.sse, lloyd_move(search, current, rule="relocate")
        if len(current.centers) == search.k:
            search.record("lloyd", current)
        least_gain = _LEAST_GAIN * current.sse / min(search.k, _MOST_CLUSTERS_IN_GAIN)
        if moves >= least_moves and before - current.sse <= least_gain:
            break
    return current


def breathe(search: Search, current: Solution, depth: int, random: np.random.Generator) -> Solution:
    """One breath of up to `depth` centers, from a solution whose cost is above 0."""
    totals = current.totals or search.visit(current)
    hosts = np.argsort(-totals.costs * random.uniform(_LEAST_LUCK, 1, len(totals.costs)), kind="stable")[:depth]
    hosts = hosts[(totals.costs[hosts] > 0) & (totals.weights[hosts] > 0)]
    radii = np.sqrt(totals.costs[hosts] / totals.weights[hosts] / search.data.dim)
    offsets = _SPLIT_OFFSET * radii[:, None] * random.standard_normal((len(hosts), search.data.dim))
    centers = np.concatenate([totals.means, totals.means[hosts] + offsets])
    centers[hosts] -= offsets
    grown = rough_descent(search, search.evaluate(centers), _MOVES_AFTER_SPLIT).totals
    assert grown is not None
    centers = merge_cheapest(grown.means, grown.weights, len(hosts))
    search.tell("moved", centers, None, None)
    current = search.evaluate(centers)
    search.record("breath", current)
    return rough_descent(search, current)


def merge_cheapest(means: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Merge `count` times the two clusters whose union costs least more (Ward's rule)."""
    means, weights = means.copy(), weights.copy()
    alive = np.ones(len(means), np.bool_)
    _merge(means, weights, alive, np.empty(len(means), np.int64), np.empty(len(means)), count)
    return means[alive]


@kernel
def _merge(means: Floats2, weights: Floats1, alive: Bools1, partners: Longs1, prices: Floats1, count: int) -> None:
    (k, dim), rows = means.shape, flat(means)
    kept = gone = -1
    for turn in range(count):
        for a in range(k):
            if alive[a] and (turn == 0 or a == kept or partners[a] == kept or partners[a] == gone):
                prices[a], partners[a] = np.inf, a
                for b in range(k):
                    distance = 0.0
                    for axis in range(dim):
                        distance += (rows[a * dim + axis] - rows[b * dim + axis]) ** 2
                    price = distance * weights[a] * (weights[b] / (weights[a] + weights[b] + 5e-324))
                    if price < prices[a] and alive[b] and b != a:
                        prices[a], partners[a] = price, b
        gone = -1
        for a in range(k):
            if alive[a] and (gone < 0 or prices[a] < prices[gone]):
                gone = a
        kept, alive[gone] = partners[gone], False
        weights[kept] += weights[gone]
        for axis in range(dim if weights[gone] > 0 else 0):
            means[kept, axis] += (means[gone, axis] - means[kept, axis]) * (weights[gone] / weights[kept])
