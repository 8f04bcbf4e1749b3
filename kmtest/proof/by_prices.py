"""The proof for few dimensions: divides its time between searching for prices and checking them."""

from __future__ import annotations

from collections.abc import Generator, Iterator

import numpy as np

from kmtest.proof.check_axes import bound_before_moving, length_of
from kmtest.proof.check_spheres import check_prices
from kmtest.proof.price_search import PriceSearch
from kmtest.runtime.clock import clock
from kmtest.tree.box_tree import midpoint_forest

CLOSE_ENOUGH = 2e-5  # A proof ends once its bound is this near to the cost of known centers.
_FIRST_CELLS, _GROWTH = 3000, 6  # Large data are priced on so many cells first, and then on so many times more.
_MOST_ROUNDS = 400
_SET_UP_SECONDS, _LEVEL_SECONDS = 1e-7, 2.5e-6  # For each value of a level: to begin with it, and to prove on it.
_PAIR_SECONDS = 1e-8  # For each pair of a first cell and a center.
_SEARCH_SHARE = 0.72  # The rest of the time is for the last check.
# An earlier check may take this share. It gives a bound in case of Ctrl-C, and finds missed centers.
_TRIAL_SHARE = 0.07
# On large data the first check comes late. So a long proof begins with a short one, whose bound stays after Ctrl-C.
_LONG_SECONDS, _SHORT_SECONDS = 15, 1.5


def _levels(points: np.ndarray, weights: np.ndarray, k: int, threads: int) -> list[tuple[np.ndarray, ...]]:
    """Return ever finer cells, and last the points: their means, their weights, and the coarser cell of each."""
    levels = []
    order = midpoint_forest(points, 8, 8, threads).order
    points, weights = points[order], weights[order]
    while len(points) > 2 * max(_FIRST_CELLS, 100 * k):
        tree = midpoint_forest(points, int(1.7 * min(_GROWTH, len(points) / _FIRST_CELLS)), 8, threads)
        starts = tree.leaf_starts()
        cells = np.empty(len(points), np.int64)
        cells[tree.order] = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(points)))
        levels.append((points, weights, cells))
        sums = [np.bincount(cells, weights * column) for column in points.T]
        weights = np.bincount(cells, weights)
        points = np.column_stack(sums) / weights[:, None]
    return [(points, weights, np.empty(0)), *levels[::-1]]


def _checks(search: PriceSearch, k: int, gaps: float, deadline: float, threads: int) -> Generator[float, None, bool]:
    """Check the best prices ever more finely, until the slack is this multiple of their gap. Return whether it was."""
    share = 3.0
    while True:
        slack = min(max(share, gaps) * search.gap, 0.3) * search.cost / k
        found = check_prices(
            search.points, search.weights, search.best_prices, k, search.gain, slack, deadline, threads
        )
        search.learn(found.places, found.gain)
        yield found.bound
        if share <= gaps or not found.is_finished:
            return found.is_finished
        share /= 2.5


def bounds_by_prices(
    points: np.ndarray, weights: np.ndarray, centers: np.ndarray, deadline: float, threads: int
) -> Iterator[float]:
    """Yield true bounds until the deadline, or until little more can be won. `centers` are good ones."""
    k, seconds = len(centers), deadline - clock()
    if _PAIR_SECONDS * min(len(points), 200 * k) * k > seconds / 2 + 0.1:
        return
    if seconds > _LONG_SECONDS and len(points) > 2 * _FIRST_CELLS:
        yield from bounds_by_prices(points, weights, centers, clock() + _SHORT_SECONDS, threads)
    levels, error = _levels(points, weights, k, threads), 0.0
    # If there is no time for all the points, the proof is for the means of cells, less the distance to those.
    while len(levels) > 1 and _LEVEL_SECONDS * levels[-1][0].size > deadline - clock():
        finer, finer_weights, cells = levels.pop()
        error += length_of(finer - levels[-1][0][cells], finer_weights)
    for bound in _bounds_on_levels(levels, centers, deadline, threads):
        yield bound_before_moving(bound, error)


def _bounds_on_levels(
    levels: list[tuple[np.ndarray, ...]], centers: np.ndarray, deadline: float, threads: int
) -> Iterator[float]:
    k, began = len(centers), clock()
    seconds = deadline - began
    search = None
    for number, (means, cell_weights, cells) in enumerate(levels, 1):
        if clock() + _SET_UP_SECONDS * means.size > deadline + 0.1:
            return
        coarser, search = search, PriceSearch(means, cell_weights, centers, seconds, threads)
        if coarser is None:
            search.start()
        else:
            search.start_from(coarser, cells)
        level_began, end = clock(), began + _SEARCH_SHARE * seconds * number / len(levels)
        next_check = 0.3 if number == len(levels) else 1.0
        for done in range(_MOST_ROUNDS):
            progress = max(done / _MOST_ROUNDS, (clock() - level_began) / max(end - level_began, 1e-9))
            is_close = search.gap < CLOSE_ENOUGH * 0.75
            if progress >= 1 or (is_close and number < len(levels)):
                break
            if progress >= next_check or is_close:
                next_check, check_began = next_check + 0.35, clock()
                is_finished = yield from _checks(search, k, 1.0, min(clock() + _TRIAL_SHARE * seconds, end), threads)
                if is_finished:  # The last check will take several times as long as this one.
                    end = max(end, deadline - max(_TRIAL_SHARE * seconds, 8 * (clock() - check_began)))
                # If even a coarse check is slow, finer prices would be of no use.
                if (not is_finished and search.gap < 0.01) or search.gap < CLOSE_ENOUGH * 0.75:
                    break
            search.improve(progress, end)
    assert search is not None
    yield from _checks(search, k, 0.05, deadline, threads)
