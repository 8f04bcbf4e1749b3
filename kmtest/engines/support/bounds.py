"""Bounds on distances that stay true despite rounding, for the engines that follow published algorithms.

Let D be a true distance, and let r be the square root of the computed squared distance. Then |r - D| <= eD + t. Here e
is the relative error of (d + 2) / 2 roundings, and t = sqrt(d) 2^-537 allows for squares that underflow.

In this module an upper bound is at least D + eD + t, and a lower bound is at most D - eD - t. A lower bound that is not
positive says nothing. Both kinds still obey the triangle inequality, provided that sums for upper bounds are rounded up
and sums for lower bounds are rounded down. So `upper < lower` proves that one computed distance is strictly less than
another.

Only such a strict test may rule a center out. Ties are always measured, and go to the center with the lowest index.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.engines.support.distance import UNIT_ROUNDOFF, squared_distance
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.memory import require_memory
from kmtest.runtime.signatures import Floats1, Floats2, Ints1
from kmtest.runtime.threads import run_blocks

TINY = 2.0**-510  # more than 2t, for any dimension that fits in memory
# Multiplying a positive sum by one of these moves it up or down by more than its rounding error.
_UP, _DOWN = 1 + 4 * UNIT_ROUNDOFF, 1 - 4 * UNIT_ROUNDOFF


@inline
def relative_margin(dim: int) -> float:
    """Return the relative margin between a computed distance r and a bound.

    It is 2e: one e from r to the true distance, and one more from there to the bound. A little is added for the
    roundings in `upper_bound` and `lower_bound` themselves.
    """
    return 2 * (dim + 4) * UNIT_ROUNDOFF


@inline
def upper_bound(squared: float, dim: int) -> float:
    """Return an upper bound on a distance, given its computed square."""
    return math.sqrt(squared) * (1 + relative_margin(dim)) + TINY


@inline
def lower_bound(squared: float, dim: int) -> float:
    """Return a lower bound on a distance, given its computed square."""
    return math.sqrt(squared) * (1 - relative_margin(dim)) - TINY


@inline
def add_rounding_up(bound: float, step: float) -> float:
    """Return bound + step, rounded up, so that an upper bound keeps its margin through any number of stages."""
    return (bound + step) * _UP


@inline
def subtract_rounding_down(bound: float, step: float) -> float:
    """Return bound - step, rounded down if it is positive, so that a lower bound keeps its margin."""
    return (bound - step) * _DOWN


@inline
def beats(distance: float, center: int, least: float, nearest: int) -> bool:
    """Return whether `center`, at `distance`, should replace the center `nearest`, which is at distance `least`.

    A tie goes to the lower index, so the winner does not depend on the order in which centers are tried.
    """
    return distance < least or (distance == least and center < nearest)


@inline
def two_nearest(points: np.ndarray, i: int, centers: np.ndarray) -> tuple[int, float, float]:
    """Return the center nearest to point i, and the squared distances to the nearest and second nearest centers."""
    nearest, least, second = 0, np.inf, np.inf
    for j in range(len(centers)):
        distance = squared_distance(points, i, centers, j)
        if distance < least:
            nearest, least, second = j, distance, least
        elif distance < second:
            second = distance
    return nearest, least, second


@inline
def squared_distance_to_box(points: np.ndarray, i: int, boxes: np.ndarray, box: int) -> float:
    """Return the squared distance from point i to a box. The row `boxes[box]` begins with its low and high corners."""
    dim = points.shape[1]
    total = 0.0
    for axis in range(dim):
        x = points[i, axis]
        difference = x - min(max(x, boxes[box, axis]), boxes[box, dim + axis])
        total += difference * difference
    return total


class Drift(NamedTuple):
    """Upper bounds on how far the centers have moved since the last stage."""

    own: Floats1  # for each center, how far it has moved
    others: Floats1  # for each center, the farthest that any other center has moved


class Bounds(NamedTuple):
    """Hamerly's two bounds for each point, and the point's label."""

    labels: Ints1
    uppers: Floats1  # an upper bound on the distance to the point's own center
    lowers: Floats1  # a lower bound on the distance to every other center


def unknown_bounds(labels: np.ndarray) -> Bounds:
    """Return bounds that prove nothing, for the first stage."""
    return Bounds(labels, np.full(len(labels), np.inf), np.zeros(len(labels)))


@kernel
def _measure_drift(centers: Floats2, previous: Floats2, out: Floats1) -> None:
    for j in range(len(centers)):
        out[j] = upper_bound(squared_distance(centers, j, previous, j), centers.shape[1])


def drift_since(previous: np.ndarray | None, centers: np.ndarray) -> Drift:
    """Return how far the centers have moved from `previous`. If that is None, all drifts are 0."""
    own = np.zeros(len(centers))
    if previous is not None:
        _measure_drift(centers, previous, own)
    others = np.full_like(own, own.max())
    farthest = own.argmax()
    others[farthest] = np.delete(own, farthest).max(initial=0)
    return Drift(own, others)


@kernel
def _measure_half_distances(start: int, stop: int, centers: Floats2, table: Floats2, least: Floats1) -> None:
    """Do the work of `half_center_distances` for centers start..stop. An empty `table` is not filled."""
    for j in range(start, stop):
        closest = np.inf
        for other in range(len(centers)):
            squared = np.inf if other == j else squared_distance(centers, j, centers, other)
            closest = min(closest, squared)
            if len(table):
                table[j, other] = lower_bound(squared, centers.shape[1]) / 2
        least[j] = lower_bound(closest, centers.shape[1]) / 2


def half_center_distances(centers: np.ndarray, threads: int, table: np.ndarray | None = None) -> np.ndarray:
    """Return a lower bound on half the distance from each center to the nearest other center.

    If a k x k `table` is given, it is filled with such a bound for every two centers. Its diagonal is infinite, so that
    no center is compared with itself.
    """
    least = np.empty(len(centers))
    if table is None:
        table = np.empty((0, 0))
    run_blocks(_measure_half_distances, len(centers), centers.size + 8 * len(centers), threads, centers, table, least)
    return least


def require_engine_memory(engine: str, data: DensePoints, k: int, per_point: int, per_center_pair: int = 0) -> None:
    """Raise an error if an engine's bounds and tables would not fit in memory.

    The engine needs `per_point` bytes for each point, and `per_center_pair` bytes for each of the k x k pairs of
    centers.
    """
    needed = float(data.n) * per_point + float(k) * k * per_center_pair
    require_memory(needed, f"engine {engine} with n = {data.n:,} and k = {k:,}", "engine auto needs less")
