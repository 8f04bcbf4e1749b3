"""Finding the nearest centers of rows that are labelled only once, so that no bounds or trees are worth keeping."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from kmtest.data.incomplete_points import in_tiles, nearest_in_tiles
from kmtest.data.point_kinds import DENSE, INCOMPLETE
from kmtest.data.points import LocalPoints
from kmtest.engines import AUTO, EngineSettings
from kmtest.engines.factory import make_engine

# With less than this in n k d, or in k d, measuring every pair is as quick as an engine.
_LEAST_ENGINE_WORK, _LEAST_ENGINE_VALUES = 1e8, 200
_VALUES_AT_ONCE = 2**20


class PreparedCenters:
    """Fixed centers, laid out once for any number of calls. Several threads may use them at a time."""

    def __init__(self, centers: np.ndarray) -> None:
        self.centers = np.array(centers, np.float64, order="C")

    @cached_property
    def _tiles(self) -> np.ndarray:
        return in_tiles(self.centers)

    def nearest(self, points: LocalPoints, threads: int) -> np.ndarray:
        """Return the number of each point's nearest center."""
        size = self.centers.size
        if points.kind is INCOMPLETE:
            return nearest_in_tiles(points.rows(), self._tiles, threads)
        if points.kind is DENSE and (points.n * size < _LEAST_ENGINE_WORK or size < _LEAST_ENGINE_VALUES):
            step = 1 + _VALUES_AT_ONCE // points.dim
            pieces = (points.take(slice(start, start + step)) for start in range(0, points.n, step))
            return np.concatenate([nearest_in_tiles(piece, self._tiles, threads) for piece in pieces])
        engine = make_engine(AUTO.name, points, len(self.centers), EngineSettings(threads=threads))
        return engine.nearest(self.centers)


def labels_by(centers: np.ndarray, points: LocalPoints, threads: int) -> np.ndarray:
    """Return the number of each point's nearest center, for centers that are used once."""
    return PreparedCenters(centers).nearest(points, threads)
