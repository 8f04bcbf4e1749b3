"""The strategies `swap-trials` and `breathing`, which search on the points themselves.

Breathing gets the centers into the right regions. Swap trials then improve the details, if they fit in memory.
"""

from __future__ import annotations

from kmtest.runtime.clock import stopped_clock
from kmtest.search.methods.best.shared_steps import converge_from_lowest, keep_breathing, search_from
from kmtest.search.methods.best.strategy_conditions import trial_bytes, trials_fit_in_memory
from kmtest.search.state import Search, Solution

_PATIENCE_WITHOUT_TRIALS = 2

# The work of swap trials is counted in units of one or two processor cycles.
_SMALL_DATA_WORK = 1.25e8  # This takes under a tenth of a second, and small data reach their known optima with it.
# Tiny data have so few partitions that they need less: a fixed amount, and some for each value and center.
_TINY_DATA_WORK = 2e6
_TINY_WORK_PER_VALUE = 2500
_PASSES = 70  # Large data get as much work as this many plain passes over all pairs of a point and a center.
_MOST_CENTERS_IN_PASS = 500  # A trial looks only at neighbouring clusters, so more centers need no more work.
# In such a pass, a pair takes _PAIR_WORK + dim / _DIMENSIONS_PER_UNIT, and a point takes dim + _POINT_OVERHEAD more.
_PAIR_WORK = 0.9
_DIMENSIONS_PER_UNIT = 60
_POINT_OVERHEAD = 10
# Once the trials' memory exceeds the processor's cache, a unit of work takes longer, by up to this factor.
_CACHED_BYTES = 24 * 2**20
_MOST_SLOWDOWN = 3


def best_with_swap_trials(search: Search) -> tuple[Solution, str]:
    """Run the strategy `swap-trials`."""
    return search_from(search, search.start(), _improve_with_swap_trials)


def best_by_breathing(search: Search) -> tuple[Solution, str]:
    """Run the strategy `breathing`."""
    return search_from(search, search.start(), _improve_by_breathing)


def improve_on_points(search: Search, current: Solution) -> None:
    """Improve the lowest solution as one of these two strategies would. Other strategies use this as a fallback."""
    if trials_fit_in_memory(search):
        _improve_with_swap_trials(search, current)
    else:
        _improve_by_breathing(search, current)


def _improve_by_breathing(search: Search, _: Solution) -> None:
    keep_breathing(search, search.stream.spawn(), _PATIENCE_WITHOUT_TRIALS)
    _lowest_without_empty_clusters(search)


def _improve_with_swap_trials(search: Search, _: Solution) -> None:
    random = search.stream.spawn()
    keep_breathing(search, random)
    current = _lowest_without_empty_clusters(search)
    if current.sse > 0 and search.stage < search.limit and search.visit(current).weights.all():
        with stopped_clock():
            from kmtest.search.methods.best.chains import anneal
        anneal(search, current, trial_work(search), random)


def _lowest_without_empty_clusters(search: Search) -> Solution:
    """Return the lowest solution. If it has an empty cluster, first converge from it, which relocates that cluster."""
    lowest = search.lowest_found()
    return lowest if search.visit(lowest).weights.all() else converge_from_lowest(search)


def pass_work(search: Search, passes: int) -> float:
    """Return the work of so many plain passes over all pairs of a point and a center, in the units of swap trials."""
    n, dim = search.data.n, search.data.dim
    pair = _PAIR_WORK + dim / _DIMENSIONS_PER_UNIT
    return passes * n * (min(search.k, _MOST_CENTERS_IN_PASS) * pair + dim + _POINT_OVERHEAD)


def trial_work(search: Search) -> float:
    """Return the work that each chain of swap trials may spend.

    Small data get a fixed amount, and less only if they are tiny. For large data it grows like a plain pass over them.
    """
    n, dim, k = search.data.n, search.data.dim, search.k
    small = min(_SMALL_DATA_WORK, _TINY_DATA_WORK + _TINY_WORK_PER_VALUE * n * k * (dim + _POINT_OVERHEAD))
    large = pass_work(search, _PASSES)
    slowdown = min(max(trial_bytes(search) / _CACHED_BYTES, 1), _MOST_SLOWDOWN)
    return search.settings.effort * max(small, large / slowdown)
