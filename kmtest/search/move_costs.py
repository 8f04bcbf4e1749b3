"""The formulas for how the cost changes when one point moves to another cluster, or when two clusters merge.

Hartigan's rule. Take a point of weight w at squared distance s from the mean of a cluster of weight W.

    If the point joins the cluster, the cluster's cost rises by   w s W / (W + w).
    If the point leaves the cluster, the cluster's cost falls by  w s W / (W - w).

The second formula is the first with a negative weight. Both allow for the shift of the mean, so Hartigan's rule makes
every move that Lloyd's algorithm would make, and more.

The order of the floating-point operations decides the last bit, and so which of two nearly equal moves is made. A seed
must give the same result in every release, so a caller must not swap one form of a formula for another.
"""

from __future__ import annotations

import math
from typing import Any

from kmtest.runtime.kernels import inline
from kmtest.search.moves import LEAST_WEIGHT_LEFT

# A move must gain more than this share of what leaving saves. If a gain could be mere rounding error, two moves could
# undo each other for ever.
HARTIGAN_TOLERANCE = 1e-12  # in the method `hartigan`
BEST_TOLERANCE = 1e-10  # in the method `best`

_TINY = math.ulp(0)  # added to a divisor, so that two empty clusters do not give 0 / 0


@inline
def move_cost(distance: Any, cluster_weight: Any, point_weight: Any) -> Any:
    """Return s W / (W + w): the cost of joining a cluster, for each unit of the point's weight.

    With a negative `point_weight`, it is the saving from leaving. Each argument may be a scalar or a vector.
    """
    return distance * cluster_weight / (cluster_weight + point_weight)


@inline
def move_factor(cluster_weight: Any, point_weight: Any) -> Any:
    """Return W / (W + w), the factor by which Hartigan's rule multiplies a squared distance."""
    return move_cost(1.0, cluster_weight, point_weight)


@inline
def leaves_enough_weight(cluster_weight: float, point_weight: float) -> bool:
    """Return whether a cluster would still have a reliable mean after this point has left it."""
    return cluster_weight - point_weight > LEAST_WEIGHT_LEFT * cluster_weight


@inline
def is_clear_gain(added: float, scale: float, saved: float, tolerance: float) -> bool:
    """Return whether the cost that joining adds is clearly below `scale * saved`, the cost that leaving saves."""
    return added < (1 - tolerance) * scale * saved


@inline
def is_clear_gain_without_division(
    to_old: float, to_new: float, old_weight: float, new_weight: float, point_weight: float, tolerance: float
) -> bool:
    """Return whether a move clearly gains, given the point's squared distances and the two clusters' weights.

    This compares the two values of `move_cost` after multiplying each side by both divisors.
    """
    added = to_new * new_weight * (old_weight - point_weight)
    return added < (1 - tolerance) * to_old * old_weight * (new_weight + point_weight)


def merge_cost(distance: Any, weight: Any, other_weight: Any) -> Any:
    """Return how much the cost rises if two clusters merge (Ward's rule). The arguments may be numpy arrays.

    `distance` is the squared distance between their means.
    """
    return distance * weight * (other_weight / (weight + other_weight + _TINY))


merge_cost_in_kernel = inline(merge_cost)
