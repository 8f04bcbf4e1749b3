"""The steps that several strategies of `best` have in common."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from kmtest.search.methods.best.breathing import Converge, breathe, converge_roughly
from kmtest.search.methods.best.far_rows import give_centers_to_far_rows
from kmtest.search.methods.best.strategy_conditions import uses_large_data_steps
from kmtest.search.moves import run_lloyd
from kmtest.search.state import Search, Solution

# The final Lloyd moves start close to convergence, so only a very slow crawl on large data reaches this limit.
_MOST_FINAL_MOVES = 1000

# The depth of a breath is the number of centers that it adds and removes.
_FAILED_BREATHS = 4  # At effort 1, breathing ends after this many shallow breaths have failed.
_CENTERS_PER_DEPTH = 10  # The first breath moves one in this many centers,
_LEAST_FIRST_DEPTH = 3  # but at least this many, if that is no more than half of them.
_SHALLOW = 2  # Deeper breaths often fail only because they are too deep, so their failures are not counted.
_DEPTH_KEPT = 2 / 3  # After a failure, the depth is multiplied by this.
# A breath must gain this share of the mean cost of a cluster. A smaller gain comes only from its extra Lloyd moves.
_WORTHWHILE_GAIN = 0.02
_MOST_CLUSTERS_IN_GAIN = 200  # With more clusters than this, such a gain would be too small to repay a breath's work.


def with_stop_reason(search: Search, current: Solution) -> tuple[Solution, str]:
    """Return the solution together with the reason why the search ends, as a method must."""
    if search.is_perfect(current) or (search.k == 1 and search.stage):
        return current, "converged"
    return current, "stage_limit" if search.stage >= search.limit else "effort"


def evaluate_start(search: Search) -> tuple[Solution, str]:
    """Run the strategy `start-only`."""
    return with_stop_reason(search, search.start())


def search_from(search: Search, start: Solution, improve: Callable[[Search, Solution], None]) -> tuple[Solution, str]:
    """Converge roughly from the start, let `improve` look for a lower solution, and converge from the lowest."""
    current = converge_roughly(search, start)
    if search.k > 1 and current.sse > 0:
        improve(search, current)
        current = converge_from_lowest(search)
    return with_stop_reason(search, current)


def converge_from_lowest(search: Search) -> Solution:
    """Run Lloyd's algorithm to convergence from the lowest solution so far, relocating any empty cluster."""
    lowest = search.lowest_found()
    if search.is_perfect(lowest) and lowest.totals is not None:
        return lowest
    return run_lloyd(search, lowest, _MOST_FINAL_MOVES, rule="relocate")[0]


def fill_empty_clusters(search: Search, current: Solution) -> Solution:
    """Make Lloyd moves until no cluster is empty. If there are many equal points, each move may fill only one."""
    for _ in range(search.k):
        if search.visit(current).weights.all() or search.is_perfect(current) or search.stage >= search.limit:
            break
        current = run_lloyd(search, current, 1, rule="relocate")[0]
    return current


def breathe_and_find_far_rows(search: Search, random: np.random.Generator, patience: float = 1) -> None:
    """Keep breathing. On large data, far rows then get their own centers."""
    keep_breathing(search, random, patience)
    if uses_large_data_steps(search):
        give_centers_to_far_rows(search)


def keep_breathing(
    search: Search,
    random: np.random.Generator,
    patience: float = 1,
    last_evaluation: float = math.inf,
    converge: Converge = converge_roughly,
) -> None:
    """Breathe from the lowest solution, less deeply after each failure, until enough shallow breaths have failed.

    `patience` multiplies the number of failures that are allowed. No breath begins once `search.evaluations` has
    reached `last_evaluation`.
    """
    most_failures = _FAILED_BREATHS * patience * math.sqrt(search.settings.effort)
    least_gain = _WORTHWHILE_GAIN / min(search.k, _MOST_CLUSTERS_IN_GAIN)
    depth = max(min(search.k // 2, _LEAST_FIRST_DEPTH), round(search.k / _CENTERS_PER_DEPTH))
    failures = 0
    while failures < most_failures and search.can_improve() and search.evaluations < last_evaluation:
        before = search.lowest_found()
        if breathe(search, before, depth, random, converge).sse >= before.sse * (1 - least_gain):
            depth = max(1, int(depth * _DEPTH_KEPT))
            if depth <= _SHALLOW:
                failures += 1
