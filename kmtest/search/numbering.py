"""Decide the numbers of a result's clusters: by size, by coordinates, or by matching them to the start centers."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.engines import AUTO, EngineSettings
from kmtest.engines.factory import make_engine
from kmtest.engines.support.pairwise import squared_distances
from kmtest.runtime.interrupts import check_interrupt

_MOST_TABLE_CELLS = 2**22  # A larger table of distances is computed row by row, as the rows are needed.
_MOST_CACHED_CELLS = 2**25  # This many values of such rows are kept for later use.


class _DistancesOnDemand:
    """A table of squared distances from start centers to final centers that is too large to hold in memory.

    Indexing it computes a row. `least_columns` holds the column of the least value of each row.
    """

    def __init__(self, start: np.ndarray, centers: np.ndarray, threads: int) -> None:
        engine = make_engine(AUTO.name, DensePoints(start), len(centers), EngineSettings(threads=threads))
        self.least_columns = engine.nearest(np.ascontiguousarray(centers))
        # `squared_distances` reads the centers column by column. In any other layout, each row would cost a copy.
        by_column = np.asfortranarray(centers)

        @lru_cache(maxsize=_MOST_CACHED_CELLS // len(centers))
        def row(number: int) -> np.ndarray:
            return squared_distances(start[number : number + 1], by_column, 1)[0]

        self._row = row

    def __len__(self) -> int:
        return len(self.least_columns)

    def __getitem__(self, number: int) -> np.ndarray:
        return self._row(int(number))


def cheapest_match(costs: np.ndarray | _DistancesOnDemand) -> np.ndarray:
    """Match each row of a square table to a different column, with the least total cost. Return each row's column.

    This is the Hungarian method, in the form that adds one row at a time along a shortest augmenting path.
    """
    k = len(costs)
    least_columns = costs.argmin(axis=1) if isinstance(costs, np.ndarray) else costs.least_columns
    owners = np.full(k, -1)  # the row that each column is matched to, or -1 if the column is free
    prices = np.zeros(k)  # the dual variable of each column
    for row in range(k):
        if owners[least_columns[row]] < 0:  # A free column has the price 0, so no other path can be shorter.
            owners[least_columns[row]] = row
            continue
        check_interrupt()
        paths = costs[row] - prices  # the length of the shortest known path to each column
        before = np.full(k, -1)  # the previous column on that path
        is_open = np.ones(k, bool)
        while True:
            lengths = np.where(is_open, paths, np.inf)
            nearest = np.flatnonzero(lengths == lengths.min())
            column = nearest[owners[nearest].argmin()]  # Among equally near columns, a free one is preferred.
            if owners[column] < 0:
                break
            is_open[column] = False
            onward = costs[owners[column]] - prices
            onward += paths[column] - onward[column]
            is_shorter = is_open & (onward < paths)
            paths[is_shorter] = onward[is_shorter]
            before[is_shorter] = column
        prices[~is_open] += paths[~is_open] - paths[column]
        while before[column] >= 0:
            owners[column] = owners[before[column]]
            column = before[column]
        owners[column] = row
    return np.argsort(owners)


def new_order(order: str, centers: np.ndarray, sizes: np.ndarray, start: np.ndarray | None, threads: int) -> np.ndarray:
    """Return the clusters' present numbers, sorted by the numbers that the setting `order` gives them."""
    if order == "found":
        return _match_to_start(centers, start, threads)
    by_center = np.lexsort(centers.T[::-1])
    if order == "center":
        return by_center
    return by_center[np.argsort(-sizes[by_center], kind="stable")]


def _match_to_start(centers: np.ndarray, start: np.ndarray | None, threads: int) -> np.ndarray:
    """Return for each start center the number of the final center that it is matched to."""
    if start is None or start.shape != centers.shape:
        return np.arange(len(centers))
    # An axis on which either set is all zeros adds the same to the total of every match, so it can be left out.
    used = np.flatnonzero(start.any(axis=0) & centers.any(axis=0))
    if not len(used):
        return np.arange(len(centers))
    if len(centers) ** 2 > _MOST_TABLE_CELLS:
        return cheapest_match(_DistancesOnDemand(start[:, used], centers[:, used], threads))
    return cheapest_match(squared_distances(start[:, used], centers[:, used], threads))
