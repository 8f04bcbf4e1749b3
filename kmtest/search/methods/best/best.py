"""Our own method: a descent, breathing to get the centers into the right regions, then swap trials for the detail.

Work is counted, never timed, and no count depends on the engine or the threads: a seed always gives the same result.
"""

from __future__ import annotations

import math

import numpy as np

from kmtest.data.dense import DensePoints, dense_copy
from kmtest.runtime.clock import stopped_clock
from kmtest.search.methods.best.breathing import breathe, rough_descent
from kmtest.search.methods.best.far_rows import give_centers_to_far_rows
from kmtest.search.moves import descend
from kmtest.search.settings import MOST_EFFORT
from kmtest.search.state import Search, Solution

_MOST_LAST_MOVES = 1000  # the last descent starts near its end, so only a crawl on large data comes this far

_LEAST_VECTOR_DIM, _LEAST_VECTOR_VALUES = 32, 2**21  # from here on, the search is that of `vectors`
_MOST_SMALL_VALUES = 2**17  # up to here, swap trials are so many that they find far rows by themselves
_ROUNDING_OF_A_DIRECTION = 1e-15  # how far two multiples of one row can be apart once both have length 1

# Breathing
_FAILED_BREATHS = 4  # shallow ones, at effort 1; twice as many where no swap trials follow
_LEAST_FIRST_DEPTH, _CENTERS_PER_DEPTH = 3, 10  # a first breath moves a tenth of the centers, and at least a few
_SHALLOW = 2  # deeper breaths often fail only for being too deep, so their failures do not count
_DEPTH_KEPT = 2 / 3  # after a failure
_WORTHWHILE_GAIN = 0.02  # of a cluster's mean cost; a breath that gains less has only descended further
_MOST_CLUSTERS_IN_GAIN = 200  # with more, such a gain would no longer repay a breath's work

# Searching on the means of cells
_MOST_CELL_DIM = 8  # above it, cells are too wide to stand for their points
_LEAST_CELLS, _CELLS_PER_CENTER = 20_000, 400  # so that few of a cluster's cells lie on its border
_LEAST_POINTS_PER_CELL = 4  # or the saving does not repay the tree
_MOST_CELL_COST = 0.1  # of a cluster's mean cost; a cell that may hide more could need two centers
_EFFORT_ON_CELLS = 3  # some of the saving goes into a longer search

# Swap trials, whose work counts a processor cycle or two
_SMALL_DATA_WORK = 1.25e8  # under a tenth of a second, in which small data reach their known optima
_TINY_DATA_WORK, _TINY_WORK_PER_VALUE = 2e6, 2500  # tiny data have too few partitions to need all that
_PASSES = 70  # large data get the work of this many plain passes over the points
_MOST_CENTERS_IN_PASS = 500  # a trial looks only at neighbours, so more centers need no more work
_PAIR_WORK, _DIMENSIONS_PER_UNIT, _POINT_OVERHEAD = 0.9, 60, 10  # a pass's work for a pair, and besides for a point
_BYTES_PER_VALUE, _BYTES_PER_POINT = 24, 160  # three copies of the points, and the chains' links
_MOST_COPIED_BYTES = 256 * 2**20
_CACHED_BYTES, _MOST_SLOWDOWN = 24 * 2**20, 3  # a unit takes longer once the copies leave the processor's cache


def best(search: Search) -> tuple[Solution, str]:
    data = search.data
    if data.is_spherical and _has_large_data_plan(search):
        search.negligible_sse = data.total_weight * _ROUNDING_OF_A_DIRECTION**2
    is_large = data.dim >= _LEAST_VECTOR_DIM and data.n * data.dim >= _LEAST_VECTOR_VALUES
    if is_large and search.settings.best_plan == "auto" and search.limit and search.k > 1:
        return ending(search, _on_vectors(search))
    current = search.start()
    if not search.limit:
        return ending(search, current)
    if data.is_spherical:
        return ending(search, _on_the_sphere(search, current))
    if data.dim == 1 and current.sse > 0:
        with stopped_clock():
            from kmtest.search.methods.best.line_optimum import optimal_centers
        values, weights = dense_copy(search.data).rows()[:, 0], dense_copy(search.data).weights
        current = search.evaluate(optimal_centers(values, weights, search.k, search.check))
        search.record("optimum", current)
        return current, "converged"
    current = rough_descent(search, current)
    if search.k > 1 and current.sse > 0:
        if not _improve_on_cells(search, current):
            _improve(search)
        current = last_descent(search)
    return ending(search, current)


def _has_large_data_plan(search: Search) -> bool:
    """Whether steps for large data apply. Without them, a seed gives the same result in every release."""
    return search.settings.best_plan == "auto" and search.data.n * search.data.dim > _MOST_SMALL_VALUES


