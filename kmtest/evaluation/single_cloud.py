"""Whether the data cluster better than a single cloud of their shape. k-means divides any data, even pure noise.

The test follows Tibshirani, Walther and Hastie, "Estimating the Number of Clusters in a Data Set via the Gap
Statistic". For several k, it compares the share of the variance that k-means leaves in a sample of the data with the
share that it leaves in clouds without groups. It differs from the paper in four ways:

- The clouds have exactly the sample's covariance, and are uniform or normal. The one that clusters better counts.
- k centers span k - 1 dimensions, so only that many principal axes are used. Other axes would only dilute a gain.
- A column with few values, such as a category, falls into groups by itself. The clouds keep its values, shuffled.
  Ordered answers may go together without forming groups, so those must also beat the clouds once they are smoothed.
- A small group hardly lowers the variance. So a second score also credits clusters of unequal size, by their entropy.
"""

from __future__ import annotations

import math

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.points import Points
from kmtest.evaluation.cloud_sample import count_values, have_few_values, sample_of_rows, smoothed
from kmtest.evaluation.context import EvaluationContext
from kmtest.search.events import Figures, Result
from kmtest.search.quick_search import seed_and_move
from kmtest.search.seeds import seeded_stream

_MOST_AXES, _MOST_KEPT_AXES = 10, 30  # The principal axes that are searched, and those that a cloud has.
_ROWS_PER_CLUSTER = 5  # A larger k leaves too few rows to judge by.
_CLOUDS, _MOVES = 3, 12  # The clouds of each kind, and the Lloyd moves of each search.
# The logarithm of the ratio of the two shares must exceed a margin. Its first part allows for single clouds of other
# shapes, such as a triangle or a ball, and its second for chance.
_SHAPE_MARGIN, _CHANCE_MARGIN = 0.15, 3.2
_ENTROPY_MARGINS = 1.6  # The second score varies more among single clouds, so it needs this many margins.


def has_clusters(points: Points, result: Result, context: EvaluationContext) -> Figures:
    """Return the answer, which is the same for every k of a range. After Ctrl-C it is None, unless it is known."""
    if "has_clusters" not in context.cache and result.stop != "interrupted":
        context.cache["has_clusters"] = bool(greatest_excess(context) > 1)
    return {"has_clusters": context.cache.get("has_clusters")}


def greatest_excess(context: EvaluationContext) -> float:
    """Return how much better the data cluster than the clouds, as a multiple of the margin. It stops once above 1."""
    random = seeded_stream(context.seed).spawn()
    rows, weights, sources = sample_of_rows(context, random)
    has_few = have_few_values(rows)
    excess = _excess(rows, weights, sources, has_few, random)
    is_ordered = has_few & (np.bincount(sources)[sources] == 1) & (count_values(rows) > 2)
    if excess > 1 and is_ordered.any():
        return _excess(smoothed(rows, is_ordered, random), weights, sources, has_few & ~is_ordered, random)
    return excess


def _excess(
    rows: np.ndarray, weights: np.ndarray, sources: np.ndarray, has_few: np.ndarray, random: np.random.Generator
) -> float:
    """Compare the rows with clouds in which the coordinates that `has_few` marks are shuffled."""
    smooth = _principal_scores(rows[:, ~has_few], weights, _MOST_KEPT_AXES)
    discrete = [rows[:, has_few & (sources == source)] for source in sorted(set(sources[has_few].tolist()))]
    data = _principal_scores(np.hstack([smooth, *discrete]), weights, _MOST_AXES)
    if not data.shape[1]:
        return 0.0

    def cloud(is_uniform: bool) -> np.ndarray:
        shuffled = [column[random.permutation(len(rows))] for column in discrete]
        return _principal_scores(
            np.hstack([_cloud_like(smooth, weights, is_uniform, random), *shuffled]), weights, _MOST_AXES
        )

    kinds = [[cloud(is_uniform) for _ in range(_CLOUDS)] for is_uniform in (True, False)]
    effective_rows = weights.sum() ** 2 / (weights @ weights)
    greatest = 0.0
    for k in _values_of_k(effective_rows):
        variances = (weights @ data**2)[: k - 1]
        dimensions = variances.sum() ** 2 / (variances @ variances)
        own = np.min([_scores(data, weights, k, dimensions, random) for _ in range(2)], axis=0)
        of_clouds = np.min(
            [np.mean([_scores(each, weights, k, dimensions, random) for each in kind], axis=0) for kind in kinds],
            axis=0,
        )
        margin = _SHAPE_MARGIN / dimensions + _CHANCE_MARGIN / math.sqrt((effective_rows - k) * dimensions)
        by_variance, with_entropy = (of_clouds - own) / margin
        greatest = max(greatest, by_variance, with_entropy / _ENTROPY_MARGINS)
        if greatest > 1:
            break
    return greatest


def _values_of_k(rows: float) -> list[int]:
    """Return the values of k to try. They ignore the user's range, which may end below the true k."""
    most = max(rows / _ROWS_PER_CLUSTER, min(2, rows - 1))
    return [k for k in (2, 3, 4, 5, 6, 8, 11, 16, 23, 32, 45, 64, 90, 128) if k <= most]


def _principal_scores(rows: np.ndarray, weights: np.ndarray, most: int) -> np.ndarray:
    """Return the rows' coordinates along at most so many principal axes, the longest first."""
    centered = rows - rows[0]
    centered -= weights @ centered
    unit = np.abs(centered).max(initial=0)
    if not unit:
        return centered[:, :0]
    scaled = centered / unit
    variances, axes = np.linalg.eigh(scaled.T @ (scaled * weights[:, None]))
    count = min(most, np.count_nonzero(variances > 1e-13 * variances[-1]))
    return centered @ axes[:, ::-1][:, :count]


def _cloud_like(scores: np.ndarray, weights: np.ndarray, is_uniform: bool, random: np.random.Generator) -> np.ndarray:
    """Return a cloud with the covariance of these principal scores."""
    if not scores.shape[1]:
        return scores
    drawn = random.random(scores.shape) if is_uniform else random.standard_normal(scores.shape)
    drawn -= weights @ drawn
    # The triangular factor leaves the first axes nearly as they were drawn, and those matter most.
    triangle = np.linalg.qr(drawn * np.sqrt(weights)[:, None], mode="r")
    unit = np.abs(scores).max()
    return drawn @ np.linalg.pinv(triangle) * (unit * np.sqrt(weights @ (scores / unit) ** 2))


def _scores(
    principal: np.ndarray, weights: np.ndarray, k: int, dimensions: float, random: np.random.Generator
) -> tuple[float, float]:
    """Return two scores of k-means along the first k - 1 axes, of which so many `dimensions` count. Lower is better.

    The first is the logarithm of the share of the variance that is left. The second adds the entropy of the clusters'
    sizes, as the likelihood of normal clusters does.
    """
    rows = principal[:, : k - 1] / np.abs(principal).max()
    found = seed_and_move(DensePoints(rows, weights), k, _MOVES, random, 1)
    assert found.totals is not None
    shares = found.totals.weights[found.totals.weights > 0]
    share_left = math.log(max(found.sse / (weights @ rows**2).sum(), 1e-6))
    return share_left, share_left - 2 * float(shares @ np.log(shares)) / dimensions
