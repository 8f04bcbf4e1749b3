"""`best` for rows with gaps: search on filled-in rows, and mend on the true ones what the guesses got wrong."""

from __future__ import annotations

import math

from kmtest.data.dense import dense_copy
from kmtest.data.incomplete_points import IncompletePoints
from kmtest.search.methods.best.best import ending, keep_breathing, last_descent
from kmtest.search.methods.best.breathing import rough_descent
from kmtest.search.methods.best.nested_search import search_summary
from kmtest.search.moves import swapped
from kmtest.search.state import Search, Solution

_MOST_SWAPS, _SWAP_WORK = 120, 2e7  # at effort 1; in coordinates of a plain pass, so that large data get none
_FEW_GAPS = 0.02  # of the cells: then the guesses can hardly have misled the search
_FAILED_BREATHS = 2


def best_with_missing_values(search: Search) -> tuple[Solution, str]:
    data, effort = search.data, search.settings.effort
    assert isinstance(data, IncompletePoints)

    start = search.start()
    if search.can_improve():
        search_summary(search, dense_copy(data), start.centers, effort)
    current = last_descent(search)
    swaps = int(effort * min(_MOST_SWAPS, _SWAP_WORK / (data.n * data.dim * search.k)))
    if search.can_improve() and (swaps or data.missing_share() > _FEW_GAPS):
        # Filled from its own center, a row costs what it truly does. So whatever is gained there is a true gain.
        search.visit(current)
        own_centers = current.centers[search.engine.labels()[data.has_missing]]
        search_summary(search, data.filled_with(own_centers), current.centers, effort / 2)
        last_descent(search)
        keep_breathing(search, _FAILED_BREATHS * math.sqrt(effort), search.stream.spawn())
    for _ in range(swaps):
        if search.can_improve():
            lowest = search.lowest_found()
            trial = search.evaluate(swapped(search, lowest.centers, lowest))
            search.record("swap", trial)
            rough_descent(search, trial, least_moves=2)
    return ending(search, last_descent(search))
