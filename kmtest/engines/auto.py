"""The choice behind `engine auto`. It rests on n, d, k, the machine's memory and a fixed sample, never on a clock."""

from __future__ import annotations

import math

import numpy as np

from kmtest.data.dense import Dataset
from kmtest.engines import EngineOptions
from kmtest.runtime.memory import total_memory

_TINY_WORK = 12_000  # n k d below which nothing repays its bookkeeping
_ALWAYS_TREE_DIM, _MOST_TREE_DIM = 3, 16
_QUERIES, _REFERENCES = 32, 256


def choose_engine(data: Dataset, k: int, options: EngineOptions) -> str:
    if data.n * k * data.dim <= _TINY_WORK and data.n * data.dim <= _TINY_WORK // 4:
        return "brute"
    if data.dim <= _ALWAYS_TREE_DIM:
        return "filter"
    # The tree holds a float64 copy of the points, and yinyang a float32 one.
    if data.dim > _MOST_TREE_DIM or (data.dim > 5 and 3 * data.points.nbytes > total_memory()):
        return "yinyang"
    # The log of filter's time over yinyang's: a least-squares fit over n, d, k and kinds of data.
    log_n, log_dim, log_k = map(math.log, (data.n, data.dim, k))
    structure = data.built("contrast", lambda: _contrast(data.points))[0] if data.n > _REFERENCES else 1.0
    log_ratio = 0.43 * log_dim - 0.086 * log_n + log_k * (0.24 - 0.053 * structure) - 0.42
    log_ratio -= 0.25 * (data.dim == 4)  # the last dimension for which filter's loops are unrolled
    return "filter" if log_ratio < 0 else "yinyang"


def _contrast(points: np.ndarray) -> float:
    """The log of how many times nearer a point's nearest neighbour in a sample is than a typical point.

    It is large where the data are clustered or flat, and a tree then prunes well even in more dimensions.
    """
    sample = points[np.arange(1, _REFERENCES + 1) * 2654435761 % len(points)]
    differences = sample[:_QUERIES, None] - sample[None, _QUERIES:]
    squares = np.sort(np.einsum("ijk,ijk->ij", differences, differences), axis=1)
    near, typical = np.sort(squares[:, [0, squares.shape[1] // 2]], axis=0)[_QUERIES // 2].tolist()
    return min(math.log(typical / near) / 2, 4.0) if near else 4.0
