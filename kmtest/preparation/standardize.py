"""The transform behind `--standardize`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from kmtest.data.declarations import Options
from kmtest.data.points import Points
from kmtest.data.scaling import Scaling
from kmtest.data.stored_numbers import numbers_in
from kmtest.preparation.coordinates import Coordinates
from kmtest.preparation.transform import Transform


@dataclass(frozen=True, eq=False)
class Standardize(Transform):
    """Gives every column mean 0 and standard deviation 1.

    The coordinates of one column, such as a category or a place, are scaled together so that their variances sum to 1.
    """

    name = "standardize"
    scaling: Scaling

    @classmethod
    def fit(cls, points: Points, options: Options, coordinates: Coordinates) -> Standardize:
        scaling = points.standard_scaling()
        sources = np.array(coordinates.sources)
        is_shared = np.bincount(sources)[sources] > 1
        if not is_shared.any():
            return cls(scaling)
        low, high = points.bounds()
        # A constant coordinate has the scale 1, although its variance is 0. None of these can vary by less than 1e-9.
        variances = np.where(is_shared & (high - low > 1e-9), scaling.scale, 0) ** 2
        together = np.sqrt(np.bincount(sources, variances))[sources]
        return cls(Scaling(scaling.mean, np.where(together > 0, together, scaling.scale)))

    def apply(self, rows: np.ndarray) -> np.ndarray:
        return self.scaling.apply(rows)

    def undo(self, centers: np.ndarray) -> np.ndarray:
        return self.scaling.undo(centers)

    def to_record(self) -> dict[str, Any]:
        return {"means": self.scaling.mean.tolist(), "scales": self.scaling.scale.tolist()}

    @classmethod
    def from_record(cls, record: dict[str, Any], dim: int = -1) -> Standardize:
        means = numbers_in(record, "means", dim)
        scales = numbers_in(record, "scales", len(means))
        if not (scales > 0).all():
            raise ValueError("`scales` must be above 0")
        return cls(Scaling(means, scales))

    def described(self) -> dict[str, Any]:
        return {"standardized": {"mean": self.scaling.mean.tolist(), "scale": self.scaling.scale.tolist()}}
