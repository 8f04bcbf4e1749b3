"""The conditions on the size and shape of the data by which `best` picks a strategy, and their thresholds."""

from __future__ import annotations

import math

import numpy as np

from kmtest.data.points import LocalPoints
from kmtest.search.state import Search

# A "value" is one coordinate of one point.
_MOST_SMALL_VALUES = 2**17  # Up to here, there are so many swap trials that they find far rows without help.

# The strategy for sparse vectors needs both this many dimensions and this many values.
_LEAST_VECTOR_DIM = 32
_LEAST_VECTOR_VALUES = 2**21
_MOST_DENSITY = 1 / 8  # Rows count as sparse if no more than this share of their values is not zero.
_DENSITY_VALUES = 2**20  # That share is estimated from about this many values.

# The strategy for cells
_MOST_CELL_DIM = 8  # In more dimensions, a cell is too wide to represent its points.
_LEAST_CELLS = 20_000
_CELLS_PER_CENTER = 400  # With this many, only a few of a cluster's cells lie on its border.
_LEAST_POINTS_PER_CELL = 4  # With fewer, the saving does not repay the building of the tree.

# The memory for swap trials: three copies of the points, and the bookkeeping of the chains.
_BYTES_PER_VALUE = 24
_BYTES_PER_POINT = 160
_MOST_TRIAL_BYTES = 256 * 2**20


def uses_large_data_steps(search: Search) -> bool:
    """Return whether the extra steps for large data apply. Without them, a seed gives one result in every release."""
    plan = search.settings.best_plan
    return plan == "budget" or (plan == "auto" and search.data.n * search.data.dim > _MOST_SMALL_VALUES)


def keeps_to_a_budget(search: Search) -> bool:
    """Return whether a search keeps to a budget of work: always, except on small data at an effort of 1 or more."""
    return uses_large_data_steps(search) or (search.settings.best_plan == "auto" and search.settings.effort < 1)


def suits_budget(search: Search) -> bool:
    """Return whether the strategy `budget` applies. One center, and points on a line, have an exact solution."""
    return keeps_to_a_budget(search) and search.k > 1 and search.data.dim > 1


def suits_vectors(search: Search) -> bool:
    """Return whether the data are large and have many dimensions, and the settings allow a strategy for vectors."""
    data = search.data
    is_large = data.dim >= _LEAST_VECTOR_DIM and data.n * data.dim >= _LEAST_VECTOR_VALUES
    return is_large and search.settings.best_plan != "trials" and search.k > 1


def is_mostly_zeros(search: Search) -> bool:
    """Return whether most values are zero, judged by a fixed sample of the rows.

    How the points are stored does not count, so a sparse matrix gets the same labels as its dense copy.
    """
    data = search.data
    assert isinstance(data, LocalPoints)
    sample = data.take(data.scattered(min(data.n, 8 + _DENSITY_VALUES // data.dim)))
    return bool(np.count_nonzero(sample) <= _MOST_DENSITY * sample.size)


def cell_count(search: Search) -> int:
    """Return the number of cells that the strategy `cells` aims for."""
    return int(max(_LEAST_CELLS, _CELLS_PER_CENTER * search.k) * math.sqrt(max(search.settings.effort, 1)))


def suits_cells(search: Search) -> bool:
    """Return whether the data have few dimensions, and enough points to put several in each cell."""
    return search.data.dim <= _MOST_CELL_DIM and search.data.n >= _LEAST_POINTS_PER_CELL * cell_count(search)


def trial_bytes(search: Search) -> int:
    """Return the memory that swap trials need for these data."""
    return search.data.n * (_BYTES_PER_VALUE * search.data.dim + _BYTES_PER_POINT)


def trials_fit_in_memory(search: Search) -> bool:
    """Return whether swap trials need no more memory than `best` allows them."""
    return trial_bytes(search) <= _MOST_TRIAL_BYTES
