"""The strategy `missing-values`: search on filled-in rows, then correct on the true rows what the guesses got wrong."""

from __future__ import annotations

from kmtest.data.dense import dense_copy
from kmtest.data.incomplete_points import IncompletePoints
from kmtest.search.methods.best.breathing import converge_roughly
from kmtest.search.methods.best.nested_search import search_on_summary
from kmtest.search.methods.best.shared_steps import breathe_and_find_far_rows, converge_from_lowest, with_stop_reason
from kmtest.search.moves import swap_random_center
from kmtest.search.state import Search, Solution

# At effort 1, the number of random swaps is _SWAP_WORK divided by the coordinates that one plain pass compares, so
# large data get none. It is at most _MOST_SWAPS.
_MOST_SWAPS = 120
_SWAP_WORK = 2e7
_FEW_MISSING = 0.02  # If at most this share of the values is missing, the guesses can hardly have misled the search.
_PATIENCE = 0.5  # for breathing


def best_with_missing_values(search: Search) -> tuple[Solution, str]:
    """Run the strategy `missing-values`."""
    data = search.data
    assert isinstance(data, IncompletePoints)
    effort = search.settings.effort

    start = search.start()
    if search.can_improve():
        search_on_summary(search, dense_copy(data), start.centers, effort)
    current = converge_from_lowest(search)

    swaps = int(effort * min(_MOST_SWAPS, _SWAP_WORK / (data.n * data.dim * search.k)))
    if search.can_improve() and (swaps or data.missing_share() > _FEW_MISSING):
        # If a row's missing values are filled in from its own center, the row costs exactly what it truly does. So
        # whatever a search gains on these rows is a true gain.
        search.visit(current)
        own_centers = current.centers[search.engine.labels()[data.has_missing]]
        search_on_summary(search, data.filled_with(own_centers), current.centers, effort / 2)
        converge_from_lowest(search)
        breathe_and_find_far_rows(search, search.stream.spawn(), _PATIENCE)

    for _ in range(swaps):
        if search.can_improve():
            lowest = search.lowest_found()
            trial = search.evaluate(swap_random_center(search, lowest.centers, lowest))
            search.record("swap", trial)
            converge_roughly(search, trial, least_moves=2)
    return with_stop_reason(search, converge_from_lowest(search))
