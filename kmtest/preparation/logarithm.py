"""The transform behind `--log`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from kmtest.data.declarations import Options
from kmtest.data.number_types import as_float_array
from kmtest.data.point_kinds import SPARSE
from kmtest.data.points import LocalPoints, Points
from kmtest.data.stored_numbers import places_in
from kmtest.errors import InputError
from kmtest.preparation.coordinates import Coordinates
from kmtest.preparation.transform import Transform

_STRONG_SKEW = 1.5  # A normal column has the skewness 0, and an exponential one 2.
_SKEW_LEFT = 0.5  # `auto` takes a column only if the logarithm leaves at most this share of its skewness.
_MOST_VALUES, _LEAST_ROWS = 2**21, 2000  # The skewness is judged on so many values, and at least so many rows.


def signed_log(values: np.ndarray) -> np.ndarray:
    return np.copysign(np.log1p(np.abs(values)), values)


def _skewness(values: np.ndarray) -> float:
    centered = values - values.mean()
    centered /= np.abs(centered).max() or 1
    squares = centered * centered
    return float((squares * centered).mean() / (squares.mean() ** 1.5 or 1))


def _skewed_axes(points: Points, axes: list[int]) -> list[int]:
    """Return those of `axes` that are strongly skewed, and much less so as logarithms."""
    if not isinstance(points, LocalPoints):
        raise InputError("log auto needs all the points in one process; for data on Dask, name the columns")
    step = 1 + points.n // max(_MOST_VALUES // points.dim, _LEAST_ROWS)
    rows = as_float_array(points.as_stored()[::step])
    skewed = []
    for axis in axes:
        values = rows[:, axis].astype(np.float64)
        values = values[~np.isnan(values)]
        skewness = abs(_skewness(values)) if len(values) else 0
        if skewness > _STRONG_SKEW and abs(_skewness(signed_log(values))) <= _SKEW_LEFT * skewness:
            skewed.append(axis)
    return skewed


@dataclass(frozen=True, eq=False)
class Logarithm(Transform):
    """Replaces x by sign(x) log(1 + |x|) in some coordinates."""

    name = "log"
    axes: tuple[int, ...]

    @classmethod
    def fit(cls, points: Points, options: Options, coordinates: Coordinates) -> Logarithm | None:
        if points.kind is SPARSE:
            raise InputError("log needs dense points; for a sparse matrix, take its log1p() yourself")
        places = coordinates.find("geo", options["geo"]) if "geo" in options else []
        if options["log"] == "auto":
            axes = _skewed_axes(points, [axis for axis in coordinates.plain_numbers() if axis not in places])
        else:
            axes = coordinates.find("log", options["log"])
        for axis in set(axes) & set(places):
            raise InputError(f"column {coordinates.shown(axis)} is named both in log and in geo; choose one")
        return cls(tuple(sorted(axes))) if axes else None

    def apply(self, rows: np.ndarray) -> np.ndarray:
        logged = np.array(rows, np.float64)
        for axis in self.axes:
            logged[:, axis] = signed_log(logged[:, axis])
        return logged

    def undo(self, centers: np.ndarray) -> np.ndarray:
        own = np.array(centers, np.float64)
        with np.errstate(over="ignore"):
            own[:, self.axes] = np.copysign(np.expm1(np.abs(own[:, self.axes])), own[:, self.axes])
        return own

    def to_record(self) -> dict[str, Any]:
        return {"coordinates": [axis + 1 for axis in self.axes]}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Logarithm:
        return cls(places_in(record, "coordinates"))
