"""Chooses whether a sketch keeps all the coordinates or only a few principal axes, and builds the sketch.

A sketch along a few axes is quicker to scan, but it rules out fewer centers. A trial on a fixed sample estimates the
work of each choice. Nothing is timed, so the choice is the same in every run.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.engines.support.axes import leading_axes, mix_axes, product_of
from kmtest.engines.support.sketch import Frame, Sketch, frame_with_axes, plain_frame, shift_and_scale_rows, sketch_of

_AXES = (32, 64, 128, 256)  # the numbers of axes that are tried
# With fewer centers than this, or a smaller n * k * d, finding the axes takes more time than they can save.
_LEAST_K, _LEAST_WORK = 128, 2e9
_QUERIES = 64  # This many rows of the sample play the part of points, and the other rows that of centers.
_SAMPLE = 1024 + _QUERIES
_MOST_DIM = 8192  # Axes are not tried in more dimensions than this.
_MARGIN = 1.1  # a factor on squared distances that allows for the radii of the sketches
# These are estimates of work. Their unit is the work for one byte of a sketch in one pair.
_PAIR_WORK = 40  # for each pair, besides its bytes
_MEASURED_WORK = 36  # for each coordinate of a center that is not ruled out, and so must be measured
_ROW_WORK = 100  # for each coordinate of a point's full row


class _Trial(NamedTuple):
    """The principal axes of the sample, and the squared distances from its queries to its other rows."""

    axes: np.ndarray
    exact: np.ndarray  # the distances with all coordinates
    bounds: dict[int, np.ndarray]  # for each number of axes, the lower bounds that those axes give


def _query_distances(rows: np.ndarray, threads: int) -> np.ndarray:
    """Return the squared distances from the first _QUERIES rows to the other rows."""
    squares = np.einsum("ij,ij->i", rows, rows)
    products = product_of(rows[_QUERIES:], rows[:_QUERIES].T, threads).T
    return squares[:_QUERIES, None] + squares[_QUERIES:] - 2 * products


def _run_trial(data: DensePoints, frame: Frame, threads: int) -> _Trial:
    """Find the principal axes of a sample, and measure the bounds that each number of axes gives on it."""
    sample, squares = shift_and_scale_rows(data.some(data.scattered(_SAMPLE)).stored, 0, _SAMPLE, frame)
    counts = [count for count in _AXES if 3 * count <= data.dim]
    axes = leading_axes(sample[_QUERIES:], counts[-1], threads)
    products = product_of(sample, axes, threads)
    bounds = {}
    for count in counts:
        kept = products[:, :count]
        rests = np.sqrt(np.maximum(squares - np.einsum("ij,ij->i", kept, kept), 0))
        bounds[count] = _query_distances(np.column_stack([kept, rests]), threads)
    return _Trial(axes, _query_distances(sample, threads), bounds)


def _choose_axis_count(k: int, dim: int, trial: _Trial) -> int:
    """Return the number of axes with the least estimated work for k centers, or 0 if all coordinates should be kept."""
    used = min(k, _SAMPLE - _QUERIES)
    reach = _MARGIN * trial.exact[:, :used].min(axis=1, keepdims=True)
    work = {0: k * (dim + _PAIR_WORK)}
    for count, bounds in trial.bounds.items():
        measured = np.count_nonzero(bounds[:, :used] < reach) / _QUERIES * (k / used) ** 0.5
        work[count] = k * (count + _PAIR_WORK) + dim * (_ROW_WORK + _MEASURED_WORK * measured)
    return min(work, key=work.__getitem__)


def sketch_points(data: DensePoints, k: int, threads: int) -> tuple[Frame, Sketch, float]:
    """Return a frame and a sketch of the points that suit about k centers, and the seconds taken to build them.

    They are kept with the points, so they are built only once.
    """
    frame, _ = data.built("frame", lambda: plain_frame(data))
    axis_count = 0
    trial_seconds = 0.0
    is_large = k >= _LEAST_K and data.n >= _SAMPLE and data.n * k * data.dim >= _LEAST_WORK
    if is_large and 3 * _AXES[0] <= data.dim <= _MOST_DIM:
        trial, trial_seconds = data.built("axes", lambda: _run_trial(data, frame, threads))
        axis_count = _choose_axis_count(k, data.dim, trial)

    def build() -> tuple[Frame, Sketch]:
        chosen = frame
        if axis_count:
            chosen = frame_with_axes(frame, mix_axes(trial.axes[:, :axis_count], threads))
        return chosen, sketch_of(data.stored, chosen, threads)

    built, build_seconds = data.built(("sketch", axis_count), build)
    return *built, trial_seconds + build_seconds
