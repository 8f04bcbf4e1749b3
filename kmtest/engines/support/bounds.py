"""Bounds on distances that survive rounding, for the papers' engines.

Let D be a true distance and r the root of the computed squared one. Then |r - D| <= eD + t, where e is (d + 2) / 2
roundings, and t = sqrt(d) 2^-537 allows for squares that underflow. Here an upper bound is at least D + eD + t, and a
lower bound at most D - eD - t; one that is not positive says nothing. Both still obey the triangle inequality, if each
sum is rounded outwards. So `upper < lower` proves that one computed distance is strictly less than another. Only such
strict tests rule a center out: ties are always measured, and go to the lowest index.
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

TINY = 2.0**-510  # above 2t in any dimension that fits in memory
_UP, _DOWN = 1 + 4 * UNIT_ROUNDOFF, 1 - 4 * UNIT_ROUNDOFF


@inline
def slack(dim: int) -> float:
    """2e, from r to D and on to the bound, with room for the roundings of `above` and `below` themselves."""
    return 2 * (dim + 4) * UNIT_ROUNDOFF


@inline
def above(squared: float, dim: int) -> float:
    """An upper bound, from a computed squared distance."""
    return math.sqrt(squared) * (1 + slack(dim)) + TINY


@inline
def below(squared: float, dim: int) -> float:
    """A lower bound, from a computed squared distance."""
    return math.sqrt(squared) * (1 - slack(dim)) - TINY


@inline
def raised(bound: float, step: float) -> float:
    """bound + step, rounded up, so that no number of stages wears the margin away."""
    return (bound + step) * _UP


@inline
def lowered(bound: float, step: float) -> float:
    """bound - step, rounded down if it is positive."""
    return (bound - step) * _DOWN


@inline
def beats(distance: float, center: int, least: float, nearest: int) -> bool:
    """Whether a center displaces the nearest so far, in whatever order they are tried."""
    return distance < least or (distance == least and center < nearest)


@inline
def two_nearest(points: np.ndarray, i: int, centers: np.ndarray) -> tuple[int, float, float]:
    """Point i's center, and the squared distances to it and to the next nearest."""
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
    """From point i to a row of `boxes` that begins with a low and a high corner."""
    dim, total = points.shape[1], 0.0
    for axis in range(dim):
        x = points[i, axis]
        difference = x - min(max(x, boxes[box, axis]), boxes[box, dim + axis])
        total += difference * difference
    return total


class Drift(NamedTuple):
    """Upper bounds on how far the centers have moved."""

    own: Floats1
    others: Floats1  # for each center, the most that any other has moved


class Bounds(NamedTuple):
    """For each point: its center, and bounds on its distances to that one and to the others."""

    labels: Ints1
    uppers: Floats1
    lowers: Floats1


def unknown_bounds(labels: np.ndarray) -> Bounds:
    return Bounds(labels, np.full(len(labels), np.inf), np.zeros(len(labels)))


@kernel
def _measure_drift(centers: Floats2, previous: Floats2, out: Floats1) -> None:
    for j in range(len(centers)):
        out[j] = above(squared_distance(centers, j, previous, j), centers.shape[1])


def drift_since(previous: np.ndarray | None, centers: np.ndarray) -> Drift:
    own = np.zeros(len(centers))
    if previous is not None:
        _measure_drift(centers, previous, own)
    others, farthest = np.full_like(own, own.max()), own.argmax()
    others[farthest] = np.delete(own, farthest).max(initial=0)
    return Drift(own, others)


@kernel
def _measure_gaps(start: int, stop: int, centers: Floats2, table: Floats2, least: Floats1) -> None:
    for j in range(start, stop):
        closest = np.inf
        for other in range(len(centers)):
            squared = np.inf if other == j else squared_distance(centers, j, centers, other)
            closest = min(closest, squared)
            if len(table):
                table[j, other] = below(squared, centers.shape[1]) / 2
        least[j] = below(closest, centers.shape[1]) / 2


def half_gaps(centers: np.ndarray, threads: int, table: np.ndarray | None = None) -> np.ndarray:
    """Lower bounds on half the distance from each center to the nearest other.

    A k x k `table` is filled with the same for every two centers. Its diagonal is infinite, so that no center is tried
    against itself.
    """
    least, table = np.empty(len(centers)), np.empty((0, 0)) if table is None else table
    run_blocks(_measure_gaps, len(centers), centers.size + 8 * len(centers), threads, centers, table, least)
    return least


def require_state(engine: str, data: DensePoints, k: int, per_point: int, per_center_pair: int = 0) -> None:
    """Refuse an engine whose bounds and tables, given in bytes, cannot fit."""
    needed = float(data.n) * per_point + float(k) * k * per_center_pair
    require_memory(needed, f"engine {engine} with n = {data.n:,} and k = {k:,}", "engine auto needs less")
