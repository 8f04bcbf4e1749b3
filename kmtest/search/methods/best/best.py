"""Our own method: a descent, breathing to get the centers into the right regions, then swap trials for the detail.

Work is counted, never timed, and no count depends on the engine or the threads: a seed always gives the same result.
"""

from __future__ import annotations

import math

import numpy as np

from kmtest.search.methods.best.breathing import breathe, rough_descent
from kmtest.search.moves import descend
from kmtest.search.state import Search, Solution

_MOST_LAST_MOVES = 1000
_FAILED_BREATHS = 4
_MOST_CELL_DIM, _LEAST_CELLS, _CELLS_PER_CENTER = 8, 20_000, 400
_SMALL_DATA_WORK = 1.25e8
_CACHED_BYTES, _MOST_COPIED_BYTES = 24 * 2**20, 256 * 2**20  # swap trials keep three copies of the points


def best(search: Search) -> tuple[Solution, str]:
    current = search.start()
    if search.data.dim == 1 and current.sse > 0 and search.limit:
        from kmtest.search.methods.best.line_optimum import optimal_centers

        values, weights = search.dense.rows()[:, 0], search.dense.weights
        current = search.evaluate(optimal_centers(values, weights, search.k, search.check))
        search.record("optimum", current)
        return current, "converged"
    current = rough_descent(search, current)
    if search.k > 1 and current.sse > 0:
        if not _improve_on_cells(search, current):
            _improve(search)
        current = _last_descent(search)
    if current.sse == 0 or (search.k == 1 and search.stage):
        return current, "converged"
    return current, "stage_limit" if search.stage >= search.limit else "effort"


def _improve(search: Search) -> None:
    random, work = search.stream.spawn(), _trial_work(search)
    _keep_breathing(search, _FAILED_BREATHS * (1 if work else 2) * math.sqrt(search.settings.effort), random)
    current = search.lowest_found()
    if not search.visit(current).weights.all():
        current = _last_descent(search)
    if work and current.sse > 0 and search.stage < search.limit and search.visit(current).weights.all():
        from kmtest.search.methods.best.chains import anneal

        anneal(search, current, work, random)


def _improve_on_cells(search: Search, current: Solution) -> bool:
    """With many points to a center in few dimensions, search on the means of small cells. Returns whether it did."""
    data, effort = search.dense, search.settings.effort
    cells = int(max(_LEAST_CELLS, _CELLS_PER_CENTER * search.k) * math.sqrt(max(effort, 1)))
    if data.dim > _MOST_CELL_DIM or data.n < 4 * cells or search.stage >= search.limit:
        return False
    from kmtest.search.methods.best.stand_ins import cell_means, search_summary

    summary = cell_means(data, cells, search.threads)
    if not search.k <= summary.n < data.n / 2:
        return False
    search_summary(search, summary, current.centers, min(3 * effort, 1e6))
    return True


def _last_descent(search: Search) -> Solution:
    lowest = search.lowest_found()
    if lowest.sse == 0 and lowest.totals is not None:
        return lowest
    return descend(search, lowest, _MOST_LAST_MOVES, rule="relocate")[0]


def _keep_breathing(search: Search, patience: float, random: np.random.Generator) -> None:
    """Breathe from the lowest solution, less deeply after each failure, until enough shallow breaths have failed."""
    depth, failures = max(min(search.k // 2, 3), round(search.k / 10)), 0
    while failures < patience and search.stage < search.limit and (before := search.lowest_found()).sse > 0:
        if breathe(search, before, depth, random).sse >= before.sse * (1 - 0.02 / min(search.k, 200)):
            depth = max(1, depth * 2 // 3)
            failures += depth <= 2


def _trial_work(search: Search) -> float:
    """The work for each chain of swap trials, in units of a processor cycle or two; 0 where they take too much memory.

    Small data get a fixed amount, less only if they are tiny. For large data it grows as a plain pass over them does.
    """
    n, dim, k = search.data.n, search.data.dim, search.k
    if (copied := n * (24 * dim + 160)) > _MOST_COPIED_BYTES:
        return 0
    small = min(_SMALL_DATA_WORK, 2e6 + 2500 * n * k * (dim + 10))
    large = 70 * n * (min(k, 500) * (0.9 + dim / 60) + dim + 10)
    slowdown = min(max(copied / _CACHED_BYTES, 1), 3)  # a unit takes longer once the copies leave the processor's cache
    return search.settings.effort * max(small, large / slowdown)
