"""A table that lists, for each center, the other centers from the nearest to the farthest."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.engines.support.bounds import half_center_distances
from kmtest.runtime.signatures import Floats1, Floats2, Ints2
from kmtest.runtime.threads import run_blocks

BYTES_PER_PAIR = 12  # The table holds a float64 and an int32 for each two centers.
_WORK_PER_SORTED_ITEM = 100  # the cost of numpy's argsort, in the units of work of `run_blocks`


class Neighbours(NamedTuple):
    """The distances between the centers, and their order."""

    half_distances: Floats2  # k x k: lower bounds on half the distances between centers, infinite on the diagonal
    order: Ints2  # k x k: row j lists the centers by their distance from center j, with j itself last
    half_to_nearest: Floats1  # k: the least value in each row of `half_distances`


def _sort_rows(start: int, stop: int, half_distances: np.ndarray, order: np.ndarray) -> None:
    order[start:stop] = np.argsort(half_distances[start:stop])


def neighbours_of(centers: np.ndarray, threads: int) -> Neighbours:
    """Measure the distances between all centers, and sort each center's neighbours by them."""
    k = len(centers)
    half_distances = np.empty((k, k))
    order = np.empty((k, k), np.int32)
    half_to_nearest = half_center_distances(centers, threads, half_distances)
    run_blocks(_sort_rows, k, k * _WORK_PER_SORTED_ITEM, threads, half_distances, order)
    return Neighbours(half_distances, order, half_to_nearest)
