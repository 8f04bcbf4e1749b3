"""The strategy `line`: in one dimension, the exact optimum can be computed."""

from __future__ import annotations

from kmtest.data.dense import dense_copy
from kmtest.search.methods.best.line_optimum import optimal_centers
from kmtest.search.methods.best.on_cells import improve_on_cells
from kmtest.search.methods.best.on_points import improve_on_points
from kmtest.search.methods.best.shared_steps import search_from
from kmtest.search.methods.best.strategy_conditions import suits_cells
from kmtest.search.state import Search, Solution


def best_on_line(search: Search) -> tuple[Solution, str]:
    """Run the strategy `line`."""
    start = search.start()
    if start.sse <= 0:
        # A perfect start ends the general search at once. A negative cost comes from cancellation in the classic
        # engine, and the general search goes on from there as it would in more dimensions.
        return search_from(search, start, improve_on_cells if suits_cells(search) else improve_on_points)
    data = dense_copy(search.data)
    optimum = search.evaluate(optimal_centers(data.rows()[:, 0], data.weights, search.k, search.check))
    search.record("optimum", optimum)
    return optimum, "converged"
