"""Standardizing: every column gets mean 0 and standard deviation 1."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_ROUNDING = 2.0**-50  # A column that varies by less than this share of its values is constant.


class Scaling(NamedTuple):
    """A shift and a factor for each column."""

    mean: np.ndarray
    scale: np.ndarray

    def apply(self, points: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            scaled = points - self.mean
            scaled /= self.scale
        return scaled

    def undo(self, points: np.ndarray) -> np.ndarray:
        return points * self.scale + self.mean


def deviations(points: np.ndarray, shares: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Return the columns' standard deviations, given each point's share of the weight. `points` is overwritten."""
    points -= mean
    return np.sqrt(np.einsum("i,ij,ij->j", shares, points, points))


def standard_scaling(points: np.ndarray, shares: np.ndarray, low: np.ndarray, high: np.ndarray) -> Scaling:
    """Return the scaling that standardizes points which lie from `low` to `high`, given their shares of the weight.

    A constant column is only shifted to 0.
    """
    magnitude = np.maximum(high, -low)
    constant = high - low <= _ROUNDING * magnitude
    box = Scaling(low, np.where(constant, np.maximum(magnitude, 1), high - low))
    unit = box.apply(points)  # In the unit box, squares neither cancel nor underflow.
    mean = np.einsum("i,ij->j", shares, unit)
    deviation = deviations(unit, shares, mean)
    return Scaling(box.undo(mean), box.scale * np.where(constant | (deviation == 0), 1, deviation))
