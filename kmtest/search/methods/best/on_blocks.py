"""The strategy `coreset`, for data in blocks: search on a weighted sample, and then converge on all the data.

The coreset is a sensitivity sample (Bachem, Lucic and Krause, "Practical Coreset Constructions for Machine Learning"),
drawn with the help of a rough solution. A point's chance grows with its share of the cost, and with its share of its
cluster's weight. So a small, far cluster is well represented, whether or not the rough solution has a center on it.
"""

from __future__ import annotations

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.distributed.block_points import BlockPoints, block_random, block_weights, new_seed
from kmtest.distributed.block_store import Block
from kmtest.engines.block_engine import BlockEngine, Plan, engine_at
from kmtest.engines.support.own_distances import own_distances
from kmtest.search.methods.best.nested_search import search_on_summary
from kmtest.search.methods.best.shared_steps import with_stop_reason
from kmtest.search.moves import run_lloyd
from kmtest.search.state import Search, Solution

_ROUGH_MOVES = 2  # A pass over the blocks is expensive, and the sample needs only a rough idea of the clusters.
# The coreset needs enough points for `best` to find the same regions as it would on all the data.
_USUAL_POINTS = 200_000
_POINTS_PER_CENTER = 500
_LEAST_POINTS_PER_CENTER = 20
_MOST_VALUES = 2**24  # This keeps the coreset within 128 MB of the calling process's memory.


def best_on_coreset(search: Search) -> tuple[Solution, str]:
    """Run the strategy `coreset`."""
    rough = run_lloyd(search, search.start(), _ROUGH_MOVES, rule="relocate")[0]
    if search.stage < search.limit and rough.sse > 0:
        coreset = draw_coreset(search, rough, _coreset_size(search.data.n, search.k, search.data.dim))
        if coreset.n >= search.k:
            search_on_summary(search, coreset, rough.centers, search.settings.effort)
    return with_stop_reason(search, run_lloyd(search, search.lowest_found(), rule="relocate")[0])


def _coreset_size(n: int, k: int, dim: int) -> int:
    wanted = max(min(_USUAL_POINTS, n // 4), _POINTS_PER_CENTER * k)
    return max(min(wanted, _MOST_VALUES // dim), _LEAST_POINTS_PER_CENTER * k)


def draw_coreset(search: Search, rough: Solution, size: int) -> DensePoints:
    """Return about `size` weighted points whose cost, for any centers, is close to that of the data."""
    totals = search.visit(rough)
    data, engine = search.data, search.engine
    assert isinstance(data, BlockPoints) and isinstance(engine, BlockEngine)
    has_weight = totals.weights > 0
    # A point's chance is its weight times (per_cost * its squared distance + per_weight of its cluster).
    per_cost = size / 2 / totals.sse
    per_weight = size / 2 / has_weight.sum() / np.where(has_weight, totals.weights, 1)
    rates = None if data.n_weighted <= size else (per_cost, per_weight)
    drawn = data.map(_draw_from_block, engine.plan, rough.centers, rates, new_seed(search.stream))
    points, weights, labels = map(np.concatenate, zip(*drawn))
    # The true weight of each cluster is known. Scaling the sample to match it removes much of the sampling noise.
    weights *= totals.weights[labels] / np.bincount(labels, weights)[labels]
    return data.local_points(points, weights)


def _draw_from_block(block: Block, plan: Plan, centers: np.ndarray, rates: tuple | None, seed: int) -> tuple:
    """Return the points drawn from one block, their weights in the coreset, and their labels. This runs on a worker.

    If `rates` is None, every point that has weight is taken.
    """
    labels = engine_at(block, plan, centers).labels()
    weights = block_weights(block)
    if rates is None:
        chances = np.where(weights > 0, 1.0, 0.0)
    else:
        per_cost, per_weight = rates
        distances = own_distances(block.data, centers.copy(), labels, block.threads)
        chances = np.minimum(weights * (per_cost * distances + per_weight[labels]), 1)
    chosen = np.flatnonzero(block_random(block, seed).random(len(chances)) < chances)
    return block.data.take(chosen), weights[chosen] / chances[chosen], labels[chosen]
