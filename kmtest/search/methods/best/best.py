"""The method `best`, which searches beyond the first local minimum with a strategy that suits the data.

It counts its work instead of timing it, and no count depends on the engine or on the number of threads. So a seed
always gives the same result.
"""

from __future__ import annotations

from kmtest.runtime.registry import load_code
from kmtest.search.methods.best.strategies import pick_strategy
from kmtest.search.methods.best.strategy_conditions import uses_large_data_steps
from kmtest.search.state import Search, Solution

_ROUNDING_OF_A_DIRECTION = 1e-15  # how far apart two multiples of one row can be after both are scaled to length 1


def best(search: Search) -> tuple[Solution, str]:
    """Run the first strategy that applies, and note its name in `search.strategy`."""
    if search.data.is_spherical and uses_large_data_steps(search):
        search.negligible_sse = search.data.total_weight * _ROUNDING_OF_A_DIRECTION**2
    strategy = pick_strategy(search)
    search.strategy = strategy.name
    return load_code(strategy.code)(search)
