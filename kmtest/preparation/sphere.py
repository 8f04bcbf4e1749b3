"""The transform behind `--geo`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kmtest.data.cell_error import CellError
from kmtest.data.declarations import Options
from kmtest.data.point_kinds import SPARSE
from kmtest.data.points import Points
from kmtest.data.stored_numbers import places_in
from kmtest.errors import InputError, printable
from kmtest.preparation.coordinates import Coordinates
from kmtest.preparation.transform import Transform

EARTH_RADIUS = 6371.0  # In kilometres.
_LIMITS = (
    (-90, 90, "is no latitude, which lies from -90 to 90; --geo takes the latitude first"),
    (-180, 360, "is no longitude, which lies from -180 to 180, or from 0 to 360"),
)


@dataclass(frozen=True, eq=False)
class Sphere(Transform):
    """Replaces a latitude and a longitude, in degrees, by three last coordinates: a point on the Earth, in km.

    A mean of such points lies inside the sphere. Its place is the one straight above it.
    """

    name = "geo"
    axes: tuple[int, ...]  # Those of the latitude and the longitude.
    shown: tuple[str, ...]  # How messages name their columns.

    @classmethod
    def fit(cls, points: Points, options: Options, coordinates: Coordinates) -> Sphere:
        if points.kind is SPARSE:
            raise InputError("geo needs dense points")
        axes = coordinates.find("geo", options["geo"])
        if len(axes) != 2:
            raise InputError(f"geo takes two columns, the latitude and then the longitude; got {len(axes)}")
        sphere = cls(tuple(axes), tuple(map(coordinates.shown, axes)))
        if points.kind.is_remote:  # A worker could not say in which row a bad value stands.
            try:
                sphere.apply(np.array(points.bounds()))
            except CellError as error:
                raise InputError(f"column {error.column}: {error.fault}") from None
        return sphere

    def apply(self, rows: np.ndarray) -> np.ndarray:
        for axis, shown, (low, high, fault) in zip(self.axes, self.shown, _LIMITS):
            for row in np.flatnonzero((rows[:, axis] < low) | (rows[:, axis] > high))[:1].tolist():
                raise CellError(row, shown, f"{rows[row, axis]:.10g} {fault}")
        latitude, longitude = np.radians(rows[:, self.axes].astype(np.float64).T)
        latitude[np.isnan(longitude)] = np.nan  # Half of a place is no place.
        from_axis = EARTH_RADIUS * np.cos(latitude)
        place = [from_axis * np.cos(longitude), from_axis * np.sin(longitude), EARTH_RADIUS * np.sin(latitude)]
        return np.column_stack([np.delete(rows, self.axes, axis=1), *place])

    def undo(self, centers: np.ndarray) -> np.ndarray:
        x, y, z = centers[:, -3:].T
        own = np.empty((len(centers), centers.shape[1] - 1))
        own[:, np.delete(np.arange(own.shape[1]), self.axes)] = centers[:, :-3]
        own[:, self.axes] = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]).T
        return own

    def sources_after(self, sources: Sequence[int]) -> Sequence[int]:
        return [source for axis, source in enumerate(sources) if axis not in self.axes] + 3 * [sources[self.axes[0]]]

    def to_record(self) -> dict[str, Any]:
        return {"coordinates": [axis + 1 for axis in self.axes], "columns": list(self.shown)}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Sphere:
        axes, shown = places_in(record, "coordinates"), record.get("columns")
        if len(axes) != 2 or not isinstance(shown, list) or len(shown) != 2:
            raise ValueError("`geo` must have two `coordinates` and two `columns`")
        return cls(axes, tuple(printable(str(name), 80) for name in shown))
