"""Turns points onto a few axes, and turns a bound for the turned points into one for the points themselves."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

ROUNDING = 2.0**-52  # Twice the relative error of one operation.


def bound_before_moving(bound: float, error: float) -> float:
    """Return a bound for some points, given one for the same points after they were moved by `error` in all.

    The root of a clustering's cost is a seminorm of the points, so the move changes it by at most that much.
    """
    return max(math.sqrt(max(bound, 0.0)) - error, 0.0) ** 2


def length_of(moves: np.ndarray, weights: np.ndarray) -> float:
    """Return at least the root of the weighted sum of the moves' squared lengths."""
    return math.sqrt(weights @ np.einsum("ij,ij->i", moves, moves)) * (1 + (moves.size + 8) * ROUNDING)


class TurnedPoints(NamedTuple):
    """Points along some axes, with what is needed to allow for the error of computing them."""

    points: np.ndarray
    weights: np.ndarray
    stretch: float  # The axes lengthen no vector by more than this factor.
    error: float  # The root of the weighted sum of the points' squared rounding errors is at most this.

    def bound_before_turning(self, bound: float) -> float:
        return bound_before_moving(bound, self.error) / self.stretch**2


def turn_points(points: np.ndarray, weights: np.ndarray, origin: np.ndarray, axes: np.ndarray) -> TurnedPoints:
    """Return (points - origin) @ axes. Any origin and any axes give a true bound, and orthonormal ones a good one."""
    shifted = points - origin
    dim, count = axes.shape
    slack = (dim + 4) * count * ROUNDING
    stretch = math.sqrt(np.abs(axes.T @ axes).sum(axis=1).max()) * (1 + slack)
    return TurnedPoints(shifted @ axes, weights, stretch, slack * stretch * length_of(shifted, weights))
