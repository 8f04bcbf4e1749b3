"""The bound for points on a line, which is their optimum less an allowance for rounding."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.engines.one_pass import labels_by
from kmtest.proof.check_axes import ROUNDING
from kmtest.search.methods.best.line_optimum import optimal_centers


def _cost_of_clusters(points: np.ndarray, weights: np.ndarray, labels: np.ndarray) -> float:
    """Return the cost of clusters around their exact means, on a line. A member is the origin of each."""
    origins = np.zeros(labels.max() + 1)
    origins[labels] = points
    shifted = points - origins[labels]
    totals = np.maximum(np.bincount(labels, weights), 1e-300)
    shifted -= (np.bincount(labels, weights * shifted) / totals)[labels]
    return float(weights @ (shifted * shifted))


def line_bound(values: np.ndarray, weights: np.ndarray, k: int, check: Callable[[], None], threads: int) -> float:
    """`check` is called often, and may raise."""
    labels = labels_by(optimal_centers(values, weights, k, check), DensePoints(values[:, None]), threads)
    # The optimal centers are rounded, and their search compares costs in twice the precision of float64.
    squares = np.abs(values).max() ** 2 + k * math.sqrt(len(values)) * np.ptp(values) ** 2
    allowance = 4 * ROUNDING**2 * float(weights.sum() * squares)
    return _cost_of_clusters(values, weights, labels) * (1 - 1e-11) - allowance
