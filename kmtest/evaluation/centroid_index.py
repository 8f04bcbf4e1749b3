"""The centroid index of Fränti, Rezaei and Zhao, "Centroid index: Cluster level similarity measure".

Each center is mapped to its nearest true center, and the true centers to which none is mapped are counted. The same is
done the other way round, and the index is the greater count. It is 0 if every true cluster has exactly one center.
"""

from __future__ import annotations

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.point_kinds import IN_FULL_ROWS
from kmtest.data.points import LocalPoints, Points
from kmtest.engines.one_pass import labels_by
from kmtest.evaluation.agreement import NO_CLASS
from kmtest.evaluation.context import EvaluationContext
from kmtest.search.events import Figures, Result

_MOST_CLASSES = 100_000


def _orphans(targets: np.ndarray, centers: np.ndarray, threads: int) -> int:
    return len(targets) - len(set(labels_by(targets, DensePoints(centers), threads).tolist()))


def centroid_index(points: Points, result: Result, context: EvaluationContext) -> Figures:
    assert context.true_centers is not None
    found, true = result.centers, points.as_centers(context.true_centers)
    return {"centroid_index": max(_orphans(true, found, context.threads), _orphans(found, true, context.threads))}


def class_means(points: Points, classes: np.ndarray) -> np.ndarray | None:
    """Return the mean of each true class, to stand for its true center, or None if the points are sparse."""
    if points.kind not in IN_FULL_ROWS:
        return None
    assert isinstance(points, LocalPoints)
    names = classes.astype(str)
    weights = np.where(np.isin(names, NO_CLASS), 0.0, points.weights_at())
    numbers = np.unique(names, return_inverse=True)[1]
    totals = np.bincount(numbers, weights)
    if not 0 < np.count_nonzero(totals) <= _MOST_CLASSES:
        return None
    sums = np.column_stack([np.bincount(numbers, weights * column) for column in points.imputed().rows().T])
    return sums[totals > 0] / totals[totals > 0, None]
