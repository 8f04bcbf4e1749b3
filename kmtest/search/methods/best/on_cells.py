"""The strategy `cells`: group the points in small boxes, and search on the weighted means of these cells.

In few dimensions, such means represent the data far better than a random sample of the same size does.
"""

from __future__ import annotations

import numpy as np

from kmtest.data.dense import DensePoints, dense_copy
from kmtest.search.methods.best.nested_search import search_on_summary
from kmtest.search.methods.best.on_points import improve_on_points
from kmtest.search.methods.best.shared_steps import search_from
from kmtest.search.methods.best.strategy_conditions import cell_count
from kmtest.search.settings import MOST_EFFORT
from kmtest.search.state import Search, Solution
from kmtest.tree.box_tree import midpoint_forest

_EFFORT_ON_CELLS = 3  # Some of the time that the cells save goes into a longer search.
_LEAF_OVER_MEAN = 1.7  # Halving does not fill the leaves, so their size limit is this many times the mean size.
_TREE_TASKS = 8  # This is fixed, so that the cells do not depend on the number of threads.


def best_on_cells(search: Search) -> tuple[Solution, str]:
    """Run the strategy `cells`."""
    return search_from(search, search.start(), improve_on_cells)


def improve_on_cells(search: Search, current: Solution) -> None:
    """Search on the cells' means. If there are fewer cells than centers, or too many to save time, use the points."""
    if search.stage < search.limit:
        data = dense_copy(search.data)
        cells = cell_means(data, cell_count(search), search.threads)
        if search.k <= cells.n < data.n / 2:
            effort = min(_EFFORT_ON_CELLS * search.settings.effort, MOST_EFFORT)
            search_on_summary(search, cells, current.centers, effort)
            return
        del cells  # The search on the points needs the memory.
    improve_on_points(search, current)


def cell_means(data: DensePoints, cells: int, threads: int) -> DensePoints:
    """Divide the points into about `cells` small boxes, and return the mean of each with the weight of its points."""
    tree = midpoint_forest(data.array, max(2, int(_LEAF_OVER_MEAN * data.n / cells)), _TREE_TASKS, threads)
    weights = data.weights_at(tree.order)
    starts = tree.leaf_starts()
    cell_weights = np.add.reduceat(weights, starts)
    sums = np.column_stack([np.add.reduceat(column[: data.n] * weights, starts) for column in tree.columns])
    has_weight = cell_weights > 0
    return DensePoints(sums[has_weight] / cell_weights[has_weight, None], cell_weights[has_weight])
