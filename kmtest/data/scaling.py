"""Standardising: every column gets mean 0 and standard deviation 1."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.data.dense import Dataset
from kmtest.runtime.memory import require_memory

_ROUNDING = 2.0**-50


class Scaling(NamedTuple):
    mean: np.ndarray
    scale: np.ndarray

    def apply(self, points: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            scaled = points - self.mean
            scaled /= self.scale
        return scaled

    def undo(self, points: np.ndarray) -> np.ndarray:
        return points * self.scale + self.mean


def standardize(data: Dataset) -> tuple[Dataset, Scaling]:
    """Weights count as repeated rows. A column that varies by no more than rounding is only shifted to 0."""
    require_memory(2.0 * data.points.nbytes, "standardising")
    low, high = data.bounds
    magnitude = np.maximum(high, -low)
    constant = high - low <= _ROUNDING * magnitude
    # Moments are taken within the unit box, where squares neither cancel nor underflow.
    box = Scaling(low, np.where(constant, np.maximum(magnitude, 1), high - low))
    weights = np.ones(data.n) if data.weights is None else data.weights
    shares = weights[weights > 0] / data.total_weight
    unit = box.apply(data.points if data.n_weighted == data.n else data.points[weights > 0])
    mean = np.einsum("i,ij->j", shares, unit)
    unit -= mean
    deviation = np.sqrt(np.einsum("i,ij,ij->j", shares, unit, unit))
    del unit
    scaling = Scaling(box.undo(mean), box.scale * np.where(constant | (deviation == 0), 1, deviation))
    source = data.source | {"standardized": {"mean": scaling.mean.tolist(), "scale": scaling.scale.tolist()}}
    return Dataset(scaling.apply(data.points), data.weights, source), scaling
