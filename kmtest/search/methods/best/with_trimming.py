"""The strategy `trimming`, which takes turns at two steps that both lower the trimmed cost.

1. With the outliers fixed, `best` searches on the other points. Whatever it gains there, the trimmed cost gains too.
2. Swaps change what the outliers are. A center on a few outliers is a local minimum of step 1, and so is a true cluster
   that has been left out whole. To judge a swap, a point costs no more than the squared radius, since it could be left
   out in exchange for a point at that distance.
"""

from __future__ import annotations

import numpy as np

from kmtest.assignment.rule_engine import RuleEngine
from kmtest.data.points import LocalPoints
from kmtest.engines.support.own_distances import own_distances
from kmtest.engines.support.pairwise import squared_distances
from kmtest.search.methods.best.far_rows import give_centers_to_far_rows
from kmtest.search.methods.best.momentum import move_with_momentum
from kmtest.search.methods.best.nested_search import search_on_even_sample, search_on_summary
from kmtest.search.methods.best.shared_steps import fill_empty_clusters, with_stop_reason
from kmtest.search.methods.best.strategy_conditions import keeps_to_a_budget
from kmtest.search.methods.best.work_plan import plan_work
from kmtest.search.moves import run_lloyd
from kmtest.search.seeding.capped_plus_plus import draw_by_cost, even_pool
from kmtest.search.state import Search, Solution

_WORTH_A_SAMPLE = 2  # There must be so many times more points than a sample would have.
_LEAST_ROUGH_SAMPLE, _ROUGH_POINTS_PER_CENTER = 4000, 40  # The sample by which the first outliers are found.
_ROUGH_EFFORT = 0.02
_ROUGH_MOVES, _MOST_MOVES = 6, 300
_LEAST_GAIN = 0.01  # A move or a swap must gain this share of the mean cost of a cluster.
_LEAST_CHANGE = 1e-3  # If this share of the points become outliers, Lloyd moves follow,
_MOVES, _LEAST_LATE_GAIN = 20, 5e-5  # at most so many at effort 1, while each gains this share of the cost.
_MOST_TURNS = 4
_CANDIDATES = 48
_PROMISE = 0.7  # A swap is tried if its estimated gain is at least this share of its estimated loss.
_MOST_FAILURES = 2
_PAIRS_AT_ONCE = 2**20


def best_with_trimming(search: Search) -> tuple[Solution, str]:
    """Run the strategy `trimming`."""
    data, effort = search.data, search.settings.effort
    plan = plan_work(data.n_weighted, data.dim, search.k, effort)
    if keeps_to_a_budget(search) and data.n_weighted > _WORTH_A_SAMPLE * plan.sample_size:
        search_on_even_sample(search, plan.sample_size, effort)
        _swap_centers(search)
        give_centers_to_far_rows(search, plan.final_moves)
        move_with_momentum(search, search.lowest_found(), plan.final_moves - 1, 0.0)
    else:
        _find_first_outliers(search)
        for _ in range(_MOST_TURNS):
            if not search.can_improve():
                break
            _search_without_outliers(search)
            if not _swap_centers(search):
                break
    final_moves = 1 if keeps_to_a_budget(search) else _MOST_MOVES
    current = run_lloyd(search, search.lowest_found(), final_moves, rule="relocate")[0]
    return with_stop_reason(search, fill_empty_clusters(search, current))


def _find_first_outliers(search: Search) -> None:
    size = max(_LEAST_ROUGH_SAMPLE, _ROUGH_POINTS_PER_CENTER * search.k)
    if search.data.n_weighted > _WORTH_A_SAMPLE * size:
        search_on_even_sample(search, size, _ROUGH_EFFORT)
    else:
        _converge_roughly(search, search.start())
    _swap_centers(search)


def _converge_roughly(search: Search, current: Solution) -> Solution:
    return move_with_momentum(search, current, _ROUGH_MOVES, _LEAST_GAIN / search.k)


def _search_without_outliers(search: Search) -> None:
    """Search on the points that are not left out. If others are left out at its centers, go on with Lloyd moves."""
    data, lowest = search.data, search.lowest_found()
    assert isinstance(data, LocalPoints)
    search.visit(lowest)
    kept = np.flatnonzero((search.engine.labels() >= 0) & (data.weights_at() > 0))
    if len(kept) < search.k:
        return
    search_on_summary(search, data.some(kept, keeps_weights=True), lowest.centers, search.settings.effort)
    if np.count_nonzero(search.engine.labels()[kept] < 0) > _LEAST_CHANGE * len(kept):
        move_with_momentum(search, search.lowest_found(), _MOVES * search.settings.effort + 1, _LEAST_LATE_GAIN)


def _swap_centers(search: Search) -> bool:
    """Swap centers for as long as that promises a gain. Return whether any swap has gained much."""
    random = search.stream.spawn()
    failures = successes = 0
    while failures < _MOST_FAILURES and search.can_improve():
        before = search.lowest_found()
        centers = _promising_swap(search, before, random)
        if centers is None:
            break
        search.tell("moved", centers, None, None)
        found = search.evaluate(centers)
        search.record("swap", found)
        if _converge_roughly(search, found).sse < before.sse * (1 - _LEAST_GAIN / search.k):
            successes += 1
        else:
            failures += 1
    return successes > 0


def _promising_swap(search: Search, current: Solution, random: np.random.Generator) -> np.ndarray | None:
    """Return the centers after the best-looking swap, or None if it would lose much more than it gains."""
    totals = search.visit(current)
    data, engine = search.data, search.engine
    assert isinstance(data, LocalPoints) and isinstance(engine, RuleEngine)
    cap = engine.squared_radius()
    numbers = even_pool(data, search.k, random)
    pool, labels = data.take(numbers), engine.labels()[numbers]
    costs = np.where(labels < 0, cap, own_distances(pool, current.centers, np.maximum(labels, 0), search.threads))
    drawn = draw_by_cost(costs, _CANDIDATES, random)
    gains = np.maximum(costs - squared_distances(pool[drawn], pool, search.threads), 0).sum(axis=1)
    # A candidate's own gain is not counted, since in a pool it would stand for many points.
    gains = (gains - costs[drawn]) * (data.total_weight / len(pool))

    centers = totals.means.copy()
    drop_losses = totals.weights * cap - totals.costs
    merge_loss, leaving, partner = _cheapest_merger(centers, totals.weights, search.threads)
    if gains.max() <= _PROMISE * min(merge_loss, drop_losses.min()):
        return None
    if drop_losses.min() <= merge_loss:
        leaving = int(drop_losses.argmin())
    else:
        pair = [leaving, partner]
        centers[partner] = np.average(centers[pair], axis=0, weights=totals.weights[pair])
    centers[leaving] = pool[drawn[gains.argmax()]]
    return centers


def _cheapest_merger(means: np.ndarray, weights: np.ndarray, threads: int) -> tuple[float, int, int]:
    """Return the least that a merger of two clusters adds to the cost, and those clusters."""
    k = len(means)
    cheapest = (np.inf, 0, 0)
    for some in np.array_split(np.arange(k), min(k, 1 + k * k // _PAIRS_AT_ONCE)):
        both = weights[some, None] + weights
        losses = (
            squared_distances(means[some], means, threads) * weights[some, None] * (weights / np.where(both, both, 1))
        )
        losses[np.arange(len(some)), some] = np.inf
        a, b = np.unravel_index(losses.argmin(), losses.shape)
        cheapest = min(cheapest, (float(losses[a, b]), int(some[a]), int(b)))
    return cheapest
