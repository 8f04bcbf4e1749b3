"""Breathing, after Fritzke, "The Breathing K-Means Algorithm".

One breath adds centers where the cost is highest, makes Lloyd moves, removes as many centers where they are needed
least, and makes Lloyd moves again. Unlike in the paper, centers are removed by merging clusters. That needs only the
engine's totals, and no pass over the points.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from kmtest.data.point_kinds import DENSE
from kmtest.runtime.clock import stopped_clock
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Bools1, Floats1, Floats2, Longs1
from kmtest.runtime.simd import flat
from kmtest.search.methods.best.strategy_conditions import keeps_to_a_budget
from kmtest.search.move_costs import merge_cost_in_kernel
from kmtest.search.moves import lloyd_move
from kmtest.search.state import Search, Solution

_MOST_MOVES = 100  # Rough convergence may stop early, because every search ends with full convergence.
_LEAST_GAIN = 0.01  # It also stops when a move gains no more than this share of the mean cost of a cluster.
_MOST_CLUSTERS_IN_GAIN = 100  # With more clusters than this, such a gain would be too small to repay a stage's work.
# To choose the clusters to split, each cost is multiplied by a random factor between this and 1. So a failed breath is
# not simply repeated.
_LEAST_RANDOM_FACTOR = 0.7
# The two centers of a split cluster start this many standard deviations from its mean. That is enough to separate
# them, and both stay inside the cluster.
_SPLIT_OFFSET = 0.2
_LEAST_MOVES_AFTER_SPLIT = 3  # A new split gains little in its first moves.
_LEAST_FOR_NEAR_PAIRS = 2048  # From so many clusters on, comparing all pairs takes longer than a pass.

# A way to make Lloyd moves from a solution. It is also given the least number of moves.
Converge = Callable[[Search, Solution, int], Solution]


def converge_roughly(search: Search, current: Solution, least_moves: int = 1, most_moves: float = math.inf) -> Solution:
    """Make Lloyd moves for as long as they gain enough, and relocate empty clusters.

    A move is recorded as a stage only if it has exactly k centers, which is not so in the middle of a breath.
    """
    for moves in range(1, _MOST_MOVES):
        if search.stage >= search.limit or search.is_perfect(current):
            break
        before = current.sse
        current = lloyd_move(search, current, rule="relocate")
        if len(current.centers) == search.k:
            search.record("lloyd", current)
        least_gain = _LEAST_GAIN * current.sse / min(search.k, _MOST_CLUSTERS_IN_GAIN)
        if moves >= most_moves or (moves >= least_moves and before - current.sse <= least_gain):
            break
    return current


def breathe(
    search: Search, current: Solution, depth: int, random: np.random.Generator, converge: Converge = converge_roughly
) -> Solution:
    """Split up to `depth` costly clusters, merge as many, and return the result. `current` must cost more than 0."""
    totals = current.totals or search.visit(current)
    random_factors = random.uniform(_LEAST_RANDOM_FACTOR, 1, len(totals.costs))
    to_split = np.argsort(-totals.costs * random_factors, kind="stable")[:depth]
    to_split = to_split[(totals.costs[to_split] > 0) & (totals.weights[to_split] > 0)]
    standard_deviations = np.sqrt(totals.costs[to_split] / totals.weights[to_split] / search.data.dim)
    offsets = _SPLIT_OFFSET * standard_deviations[:, None] * random.standard_normal((len(to_split), search.data.dim))
    centers = np.concatenate([totals.means, totals.means[to_split] + offsets])
    centers[to_split] -= offsets
    grown = converge(search, search.evaluate(centers), _LEAST_MOVES_AFTER_SPLIT).totals
    assert grown is not None
    centers = merge_clusters(search, grown.means, grown.weights, len(to_split))
    search.tell("moved", centers, None, None)
    current = search.evaluate(centers)
    search.record("breath", current)
    return converge(search, current, 1)


def merge_clusters(search: Search, means: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Make `count` cheap mergers. On a budget, only near pairs among very many clusters are considered."""
    if len(means) < _LEAST_FOR_NEAR_PAIRS or not keeps_to_a_budget(search) or search.data.kind is not DENSE:
        return merge_cheapest(means, weights, count)
    with stopped_clock():
        from kmtest.search.methods.best.near_merging import merge_near
    return merge_near(means, weights, count, search.threads)


def merge_cheapest(means: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Merge, `count` times, the two clusters whose merger raises the cost least. Return the means that remain."""
    means, weights = means.copy(), weights.copy()
    remains = np.ones(len(means), np.bool_)
    _merge(means, weights, remains, np.empty(len(means), np.int64), np.empty(len(means)), count)
    return means[remains]


@kernel
def _merge(means: Floats2, weights: Floats1, remains: Bools1, partners: Longs1, prices: Floats1, count: int) -> None:
    """Make the mergers in place. `partners` and `prices` are working memory for each cluster's cheapest merger."""
    k, dim = means.shape
    rows = flat(means)
    kept = gone = -1  # the two clusters of the last merger
    for turn in range(count):
        # After the first turn, only the clusters that the last merger affected need a new partner.
        for a in range(k):
            if remains[a] and (turn == 0 or a == kept or partners[a] == kept or partners[a] == gone):
                prices[a], partners[a] = np.inf, a
                for b in range(k):
                    distance = 0.0
                    for axis in range(dim):
                        distance += (rows[a * dim + axis] - rows[b * dim + axis]) ** 2
                    price = merge_cost_in_kernel(distance, weights[a], weights[b])
                    if price < prices[a] and remains[b] and b != a:
                        prices[a], partners[a] = price, b
        gone = -1
        for a in range(k):
            if remains[a] and (gone < 0 or prices[a] < prices[gone]):
                gone = a
        kept = partners[gone]
        remains[gone] = False
        weights[kept] += weights[gone]
        if weights[gone] > 0:
            for axis in range(dim):
                means[kept, axis] += (means[gone, axis] - means[kept, axis]) * (weights[gone] / weights[kept])
