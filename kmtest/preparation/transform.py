"""The base class of transforms."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from kmtest.data.declarations import Options
from kmtest.data.points import Points
from kmtest.preparation.coordinates import Coordinates


class Transform(ABC):
    """A change of coordinates that is fitted once, and then applied to the data and to any new rows.

    A transform may give more coordinates than it takes, or fewer. A missing value (NaN) must stay one.
    """

    name: ClassVar[str]  # That of its record in `TRANSFORMS`.

    @classmethod
    def fit(cls, points: Points, options: Options, coordinates: Coordinates) -> Transform | None:
        """Return the transform for these points, or None if it has nothing to do.

        One that learns nothing from them need not override this.
        """
        return cls()

    @abstractmethod
    def apply(self, rows: np.ndarray) -> np.ndarray:
        """Return the transformed rows. The given ones must not be changed."""

    @abstractmethod
    def undo(self, centers: np.ndarray) -> np.ndarray:
        """Return centers in the units that `apply` takes."""

    def sources_after(self, sources: Sequence[int]) -> Sequence[int]:
        """Return the column behind each new coordinate, given that of each old one."""
        return sources

    def to_record(self) -> dict[str, Any]:
        """Return what `fit` has learned, in types that JSON can hold."""
        return {}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Transform:
        """Return the transform that `to_record` described. A damaged record raises `ValueError`."""
        return cls()

    def described(self) -> dict[str, Any]:
        """Return the keys that the transform adds to a dump's record of the data."""
        return {self.name: self.to_record()}
