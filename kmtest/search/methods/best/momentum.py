"""Lloyd moves with momentum, which reach a given cost in about a third as many stages.

Where clusters touch, Lloyd's algorithm moves a center a little in the same direction again and again. Here each center
goes past its cluster's mean, by a share of the way that this mean has just come (Nesterov's method). If that raises the
cost, the next move is a plain one.
"""

from __future__ import annotations

from collections.abc import Callable

from kmtest.search.moves import lloyd_move
from kmtest.search.state import Search, Solution

_MOMENTUM = 0.95
_MOVES_IN_A_GAIN = 4  # The gain is judged over this many moves, since one alone may well lose.


def move_with_momentum(
    search: Search, current: Solution, most_moves: float, least_gain: float, is_spent: Callable[[], bool] = bool
) -> Solution:
    """Make up to `most_moves` moves, while a move gains `least_gain` times the cost on average. Return the lowest.

    `is_spent` is asked before each move whether the work has run out.
    """
    earlier_means = None
    lowest = current
    lowest_costs = [lowest.sse]
    while len(lowest_costs) <= most_moves and search.stage < search.limit and not search.is_perfect(lowest):
        if is_spent():
            break
        totals = current.totals or search.visit(current)
        before = current.sse
        if earlier_means is None or not totals.weights.all():
            current = lloyd_move(search, current, rule="relocate")
        else:
            centers = totals.means + _MOMENTUM * (totals.means - earlier_means)
            search.tell("moved", centers, totals.costs, None)
            current = search.evaluate(centers)
        if len(current.centers) == search.k:  # In the middle of a breath there are more centers.
            search.record("lloyd", current)
        earlier_means = totals.means if current.sse < before and totals.weights.all() else None
        if current.sse <= lowest.sse:
            lowest = current
        lowest_costs.append(lowest.sse)
        if len(lowest_costs) > _MOVES_IN_A_GAIN:
            gain = lowest_costs[-1 - _MOVES_IN_A_GAIN] - lowest.sse
            if gain <= _MOVES_IN_A_GAIN * least_gain * lowest.sse:
                break
    return lowest
