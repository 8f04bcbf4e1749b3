"""The choice behind `engine auto`. It rests on n, d, k, the machine's memory and a fixed sample, never on a clock.

The two formulas are fitted by experiments/benchmarks/auto_fit.py.
"""

from __future__ import annotations

import math

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.engines import BRUTE, FILTER, SKETCH, YINYANG, EngineSettings, make_engine
from kmtest.engines.support.protocol import Engine
from kmtest.runtime.memory import total_memory

_TINY_WORK = 12_000  # n k d below which nothing repays its bookkeeping
ALWAYS_TREE_DIM, MOST_TREE_DIM, LEAST_SKETCH_DIM = 3, 16, 24  # outside these, that engine wins or loses on any data
_SPARE_BYTES = 16 * 2**20  # yinyang may take this and half as much as the data, where a sketch could serve
_QUERIES, _REFERENCES = 32, 256  # a sample that costs far less than one stage
_UNROLLED_DIM = 4  # the last dimension for which filter's loops are unrolled
_MOST_CONTRAST = 4.0  # or duplicates, whose contrast is infinite, would decide alone
_CROWD = 4.0  # in squared distance: a center within this multiple of the nearest one's is hard to rule out

# The logs of filter's and of sketch's time over yinyang's, as weights of the `traits`.
FILTER_WEIGHTS = (-0.836, 0.077, 0.098, 0.192, 0.028, -0.032, -0.065, -0.016, 0.067, 0.01)
SKETCH_WEIGHTS = (1.94, -0.078, -0.11, -0.04, -0.032, 0.033, 0.0, -0.012, -0.049, 0.003)


def auto_engine(data: DensePoints, k: int, options: EngineSettings) -> Engine:
    return make_engine(choose_engine(data, k), data, k, options)


def choose_engine(data: DensePoints, k: int) -> str:
    values = data.n * data.dim
    if values * k <= _TINY_WORK and values <= _TINY_WORK // 4:
        return BRUTE.name
    if data.dim <= ALWAYS_TREE_DIM:
        return FILTER.name
    if data.dim >= LEAST_SKETCH_DIM:
        is_large = 4 * values + data.n * k / 4 > data.values.nbytes / 2 + _SPARE_BYTES
        return SKETCH.name if is_large or np.dot(SKETCH_WEIGHTS, traits(data, k)) < 0 else YINYANG.name
    # The tree holds a float64 copy of the points, and yinyang a float32 one.
    if data.dim > MOST_TREE_DIM or (data.dim > 5 and 24 * values > total_memory()):
        return YINYANG.name
    return FILTER.name if np.dot(FILTER_WEIGHTS, traits(data, k)) < 0 else YINYANG.name


def traits(data: DensePoints, k: int) -> tuple[float, ...]:
    """What the time of an engine depends on.

    The contrast is the log of how many times nearer a point's nearest neighbour in a sample is than a typical point:
    it is large where the data are clustered or flat. The crowd is the log of how many of k centers are about as near
    as the nearest: it is large where the data fill many dimensions at the scale of a cluster.
    """
    contrast, crowd = 1.0, 1.0
    if data.n > _REFERENCES:
        squares = data.built("sampled distances", lambda: _sampled_distances(data))[0]
        near, typical = np.sort(np.sort(squares)[:, [0, squares.shape[1] // 2]], axis=0)[_QUERIES // 2].tolist()
        contrast = min(math.log(typical / near) / 2, _MOST_CONTRAST) if near else _MOST_CONTRAST
        to_centers = squares[:, :k]
        crowd = math.log(max(np.count_nonzero(to_centers < _CROWD * to_centers.min(axis=1)[:, None]) / _QUERIES, 1))
    log_n, log_dim, log_k = map(math.log, (data.n, data.dim, k))
    shape = 1, log_n, log_dim, log_k, log_k * log_k, log_k * log_n, (data.dim == _UNROLLED_DIM) * log_n
    return *shape, contrast * log_n, crowd * log_dim, crowd * log_k


def _sampled_distances(data: DensePoints) -> np.ndarray:
    """Squared, from a few points to some others."""
    sample = data.take(data.scattered(_REFERENCES))
    differences = (query - sample[_QUERIES:] for query in sample[:_QUERIES])
    return np.array([np.einsum("ij,ij->i", each, each) for each in differences])
