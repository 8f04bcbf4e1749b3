"""The sample that `single_cloud.py` tests, without patterns that come only from the way the data are stored."""

from __future__ import annotations

import numpy as np

from kmtest.data.point_kinds import INCOMPLETE
from kmtest.data.points import LocalPoints
from kmtest.engines.support.pairwise import distances_to
from kmtest.evaluation.context import EvaluationContext

_MOST_SAMPLED = 1500
_MOST_DIRECT_DIM = 1000  # Wider rows are placed by their distances, and are never all made dense at once.
_AXES_BY_DISTANCES = 30
_FEW_VALUES = 12
_FILLING_SWEEPS = 6


def sample_of_rows(
    context: EvaluationContext, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return some complete rows, their shares of the weight, and the column behind each of their coordinates."""
    points = context.excerpt
    chosen = points.with_weight()
    if len(chosen) > _MOST_SAMPLED:
        chosen = np.sort(random.choice(chosen, _MOST_SAMPLED, replace=False))
    weights = points.weights_at(chosen) / points.weights_at(chosen).max()
    weights /= weights.sum()
    if points.dim > _MOST_DIRECT_DIM:
        rows = _placed_by_distances(points.imputed().some(chosen), context.threads)
        return rows, weights, np.arange(rows.shape[1])
    rows = points.take(chosen)
    sources = np.array(context.sources if context.sources and len(context.sources) == points.dim else range(points.dim))
    is_missing = np.isnan(points.rows()[chosen]) if points.kind is INCOMPLETE else np.zeros(rows.shape, bool)
    is_smooth = ~have_few_values(rows)
    is_place = is_smooth & (np.bincount(sources)[sources] == 3)  # Only `geo` gives a column three such coordinates.
    if is_place.sum() == 3 and not points.is_spherical:
        rows[:, is_place] = _flattened(rows[:, is_place])
    if (is_missing & is_smooth).any():
        _fill_at_random(rows, is_missing & is_smooth, random)
    return rows, weights, sources


def _placed_by_distances(some: LocalPoints, threads: int) -> np.ndarray:
    pieces = np.array_split(np.arange(some.n), min(some.n, 1 + some.n * some.dim // 2**22))
    squares = np.hstack([distances_to(some, some.take(piece), threads) for piece in pieces])
    products = (squares.mean(axis=0) + squares.mean(axis=1)[:, None] - squares - squares.mean()) / 2
    variances, axes = np.linalg.eigh(products)
    return (axes * np.sqrt(variances.clip(0)))[:, -_AXES_BY_DISTANCES:]


def _flattened(places: np.ndarray) -> np.ndarray:
    """Return places on a sphere in Lambert's equal-area projection. A curved surface would beat any filled cloud."""
    offsets = places - places.mean(axis=0)
    squares = (offsets * offsets).sum(axis=1)
    middle = np.linalg.lstsq(2 * offsets, squares - squares.mean(), rcond=None)[0]
    if not middle.any():
        return places
    radius = np.sqrt(squares.mean() + middle @ middle)
    up = -middle / np.linalg.norm(middle)
    heights = offsets @ up
    cosines = (heights + np.linalg.norm(middle)) / radius
    return (offsets - heights[:, None] * up) * np.sqrt(2 / np.maximum(1 + cosines, 1e-6))[:, None]


def _fill_at_random(rows: np.ndarray, is_missing: np.ndarray, random: np.random.Generator) -> None:
    """Draw the missing values from a normal cloud, given each row's other values. Copied values would form groups."""
    mean, scale = rows.mean(axis=0), np.ptp(rows, axis=0)
    scaled = (rows - mean) / np.where(scale > 0, scale, 1)
    for _ in range(_FILLING_SWEEPS):
        covariance = scaled.T @ scaled / len(rows)
        ridge = (1e-6 + rows.shape[1] / len(rows) / 100) * covariance.diagonal() + 1e-12
        precision = np.linalg.inv(covariance + np.diag(ridge))
        for axis in np.flatnonzero(is_missing.any(axis=0)):
            some, own = np.flatnonzero(is_missing[:, axis]), precision[axis, axis]
            scaled[some, axis] += (
                random.standard_normal(len(some)) / np.sqrt(own) - scaled[some] @ precision[axis] / own
            )
    rows[is_missing] = (mean + scaled * scale)[is_missing]


def count_values(rows: np.ndarray) -> np.ndarray:
    """Return the number of different values of each coordinate."""
    return 1 + np.count_nonzero(np.diff(np.sort(rows, axis=0), axis=0), axis=0)


def have_few_values(rows: np.ndarray) -> np.ndarray:
    """Return whether each coordinate has only a few different values, which repeat."""
    return count_values(rows) <= min(_FEW_VALUES, len(rows) / 3)


def smoothed(rows: np.ndarray, is_ordered: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return the rows with each value of these coordinates spread evenly over the least step between two values."""
    steps = np.diff(np.sort(rows[:, is_ordered], axis=0), axis=0)
    least_steps = steps.min(axis=0, initial=np.inf, where=steps > 0)
    rows = rows.copy()
    rows[:, is_ordered] += least_steps * random.uniform(-0.5, 0.5, (len(rows), len(least_steps)))
    return rows
