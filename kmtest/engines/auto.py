"""Chooses the engine that `engine auto` stands for: the exact engine that is expected to be quickest for the data.

The choice depends on n, d, k, the machine's memory and a fixed sample of the points. Nothing is timed, so the choice is
the same in every run. Where no engine always wins, one of two formulas predicts which is quicker. Their weights are
fitted by experiments/benchmarks/auto_fit.py.
"""

from __future__ import annotations

import math

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.engines import BRUTE, FILTER, SKETCH, YINYANG, EngineSettings
from kmtest.engines.factory import make_engine
from kmtest.engines.support.protocol import Engine
from kmtest.runtime.memory import total_memory

_TINY_WORK = 12_000  # Up to this n * k * d, brute force is quickest, because no bounds or trees repay their cost.
ALWAYS_TREE_DIM = 3  # Up to this dimension, `filter` wins on any data.
MOST_TREE_DIM = 16  # Above this dimension, `filter` loses on any data.
LEAST_SKETCH_DIM = 24  # Below this dimension, `sketch` loses on any data.
# Where `sketch` is an option, `yinyang` is chosen only if it needs at most this much memory plus half the data's size.
_SPARE_BYTES = 16 * 2**20
# The sample has _REFERENCES points, of which _QUERIES are measured against the rest. That costs far less than a stage.
_QUERIES, _REFERENCES = 32, 256
_UNROLLED_DIM = 4  # the highest dimension for which the loops of `filter` are unrolled
_MOST_CONTRAST = 4.0  # Duplicate points have infinite contrast. Without this limit, they alone would decide.
_CROWD = 4.0  # A center is hard to rule out if its squared distance is within this multiple of the nearest one's.

# The dot product of these weights with the `traits` predicts the log of the engine's time divided by that of `yinyang`.
FILTER_WEIGHTS = (-0.836, 0.077, 0.098, 0.192, 0.028, -0.032, -0.065, -0.016, 0.067, 0.01)
SKETCH_WEIGHTS = (1.94, -0.078, -0.11, -0.04, -0.032, 0.033, 0.0, -0.012, -0.049, 0.003)


def auto_engine(data: DensePoints, k: int, options: EngineSettings) -> Engine:
    """Return a new engine of the kind that `choose_engine` picks."""
    return make_engine(choose_engine(data, k), data, k, options)


def choose_engine(data: DensePoints, k: int) -> str:
    """Return the name of the exact engine that is expected to be quickest for these points and k centers."""
    values = data.n * data.dim
    if values * k <= _TINY_WORK and values <= _TINY_WORK // 4:
        return BRUTE.name
    if data.dim <= ALWAYS_TREE_DIM:
        return FILTER.name
    if data.dim >= LEAST_SKETCH_DIM:
        yinyang_bytes = 4 * values + data.n * k / 4
        if yinyang_bytes > data.values.nbytes / 2 + _SPARE_BYTES:
            return SKETCH.name
        return SKETCH.name if np.dot(SKETCH_WEIGHTS, traits(data, k)) < 0 else YINYANG.name
    # If memory is short, `yinyang` is safer: it keeps a float32 copy of the points, and `filter` a float64 copy.
    if data.dim > MOST_TREE_DIM or (data.dim > 5 and 24 * values > total_memory()):
        return YINYANG.name
    return FILTER.name if np.dot(FILTER_WEIGHTS, traits(data, k)) < 0 else YINYANG.name


def traits(data: DensePoints, k: int) -> tuple[float, ...]:
    """Return the features of a problem from which the time of an engine is predicted.

    They are built from n, d, k and two statistics of a sample:

    - The contrast is the log of how many times nearer a point's nearest neighbour is than a typical other point. It is
      large if the data are clustered, or lie near a space of few dimensions.
    - The crowd is the log of how many of k centers are about as near to a point as its nearest center. It is large if
      the data fill many dimensions at the scale of one cluster.
    """
    contrast, crowd = 1.0, 1.0
    if data.n > _REFERENCES:
        squares = data.built("sampled distances", lambda: _sampled_distances(data))[0]
        # Each query has a least and a median distance. The median of each over all the queries is used.
        least_and_median = np.sort(squares)[:, [0, squares.shape[1] // 2]]
        near, typical = np.sort(least_and_median, axis=0)[_QUERIES // 2].tolist()
        contrast = min(math.log(typical / near) / 2, _MOST_CONTRAST) if near else _MOST_CONTRAST
        to_centers = squares[:, :k]  # Some points of the sample play the part of the centers.
        is_near = to_centers < _CROWD * to_centers.min(axis=1)[:, None]
        crowd = math.log(max(np.count_nonzero(is_near) / _QUERIES, 1))
    log_n, log_dim, log_k = map(math.log, (data.n, data.dim, k))
    unrolled = log_n if data.dim == _UNROLLED_DIM else 0.0
    shape = 1, log_n, log_dim, log_k, log_k * log_k, log_k * log_n, unrolled
    return *shape, contrast * log_n, crowd * log_dim, crowd * log_k


def _sampled_distances(data: DensePoints) -> np.ndarray:
    """Return the squared distances from the first _QUERIES points of a fixed sample to its other points."""
    sample = data.take(data.scattered(_REFERENCES))
    differences = (query - sample[_QUERIES:] for query in sample[:_QUERIES])
    return np.array([np.einsum("ij,ij->i", each, each) for each in differences])
