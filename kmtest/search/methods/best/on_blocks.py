"""`best` for data in blocks: search on a weighted summary, and finish by descent on all the data.

The summary is a sensitivity sample (Bachem, Lucic and Krause, "Practical Coreset Constructions for Machine Learning")
about a rough solution. A point's chance grows with its share of the cost, and with its share of its cluster's weight.
So a small, far cluster is well represented, whether or not the rough solution has a center on it.
"""

from __future__ import annotations

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.distributed.block_points import BlockPoints, block_random, block_weights, new_seed
from kmtest.distributed.block_store import Block
from kmtest.engines.block_engine import BlockEngine, Plan, engine_at
from kmtest.engines.support.distance import own_distances
from kmtest.search.methods.best.best import ending
from kmtest.search.methods.best.nested_search import search_summary
from kmtest.search.moves import descend
from kmtest.search.state import Search, Solution

_ROUGH_MOVES = 2  # passes are dear, and the sample needs only a rough idea of the clusters
# Enough points for `best` to find the same regions as on all the data, within 128 MB of the caller's memory.
_USUAL_POINTS, _POINTS_PER_CENTER, _LEAST_POINTS_PER_CENTER = 200_000, 500, 20
_MOST_VALUES = 2**24


def best_on_coreset(search: Search) -> tuple[Solution, str]:
    current = descend(search, search.start(), _ROUGH_MOVES, rule="relocate")[0]
    if search.stage < search.limit and current.sse > 0:
        summary = summarise(search, current, summary_size(search.data.n, search.k, search.data.dim))
        if summary.n >= search.k:
            search_summary(search, summary, current.centers, search.settings.effort)
    return ending(search, descend(search, search.lowest_found(), rule="relocate")[0])


def summary_size(n: int, k: int, dim: int) -> int:
    wanted = max(min(_USUAL_POINTS, n // 4), _POINTS_PER_CENTER * k)
    return max(min(wanted, _MOST_VALUES // dim), _LEAST_POINTS_PER_CENTER * k)


def summarise(search: Search, rough: Solution, size: int) -> DensePoints:
    """About `size` weighted points whose cost, for any centers, is close to the data's."""
    data, engine, totals = search.data, search.engine, search.visit(rough)
    assert isinstance(data, BlockPoints) and isinstance(engine, BlockEngine)
    filled = totals.weights > 0
    # A point's chance is its weight times (per_cost * its squared distance + per_weight of its cluster).
    per_cost = size / 2 / totals.sse
    per_weight = size / 2 / filled.sum() / np.where(filled, totals.weights, 1)
    rates = None if data.n_weighted <= size else (per_cost, per_weight)
    drawn = data.map(_draw, engine.plan, rough.centers, rates, new_seed(search.stream))
    points, weights, labels = map(np.concatenate, zip(*drawn))
    # Each cluster's true weight is known, and using it takes much of the noise away.
    weights *= totals.weights[labels] / np.bincount(labels, weights)[labels]
    return DensePoints(points, weights)


def _draw(block: Block, plan: Plan, centers: np.ndarray, rates: tuple | None, seed: int) -> tuple:
    labels, weights = engine_at(block, plan, centers).labels(), block_weights(block)
    chances = 1.0 * (weights > 0)
    if rates:
        distances = own_distances(block.data, centers.copy(), labels, block.threads)
        chances = np.minimum(weights * (rates[0] * distances + rates[1][labels]), 1)
    chosen = np.flatnonzero(block_random(block, seed).random(len(chances)) < chances)
    return block.data.take(chosen), weights[chosen] / chances[chosen], labels[chosen]