def _on_vectors(search: Search) -> Solution:
    """Search by rounds of single-point moves, or on the engine alone where their quick distances are too coarse."""
    with stopped_clock():
        from kmtest.search.methods.best.vectors.annealing import best_on_vectors
    if found := best_on_vectors(search):
        return found
    start = search.first_solution()
    search.record("start", start)
    rough_descent(search, start)
    keep_breathing(search, _FAILED_BREATHS * math.sqrt(search.settings.effort), search.stream.spawn())
    return last_descent(search)


def _on_the_sphere(search: Search, start: Solution) -> Solution:
    """Centers inside the sphere give nearly the same clusters, so the search for those does most of the work."""
    with stopped_clock():
        from kmtest.search.methods.best.nested_search import search_summary
    if search.k > 1 and not search.is_perfect(start):
        plain = DensePoints(dense_copy(search.data).rows(), dense_copy(search.data).weights)
        search_summary(search, plain, start.centers, search.settings.effort)
        last_descent(search)
        keep_breathing(search, _FAILED_BREATHS * math.sqrt(search.settings.effort), search.stream.spawn())
    return last_descent(search)


def ending(search: Search, current: Solution) -> tuple[Solution, str]:
    if search.is_perfect(current) or (search.k == 1 and search.stage):
        return current, "converged"
    return current, "stage_limit" if search.stage >= search.limit else "effort"


def _improve(search: Search) -> None:
    random, work = search.stream.spawn(), _trial_work(search)
    keep_breathing(search, _FAILED_BREATHS * (1 if work else 2) * math.sqrt(search.settings.effort), random)
    current = search.lowest_found()
    if not search.visit(current).weights.all():
        current = last_descent(search)
    if work and current.sse > 0 and search.stage < search.limit and search.visit(current).weights.all():
        with stopped_clock():
            from kmtest.search.methods.best.chains import anneal
        anneal(search, current, work, random)


def _improve_on_cells(search: Search, current: Solution) -> bool:
    """With many points to a center in few dimensions, search on the means of small cells. Returns whether it did."""
    data, effort = dense_copy(search.data), search.settings.effort
    cells = int(max(_LEAST_CELLS, _CELLS_PER_CENTER * search.k) * math.sqrt(max(effort, 1)))
    if data.dim > _MOST_CELL_DIM or data.n < _LEAST_POINTS_PER_CELL * cells or search.stage >= search.limit:
        return False
    with stopped_clock():
        from kmtest.search.methods.best.nested_search import cell_means, search_summary
    most_cost = _MOST_CELL_COST * current.sse / search.k if _has_large_data_plan(search) else math.inf
    summary = cell_means(data, cells, search.threads, most_cost)
    if not search.k <= summary.n < data.n / 2:
        return False
    search_summary(search, summary, current.centers, min(_EFFORT_ON_CELLS * effort, MOST_EFFORT))
    return True


def last_descent(search: Search) -> Solution:
    lowest = search.lowest_found()
    if search.is_perfect(lowest) and lowest.totals is not None:
        return lowest
    return descend(search, lowest, _MOST_LAST_MOVES, rule="relocate")[0]


def keep_breathing(search: Search, patience: float, random: np.random.Generator) -> None:
    """Breathe from the lowest solution, less deeply after each failure, until enough shallow breaths have failed."""
    depth, failures = max(min(search.k // 2, _LEAST_FIRST_DEPTH), round(search.k / _CENTERS_PER_DEPTH)), 0
    least_gain = _WORTHWHILE_GAIN / min(search.k, _MOST_CLUSTERS_IN_GAIN)
    while failures < patience and search.can_improve():
        before = search.lowest_found()
        if breathe(search, before, depth, random).sse >= before.sse * (1 - least_gain):
            depth = max(1, int(depth * _DEPTH_KEPT))
            failures += depth <= _SHALLOW
    if _has_large_data_plan(search):
        give_centers_to_far_rows(search)


def _trial_work(search: Search) -> float:
    """The work for each chain of swap trials; 0 where they take too much memory.

    Small data get a fixed amount, less only if they are tiny. For large data it grows as a plain pass over them does.
    """
    n, dim, k = search.data.n, search.data.dim, search.k
    if (copied := n * (_BYTES_PER_VALUE * dim + _BYTES_PER_POINT)) > _MOST_COPIED_BYTES:
        return 0
    small = min(_SMALL_DATA_WORK, _TINY_DATA_WORK + _TINY_WORK_PER_VALUE * n * k * (dim + _POINT_OVERHEAD))
    pair = _PAIR_WORK + dim / _DIMENSIONS_PER_UNIT
    large = _PASSES * n * (min(k, _MOST_CENTERS_IN_PASS) * pair + dim + _POINT_OVERHEAD)
    slowdown = min(max(copied / _CACHED_BYTES, 1), _MOST_SLOWDOWN)
    return search.settings.effort * max(small, large / slowdown)
