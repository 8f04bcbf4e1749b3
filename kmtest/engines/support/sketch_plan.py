"""Whether a sketch keeps all coordinates or a few leading axes. A trial on a fixed sample decides, never a clock."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.engines.support.axes import blended, leading_axes, product_of
from kmtest.engines.support.sketch import Frame, Sketch, along, framed, plain_frame, sketch_of

_AXES = (32, 64, 128, 256)
_LEAST_K, _LEAST_WORK = 128, 2e9  # in n k d; below these, finding the axes takes longer than they can save
_SAMPLE, _QUERIES, _MOST_DIM = 1024 + 64, 64, 8192
_MARGIN = 1.1  # of a squared distance, for the radii
# In the work of one byte for one pair.
_PAIR_WORK, _MEASURED_WORK, _ROW_WORK = 40, 36, 100  # the last two are for each coordinate


class _Trial(NamedTuple):
    axes: np.ndarray
    exact: np.ndarray  # queries x the rest of the sample, squared
    bounds: dict[int, np.ndarray]  # likewise, for each number of axes


def _distances(rows: np.ndarray, threads: int) -> np.ndarray:
    squares = np.einsum("ij,ij->i", rows, rows)
    return squares[:_QUERIES, None] + squares[_QUERIES:] - 2 * product_of(rows[_QUERIES:], rows[:_QUERIES].T, threads).T


def _trial(data: DensePoints, frame: Frame, threads: int) -> _Trial:
    sample, squares = framed(data.some(data.scattered(_SAMPLE)).stored, 0, _SAMPLE, frame)
    counts = [count for count in _AXES if 3 * count <= data.dim]
    axes = leading_axes(sample[_QUERIES:], counts[-1], threads)
    products, bounds = product_of(sample, axes, threads), {}
    for count in counts:
        kept = products[:, :count]
        rests = np.sqrt(np.maximum(squares - np.einsum("ij,ij->i", kept, kept), 0))
        bounds[count] = _distances(np.column_stack([kept, rests]), threads)
    return _Trial(axes, _distances(sample, threads), bounds)


def _axes_for(k: int, dim: int, trial: _Trial) -> int:
    """0 for all coordinates."""
    used = min(k, _SAMPLE - _QUERIES)
    reach = _MARGIN * trial.exact[:, :used].min(axis=1, keepdims=True)
    work = {0: k * (dim + _PAIR_WORK)}
    for count, bounds in trial.bounds.items():
        measured = np.count_nonzero(bounds[:, :used] < reach) / _QUERIES * (k / used) ** 0.5
        work[count] = k * (count + _PAIR_WORK) + dim * (_ROW_WORK + _MEASURED_WORK * measured)
    return min(work, key=work.__getitem__)


def sketched(data: DensePoints, k: int, threads: int) -> tuple[Frame, Sketch, float]:
    """The points' sketch for about k centers, and the seconds that it took. It is kept with the points."""
    frame, count, seconds = data.built("frame", lambda: plain_frame(data))[0], 0, 0.0
    is_large = k >= _LEAST_K and data.n >= _SAMPLE and data.n * k * data.dim >= _LEAST_WORK
    if is_large and 3 * _AXES[0] <= data.dim <= _MOST_DIM:
        trial, seconds = data.built("axes", lambda: _trial(data, frame, threads))
        count = _axes_for(k, data.dim, trial)

    def build() -> tuple[Frame, Sketch]:
        chosen = along(frame, blended(trial.axes[:, :count], threads)) if count else frame
        return chosen, sketch_of(data.stored, chosen, threads)

    built, more_seconds = data.built(("sketch", count), build)
    return *built, seconds + more_seconds
