"""Trimmed k-means, after Cuesta-Albertos, Gordaliza and Matrán, "Trimmed k-Means: An Attempt to Robustify Quantizers".

At each stage the points that are farthest from their nearest centers are left out, for as long as their weight stays
within the given share. The distance of the farthest point that stays is the radius.

If no center moves by more than some drift, then no point's distance changes by more than that, and neither does the
radius. So only the points whose last known distance is near the radius are measured again.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from kmtest.assignment.rule_engine import RuleEngine
from kmtest.assignment.rules import AssignmentRule, RowRule
from kmtest.data.declarations import Options
from kmtest.data.points import LocalPoints, Points
from kmtest.data.stored_rows import StoredRows, read_row
from kmtest.engines import EngineSettings
from kmtest.engines.factory import make_engine
from kmtest.engines.support.distance import distance_by_cells, squared_distance
from kmtest.engines.support.own_distances import own_distances
from kmtest.engines.support.protocol import Engine
from kmtest.errors import InputError
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats1, Floats2, Ints1
from kmtest.runtime.simd import flat, where
from kmtest.runtime.threads import run_blocks

_ROUNDING = 1e-12  # So that 0.29 of 100 rows is 29, and that rounding cannot spoil a bound.


def trimmed_weight(points: Points, share: float) -> float:
    """Return the most weight that may be left out. Without weights, it is a whole number of rows."""
    weight = min(share * (1 + _ROUNDING), 1 - _ROUNDING) * points.total_weight
    return weight if points.is_weighted else math.floor(weight)


def check_trimming(points: Points, share: float, k: int) -> None:
    """Refuse a share that leaves fewer rows than there are clusters."""
    left = points.n - trimmed_weight(points, share)
    if not points.is_weighted and left < k:
        raise InputError(f"trim {share:g} leaves {left:,} of {points.n:,} rows, which is too few for k = {k} clusters")


def cut_off(distances: np.ndarray, weights: np.ndarray | None, room: float) -> tuple[np.ndarray, float]:
    """Return the places of the greatest distances whose weights fit into `room`, and the greatest distance that stays.

    Among equal distances, the later ones are left out first.
    """
    if weights is None:
        rank = max(len(distances) - 1 - int(room), 0)
        radius = np.partition(distances, rank)[rank]
        beyond = np.flatnonzero(distances > radius)
        if len(beyond) < room:
            beyond = np.append(beyond, np.flatnonzero(distances == radius)[::-1][: int(room) - len(beyond)])
        return beyond, float(radius)
    farthest_first = np.argsort(distances, kind="stable")[::-1]
    count = min(int(np.searchsorted(np.cumsum(weights[farthest_first]), room, "right")), len(distances) - 1)
    return farthest_first[:count], float(distances[farthest_first[count]])


class _Known(NamedTuple):
    """What is known of each point's distance to its nearest center."""

    distances: Floats1  # When it was last measured.
    drifts: Floats1  # The engine's total drift at that time.
    doubtful: Ints1  # Working memory for the numbers of the points that may lie on either side of the radius.


class _Band(NamedTuple):
    """The range in which the radius lies."""

    low: float
    high: float
    drift: float  # The sum, over all stages so far, of the longest move of a center.


@kernel
def _sort_out(
    start: int,
    stop: int,
    rows: StoredRows,
    row: Floats2,
    centers: Floats2,
    labels: Ints1,
    known: _Known,
    band: _Band,
) -> tuple[int, int]:
    """Give the label -1 to the points that surely lie beyond the radius, and list those that may from `start` on.

    Return how many there are of each.
    """
    distances, drifts, doubtful, own = flat(known.distances), flat(known.drifts), flat(known.doubtful), flat(labels)
    beyond = count = 0
    for i in range(start, stop):
        error = band.drift - drifts[i]
        if distances[i] + error >= band.low and distances[i] - error <= band.high:
            read_row(rows, i, flat(row), 0)
            square = squared_distance(row, 0, centers, own[i])
            # It is NaN, and so not equal to itself, if the row has a missing value.
            distances[i] = math.sqrt(square if square == square else distance_by_cells(row, 0, centers, own[i]))
            drifts[i] = band.drift
            doubtful[start + count] = i
            count += (band.low <= distances[i]) & (distances[i] <= band.high)
        is_beyond = distances[i] > band.high
        own[i] = where(is_beyond, np.int32(-1), own[i])
        beyond += is_beyond
    return beyond, count


