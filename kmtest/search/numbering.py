"""How a result's clusters are numbered."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.engines import AUTO, EngineSettings, make_engine
from kmtest.engines.support.pairwise import squared_distances
from kmtest.runtime.interrupts import check_interrupt

_MOST_TABLE_CELLS = 2**22
_MOST_KEPT_CELLS = 2**25


class _DistancesOnDemand:
    """The rows of a table of squared distances that is too large to hold, and the least column of each."""

    def __init__(self, start: np.ndarray, centers: np.ndarray, threads: int) -> None:
        engine = make_engine(AUTO.name, DensePoints(start), len(centers), EngineSettings(threads=threads))
        self.least_columns = engine.nearest(np.ascontiguousarray(centers))
        by_column = np.asfortranarray(centers)  # as `squared_distances` reads them, so that no row costs a copy

        @lru_cache(maxsize=_MOST_KEPT_CELLS // len(centers))
        def row(number: int) -> np.ndarray:
            return squared_distances(start[number : number + 1], by_column, 1)[0]

        self._row = row

    def __len__(self) -> int:
        return len(self.least_columns)

    def __getitem__(self, number: int) -> np.ndarray:
        return self._row(int(number))


def cheapest_match(costs: np.ndarray | _DistancesOnDemand) -> np.ndarray:
    """For each row of a square table its column, with the least sum: the Hungarian method, by shortest paths."""
    k = len(costs)
    least_columns = costs.argmin(axis=1) if isinstance(costs, np.ndarray) else costs.least_columns
    owners, prices = np.full(k, -1), np.zeros(k)  # of the columns
    for row in range(k):
        if owners[least_columns[row]] < 0:  # a free column has no price, so no path can be shorter
            owners[least_columns[row]] = row
            continue
        check_interrupt()
        paths, before, is_open = costs[row] - prices, np.full(k, -1), np.ones(k, bool)
        while True:
            lengths = np.where(is_open, paths, np.inf)
            nearest = np.flatnonzero(lengths == lengths.min())
            column = nearest[owners[nearest].argmin()]  # a free one, if there is one
            if owners[column] < 0:
                break
            is_open[column], onward = False, costs[owners[column]] - prices
            onward += paths[column] - onward[column]
            is_shorter = is_open & (onward < paths)
            paths[is_shorter], before[is_shorter] = onward[is_shorter], column
        prices[~is_open] += paths[~is_open] - paths[column]
        while before[column] >= 0:
            owners[column], column = owners[before[column]], before[column]
        owners[column] = row
    return np.argsort(owners)


def new_order(order: str, centers: np.ndarray, sizes: np.ndarray, start: np.ndarray | None, threads: int) -> np.ndarray:
    """The clusters' present numbers, in the order of their new ones."""
    if order == "found":
        if start is None or start.shape != centers.shape:
            return np.arange(len(centers))
        used = np.flatnonzero(start.any(axis=0) & centers.any(axis=0))  # other axes add the same to every match
        if not len(used):
            return np.arange(len(centers))
        if len(centers) ** 2 > _MOST_TABLE_CELLS:
            return cheapest_match(_DistancesOnDemand(start[:, used], centers[:, used], threads))
        return cheapest_match(squared_distances(start[:, used], centers[:, used], threads))
    by_center = np.lexsort(centers.T[::-1])
    return by_center if order == "center" else by_center[np.argsort(-sizes[by_center], kind="stable")]
