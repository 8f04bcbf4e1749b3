"""How a result's clusters are numbered."""

from __future__ import annotations

import numpy as np

from kmtest.engines.support.pairwise import squared_distances
from kmtest.runtime.interrupts import check_interrupt


def cheapest_match(costs: np.ndarray) -> np.ndarray:
    """For each row of a square table its column, with the least sum: the Hungarian method, by shortest paths."""
    k = len(costs)
    owners, prices = np.full(k, -1), np.zeros(k)  # of the columns
    for row in range(k):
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
        return cheapest_match(squared_distances(start[:, used], centers[:, used], threads))
    by_center = np.lexsort(centers.T[::-1])
    return by_center if order == "center" else by_center[np.argsort(-sizes[by_center], kind="stable")]
