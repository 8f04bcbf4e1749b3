"""Labels for centers that are asked about once."""

from __future__ import annotations

import numpy as np

from kmtest.data.incomplete_points import nearest_by_cells
from kmtest.data.point_kinds import DENSE, INCOMPLETE
from kmtest.data.points import LocalPoints
from kmtest.engines import AUTO, EngineSettings, make_engine

_LEAST_ENGINE_WORK, _LEAST_ENGINE_VALUES = 1e8, 200  # in n k d, and in k d; with less, every pair is as quick
_VALUES_AT_ONCE = 2**20


def labels_by(centers: np.ndarray, data: LocalPoints, threads: int) -> np.ndarray:
    if data.kind is DENSE and (data.n * centers.size < _LEAST_ENGINE_WORK or centers.size < _LEAST_ENGINE_VALUES):
        step = 1 + _VALUES_AT_ONCE // data.dim
        pieces = (data.take(slice(start, start + step)) for start in range(0, data.n, step))
        return np.concatenate([nearest_by_cells(piece, centers, threads) for piece in pieces])
    if data.kind is INCOMPLETE:
        return nearest_by_cells(data.rows(), centers, threads)
    own = np.require(centers, requirements=["A", "W"])  # what comes off the network may be read-only
    return make_engine(AUTO.name, data, len(centers), EngineSettings(threads=threads)).nearest(own)
