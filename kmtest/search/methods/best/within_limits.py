"""The strategy `size-limits`: an iterated local search, in which every solution keeps the limits.

A trial changes the present centers and converges from there. It moves one center to another place, shakes all of them,
or, if the clusters have different limits, lets two of them change places. Breathing and swap trials cannot be used,
since the first changes k and the second moves single points.
"""

from __future__ import annotations

import math

import numpy as np

from kmtest.assignment.rules import rule_for
from kmtest.assignment.sizes.size_engine import SizeEngine
from kmtest.data.points import LocalPoints
from kmtest.search.methods.best.momentum import move_with_momentum
from kmtest.search.methods.best.nested_search import search_on_even_sample, search_on_summary
from kmtest.search.methods.best.shared_steps import with_stop_reason
from kmtest.search.moves import run_lloyd
from kmtest.search.seeding import PLUS_PLUS
from kmtest.search.state import Search, Solution

_WORK = 3.5e8  # At effort 1. The unit is about a nanosecond.
_POINTS_PER_CENTER, _LEAST_SAMPLE = 300, 15_000  # The size of a sample at effort 1,
_LEAST_POINTS_PER_CENTER = 100  # and at any effort.
_WORTH_A_SAMPLE = 2  # There must be so many times more points.
_EFFORT_OF_EARLIER_STEPS = 0.6
_GROWTH = 6  # A sample has at least one in so many of the points.
_WORK_AFTER_SAMPLE, _WORK_AFTER_TRIALS = 2.5e8, 5e7
_LEAST_MOVES, _MOST_MOVES = 6, 300
_EFFORT_OF_START = 0.25
_LEAST_GAIN = 2e-5  # Lloyd moves go on while each gains this share of the cost.
_PATIENCE, _PATIENCE_PER_CENTER = 30, 30  # At effort 1, the search ends after so many trials without a gain.
_SHARE_OF_SHAKES = 0.5
_ACCEPTED_LOSS = 0.02  # A worse solution is mostly accepted if it loses less than this share of a cluster's cost.


def best_within_limits(search: Search) -> tuple[Solution, str]:
    """Run the strategy `size-limits`."""
    effort, k = search.settings.effort, search.k
    size = int(max(max(_POINTS_PER_CENTER * k, _LEAST_SAMPLE) * math.sqrt(effort), _LEAST_POINTS_PER_CENTER * k))
    if search.data.n_weighted > _WORTH_A_SAMPLE * size:
        # Large data are reached in several steps, each of which gives the next its centers and its prices.
        step = search.data.n_weighted // _GROWTH
        if step > _WORTH_A_SAMPLE * size:
            search_on_even_sample(search, step, _EFFORT_OF_EARLIER_STEPS * effort)
        else:
            search_on_even_sample(search, size, effort)
        current = _converge(search, search.lowest_found(), _WORK_AFTER_SAMPLE * effort)
        return with_stop_reason(search, current)
    _start(search)
    _make_trials(search, _converge(search, search.lowest_found(), _WORK * effort, _LEAST_MOVES))
    moves = min(1 + _WORK_AFTER_TRIALS * effort / _work_of_a_stage(search), _MOST_MOVES)
    return with_stop_reason(search, run_lloyd(search, search.lowest_found(), int(moves), rule="relocate")[0])


def _engine(search: Search) -> SizeEngine:
    assert isinstance(search.engine, SizeEngine)
    return search.engine


def _start(search: Search) -> None:
    """Record the first solution. Unless the user has chosen a start, it comes from a short search without limits."""
    if search.start_centers is not None or search.settings.init != PLUS_PLUS.name:
        search.start()
        return
    assert isinstance(search.data, LocalPoints)
    effort, share = search.settings.effort, search.rule.trimmed_share
    free = rule_for({"trim": share} if share else {})
    search_on_summary(search, search.data, None, _EFFORT_OF_START * min(effort, 1), rule=free)
    if not np.ptp(_engine(search).prices[: search.k]) and search.can_improve():  # No limit binds.
        search_on_summary(search, search.data, search.lowest_found().centers, effort, rule=free)


def _work_of_a_stage(search: Search) -> float:
    return _engine(search).work / search.evaluations


def _converge(search: Search, current: Solution, last_work: float, least_moves: int = 0) -> Solution:
    """Make Lloyd moves while they gain. Once the engine's work has reached `last_work`, `least_moves` are enough."""
    engine, last_needed = _engine(search), search.evaluations + least_moves

    def is_spent() -> bool:
        return search.evaluations >= last_needed and engine.work >= last_work

    return move_with_momentum(search, current, _MOST_MOVES, _LEAST_GAIN, is_spent)


class _Trials:
    """Proposes changes of one solution. The engine must be at that solution."""

    def __init__(self, search: Search, solution: Solution) -> None:
        assert isinstance(search.data, LocalPoints)
        self._data = search.data
        self._totals = search.visit(solution)
        self._labels = search.engine.labels()
        self._prices = _engine(search).prices.copy()
        self._is_alike = search.rule.is_alike_for_all
        self._clustered = np.flatnonzero((self._labels >= 0) & (self._data.weights_at() > 0))

    def propose(self, random: np.random.Generator) -> tuple[str, np.ndarray, np.ndarray]:
        """Return the name of a change, its centers, and prices from which their assignment can start."""
        centers, prices = self._totals.means.copy(), self._prices.copy()
        k = len(centers)
        if not self._is_alike and random.random() < 0.5:
            pair = random.choice(k, 2, replace=False)
            centers[pair] = centers[pair[::-1]]
            return "exchange", centers, prices
        if random.random() < _SHARE_OF_SHAKES:
            # Each center goes part of the way to a random one of its points.
            drawn = random.choice(self._clustered, 3 * k)
            members = centers.copy()
            members[self._labels[drawn]] = self._data.take(drawn)
            return "shake", centers + random.uniform(0.1, 1) * (members - centers), prices
        # A low price says that a center lacks points, and a high one that there are too many around it.
        leaving = min(random.integers(k, size=2), key=prices.__getitem__)
        place = max(random.choice(self._clustered, 2), key=lambda point: prices[self._labels[point]])
        centers[leaving], prices[leaving] = self._data.take(place), prices[self._labels[place]]
        return "swap", centers, prices


def _make_trials(search: Search, current: Solution) -> None:
    engine, effort, random = _engine(search), search.settings.effort, search.stream.spawn()
    patience = effort * min(_PATIENCE + _PATIENCE_PER_CENTER * search.k, search.data.n * search.k)
    trials = None
    failures = 0
    while failures < patience and engine.work < _WORK * effort and search.can_improve():
        if trials is None:
            trials = _Trials(search, current)
        lowest = search.lowest_found().sse
        move, centers, engine.prices[:] = trials.propose(random)
        search.tell("moved", centers, None, None)
        found = search.evaluate(centers)
        search.record(move, found)
        found = _converge(search, found, _WORK * effort)
        failures = 0 if found.sse < lowest * (1 - _LEAST_GAIN) else failures + 1
        if found.sse < max(current.sse, lowest * (1 + random.exponential(_ACCEPTED_LOSS) / search.k)):
            current, trials = found, None
        search.tell("progressed", min(engine.work / (_WORK * effort), 1))
