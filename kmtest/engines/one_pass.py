"""Finding the nearest centers of rows that are labelled only once, so that no bounds or trees are worth keeping."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.incomplete_points import in_tiles, nearest_in_tiles
from kmtest.data.limits import LARGEST_VALUE
from kmtest.data.point_kinds import DENSE, INCOMPLETE
from kmtest.data.points import LocalPoints
from kmtest.data.snapshot import Snapshot
from kmtest.data.stored_rows import row_lengths
from kmtest.engines import AUTO, EngineSettings
from kmtest.engines.factory import make_engine
from kmtest.engines.sketched_centers import LARGEST_CENTER_VALUE, SketchedCenters

# With less than this in n k d, or in k d, measuring every pair is as quick as an engine.
_LEAST_ENGINE_WORK, _LEAST_ENGINE_VALUES = 1e8, 200
_VALUES_AT_ONCE = 2**20
# With less than this in d, or in k d, measuring every pair is as quick as sketching a row.
_LEAST_SKETCH_DIM, _LEAST_SKETCH_VALUES = 16, 1024
# With more than this in both n and n k d, an engine may repay its set-up, since it can look for principal axes.
_MOST_SKETCH_ROWS, _MOST_SKETCH_WORK = 4096, 2e9


def is_in_range(rows: np.ndarray, largest: float = LARGEST_VALUE) -> bool:
    """Return whether all values are within ±`largest`, and so none is NaN."""
    return -largest <= float(rows.min()) and float(rows.max()) <= largest


class PreparedCenters:
    """Fixed centers, laid out once for any number of calls. Several threads may use them at a time."""

    def __init__(self, centers: np.ndarray) -> None:
        self.given = Snapshot(centers)
        self.centers = np.asarray(self.given.array, np.float64)

    @cached_property
    def _tiles(self) -> np.ndarray:
        return in_tiles(self.centers)

    @cached_property
    def _sketches(self) -> SketchedCenters | None:
        is_large = self.centers.shape[1] >= _LEAST_SKETCH_DIM and self.centers.size >= _LEAST_SKETCH_VALUES
        return SketchedCenters(self.centers) if is_large and is_in_range(self.centers, LARGEST_CENTER_VALUE) else None

    def _repays_an_engine(self, n: int) -> bool:
        """Return whether an engine labels n dense rows sooner than measuring every pair does."""
        return n * self.centers.size >= _LEAST_ENGINE_WORK and self.centers.size >= _LEAST_ENGINE_VALUES

    def _is_too_much_to_sketch(self, n: int) -> bool:
        return n > _MOST_SKETCH_ROWS and n * self.centers.size > _MOST_SKETCH_WORK

    def nearest_to_rows(self, rows: np.ndarray, by_direction: bool, threads: int) -> np.ndarray | None:
        """Do as `nearest` does, without the time that it takes to make points. Return None if the rows need `nearest`.

        They do if they are very many, or if any has NaN or a huge value, or has no direction where one is needed.

        Args:
            rows: A float64 or float32 array in C order, as wide as the centers. Its values need not have been checked.
            by_direction: Whether to scale the rows to length 1.
        """
        if self._is_too_much_to_sketch(len(rows)):
            return None
        lengths = None
        if by_direction:
            lengths = row_lengths(rows)
            if not (lengths.min() > 0 and lengths.max() < LARGEST_VALUE / 2):  # Halving allows for rounding.
                return None
        if self._sketches is not None:
            return self._sketches.nearest(rows, lengths, threads)
        if self._repays_an_engine(len(rows)) or not is_in_range(rows):
            return None
        doubles = np.asarray(rows, np.float64) if lengths is None else rows / lengths[:, None]
        return nearest_in_tiles(doubles, self._tiles, threads)

    def nearest(self, points: LocalPoints, threads: int) -> np.ndarray:
        """Return the number of each point's nearest center."""
        if points.kind is INCOMPLETE:
            return nearest_in_tiles(points.rows(), self._tiles, threads)
        if isinstance(points, DensePoints) and not self._is_too_much_to_sketch(points.n) and self._sketches is not None:
            labels = self._sketches.nearest(points.values, points.divisors, threads)
            if labels is not None:
                return labels
        if points.kind is DENSE and not self._repays_an_engine(points.n):
            step = 1 + _VALUES_AT_ONCE // points.dim
            pieces = (points.take(slice(start, start + step)) for start in range(0, points.n, step))
            return np.concatenate([nearest_in_tiles(piece, self._tiles, threads) for piece in pieces])
        engine = make_engine(AUTO.name, points, len(self.centers), EngineSettings(threads=threads))
        return engine.nearest(self.centers)


def labels_by(centers: np.ndarray, points: LocalPoints, threads: int) -> np.ndarray:
    """Return the number of each point's nearest center, for centers that are used once."""
    return PreparedCenters(centers).nearest(points, threads)
