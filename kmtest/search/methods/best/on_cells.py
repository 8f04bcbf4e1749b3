"""The strategy `cells`: group the points in small boxes, and search on the weighted means of these cells.

In few dimensions, such means represent the data far better than a random sample of the same size does.
"""

from __future__ import annotations

import math

import numpy as np

from kmtest.data.dense import DensePoints, dense_copy
from kmtest.search.methods.best.nested_search import search_on_summary
from kmtest.search.methods.best.on_points import improve_on_points
from kmtest.search.methods.best.shared_steps import search_from
from kmtest.search.methods.best.strategy_conditions import cell_count, uses_large_data_steps
from kmtest.search.settings import MOST_EFFORT
from kmtest.search.state import Search, Solution
from kmtest.tree.box_tree import HIGH, START, STOP, BoxTree, midpoint_forest

# A cell whose points could cost more than this share of the mean cost of a cluster might need two centers.
_MOST_CELL_COST = 0.1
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
        most_cost = _MOST_CELL_COST * current.sse / search.k if uses_large_data_steps(search) else math.inf
        cells = cell_means(data, cell_count(search), search.threads, most_cost)
        if search.k <= cells.n < data.n / 2:
            effort = min(_EFFORT_ON_CELLS * search.settings.effort, MOST_EFFORT)
            search_on_summary(search, cells, current.centers, effort)
            return
        del cells  # The search on the points needs the memory.
    improve_on_points(search, current)


def cell_means(data: DensePoints, cells: int, threads: int, most_cost: float = math.inf) -> DensePoints:
    """Divide the points into about `cells` small boxes, and return the mean of each with the weight of its points.

    If the points of a box could cost more than `most_cost` around their mean, as a few far rows do, each of them
    becomes a cell of its own.
    """
    tree = midpoint_forest(data.array, max(2, int(_LEAF_OVER_MEAN * data.n / cells)), _TREE_TASKS, threads)
    weights = data.weights_at(tree.order)
    starts = _cell_starts(tree, weights, most_cost)
    cell_weights = np.add.reduceat(weights, starts)
    sums = np.column_stack([np.add.reduceat(column[: data.n] * weights, starts) for column in tree.columns])
    has_weight = cell_weights > 0
    return DensePoints(sums[has_weight] / cell_weights[has_weight, None], cell_weights[has_weight])


def _cell_starts(tree: BoxTree, weights: np.ndarray, most_cost: float) -> np.ndarray:
    """Return the position in the tree's order of the points at which each cell begins."""
    leaves = np.flatnonzero(tree.links[:, HIGH] == 0)
    leaves = leaves[np.argsort(tree.links[leaves, START])]
    starts, stops = tree.links[leaves, START], tree.links[leaves, STOP]
    lows, highs = np.hsplit(tree.boxes[leaves], 2)
    is_wide = np.add.reduceat(weights, starts) * (((highs - lows) / 2) ** 2).sum(axis=1) > most_cost
    return np.sort(np.concatenate([starts, *map(np.arange, starts[is_wide] + 1, stops[is_wide])]))
