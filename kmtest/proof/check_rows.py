"""Brings the data into the form that the proofs take. No step can raise the least cost by more than is allowed for."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from kmtest.data.point_kinds import SPARSE
from kmtest.data.points import LocalPoints
from kmtest.proof.check_axes import ROUNDING, bound_before_moving

_LEAST_WEIGHT = 1e-60  # Lighter rows, beside the heaviest, are left out. Leaving rows out only lowers a cost.


class ScaledRows:
    """The rows that have weight. Values and weights are scaled by powers of two, which is exact, to at most 1."""

    def __init__(self, data: LocalPoints) -> None:
        self._data, self.dim = data, data.dim
        weights = data.weights_at()
        self._weight_power, self._value_power = math.frexp(weights.max())[1], math.frexp(data.magnitude)[1]
        weights = np.ldexp(weights, -self._weight_power)
        self._numbers = np.flatnonzero(weights > _LEAST_WEIGHT)
        self.weights, self.n = weights[self._numbers], len(self._numbers)

    def scaled(self, values: np.ndarray) -> np.ndarray:
        return np.ldexp(values, -self._value_power)

    def take(self, places: Any) -> np.ndarray:
        return self.scaled(self._data.take(self._numbers[places]))

    def take_as_stored(self, places: np.ndarray) -> Any:
        """Do as `take` does, but leave sparse rows sparse."""
        if self._data.kind is not SPARSE:
            return self.take(places)
        rows = self._data.some(self._numbers[places]).as_given().astype(np.float64)
        rows.data = self.scaled(rows.data)
        return rows

    def of_rows(self, values: np.ndarray) -> np.ndarray:
        return values[self._numbers]

    def in_own_units(self, cost: float) -> float:
        return math.ldexp(cost, self._weight_power + 2 * self._value_power)

    def bound_in_own_units(self, bound: float) -> float:
        """Return a bound for the data, given one for these rows or for any of them, with equal rows merged."""
        bound *= 1 - (self.n + 16) * ROUNDING  # This allows for sums of weights and of bounds.
        if self._data.is_spherical:  # The rows were rounded when they were divided by their lengths.
            error = (self.dim + 4) * ROUNDING * math.sqrt(self.weights.sum())
            bound = bound_before_moving(bound, error)
            # Centers of length 1 cost more than the means do; docs/proof.md has the argument.
            share = bound / (self.weights.sum() * (1 + (self.n + 16) * ROUNDING)) / self.scaled(np.array(1.0)) ** 2
            bound *= 2 / (1 + math.sqrt(max(1 - share, 0.0))) * (1 - 1e-7)
        own = self.in_own_units(bound)
        return float(own) if min(bound, own) > 1e-290 else 0.0  # Below that, digits are lost.


def merge_equal_rows(points: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows with equal ones as one, and the sums of their weights."""
    order = np.argsort(points @ np.random.default_rng(0).normal(size=points.shape[1]))
    points = points[order]
    starts = np.flatnonzero(np.concatenate([[True], (points[1:] != points[:-1]).any(axis=1)]))
    return points[starts], np.add.reduceat(weights[order], starts)