class TrimmingEngine(RuleEngine):
    """Asks another engine for the nearest centers, and leaves out the farthest points."""

    def __init__(self, nearest: Engine, share: float) -> None:
        assert isinstance(nearest.data, LocalPoints)
        super().__init__(nearest.data, nearest.options)
        self.name, self.build_seconds = nearest.name, nearest.build_seconds
        self.radius = 0.0
        self._nearest = nearest
        self._room = trimmed_weight(self.data, share)
        self._known = _Known(np.zeros(self.data.n), np.zeros(self.data.n), np.empty(self.data.n, np.int32))
        self._drift = 0.0

    def squared_radius(self) -> float:
        return self.radius**2

    def _band(self, centers: np.ndarray) -> _Band:
        """Return the range in which the radius must lie for these centers."""
        if centers.shape == self.centers.shape:
            step = math.sqrt(((centers - self.centers) ** 2).sum(axis=1).max())
            step += _ROUNDING * (step + self.radius + self._drift)
            if step < self.radius:
                self._drift += step
                return _Band(self.radius - step, self.radius + step, self._drift)
        self._drift = 0.0
        self._known.drifts[:] = 0
        return _Band(0.0, math.inf, 0.0)

    def assign(self, centers: np.ndarray) -> tuple[np.ndarray, int]:
        data, known = self.data, self._known
        pairs = self._nearest.evaluate(centers).pairs
        labels = self._nearest.labels()
        band = self._band(centers)

        def sort_out(start: int, stop: int) -> tuple[int, np.ndarray]:
            beyond, count = _sort_out(start, stop, data.stored, np.empty((1, data.dim)), centers, labels, known, band)
            return beyond, known.doubtful[start : start + count]

        counts, parts = zip(*run_blocks(sort_out, data.n, 4 + data.dim / 4, self.threads))
        doubtful = np.concatenate(parts)
        if data.weights is None:
            beyond, self.radius = cut_off(known.distances[doubtful], None, self._room - sum(counts))
        else:
            room = self._room - float(data.weights[labels < 0].sum())
            beyond, self.radius = cut_off(known.distances[doubtful], data.weights[doubtful], room)
        labels[doubtful[beyond]] = -1
        return labels, pairs


class Trimming(AssignmentRule):
    """The rule of `--trim` in a search."""

    name = "trimming"

    def __init__(self, values: Options, is_sample: bool = False) -> None:
        super().__init__(values)
        self._is_sample = is_sample

    def check(self, points: Points, k: int) -> None:
        if not self._is_sample:
            check_trimming(points, self.trimmed_share, k)

    def for_other_weights(self, factor: float, is_sample: bool = False) -> Trimming:
        return Trimming(self.values, self._is_sample or is_sample)

    def make_engine(self, name: str, points: Points, k: int, settings: EngineSettings) -> Engine:
        return TrimmingEngine(make_engine(name, points, k, settings), self.trimmed_share)

    def for_new_rows(self, engine: Engine) -> RowRule:
        assert isinstance(engine, TrimmingEngine)
        return TrimmingRadius(self.values | {"radius": engine.radius})


class TrimmingRadius(RowRule):
    """The rule of a trimmed model: a row gets its nearest center, unless that is farther away than the radius."""

    name = "trimming_radius"

    def assign(self, points: LocalPoints, centers: np.ndarray, nearest: np.ndarray, threads: int) -> np.ndarray:
        is_near = np.sqrt(own_distances(points, centers, nearest, threads)) <= self.values["radius"]
        return np.where(is_near, nearest, -1)

    @classmethod
    def from_record(cls, record: dict[str, Any], k: int) -> RowRule:
        radius = record.get("radius")
        if not isinstance(radius, (int, float)) or not 0 <= radius < 1e308:
            raise ValueError("`radius` must be a number that is not negative")
        return cls(record)
