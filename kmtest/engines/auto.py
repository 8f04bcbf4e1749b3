"""The choice behind `engine auto`. It rests on n, d, k, the machine's memory and a fixed sample, never on a clock."""

from __future__ import annotations

import math

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.engines import BRUTE, FILTER, SKETCH, YINYANG, EngineSettings, make_engine
from kmtest.engines.support.protocol import Engine
from kmtest.runtime.memory import total_memory

_TINY_WORK = 12_000  # n k d below which nothing repays its bookkeeping
_ALWAYS_TREE_DIM, _MOST_TREE_DIM = 3, 16  # outside these, the same engine wins whatever the data
_QUERIES, _REFERENCES = 32, 256  # a sample that costs far less than one stage
_UNROLLED_DIM = 4  # the last dimension for which filter's loops are unrolled
_MOST_CONTRAST = 4.0  # or duplicates, whose contrast is infinite, would decide alone


def auto_engine(data: DensePoints, k: int, options: EngineSettings) -> Engine:
    return make_engine(choose_engine(data, k), data, k, options)


def choose_engine(data: DensePoints, k: int) -> str:
    if data.n * k * data.dim <= _TINY_WORK and data.n * data.dim <= _TINY_WORK // 4:
        return BRUTE.name
    if data.dim <= _ALWAYS_TREE_DIM:
        return FILTER.name
    if data.dim >= 64:
        return SKETCH.name
    # The tree holds a float64 copy of the points, and yinyang a float32 one.
    if data.dim > _MOST_TREE_DIM or (data.dim > 5 and 24 * data.n * data.dim > total_memory()):
        return YINYANG.name
    # The log of filter's time over yinyang's: a least-squares fit over n, d, k and kinds of data.
    log_n, log_dim, log_k = map(math.log, (data.n, data.dim, k))
    structure = data.built("contrast", lambda: _contrast(data))[0] if data.n > _REFERENCES else 1.0
    log_ratio = 0.43 * log_dim - 0.086 * log_n + log_k * (0.24 - 0.053 * structure) - 0.42
    log_ratio -= 0.25 * (data.dim == _UNROLLED_DIM)
    return FILTER.name if log_ratio < 0 else YINYANG.name


def _contrast(data: DensePoints) -> float:
    """The log of how many times nearer a point's nearest neighbour in a sample is than a typical point.

    It is large where the data are clustered or flat, and a tree then prunes well even in more dimensions.
    """
    sample = data.take(data.scattered(_REFERENCES))
    differences = sample[:_QUERIES, None] - sample[None, _QUERIES:]
    squares = np.sort(np.einsum("ijk,ijk->ij", differences, differences), axis=1)
    near, typical = np.sort(squares[:, [0, squares.shape[1] // 2]], axis=0)[_QUERIES // 2].tolist()
    return min(math.log(typical / near) / 2, _MOST_CONTRAST) if near else _MOST_CONTRAST
