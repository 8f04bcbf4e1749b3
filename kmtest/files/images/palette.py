"""Reduces an image to its distinct colours or blocks, each weighted by how often it occurs.

This gives the same k-means problem with fewer points. For one run of Lloyd's algorithm to convergence, merging the
equal points costs more time than it saves. So only `quantize` does it, where the method `best` runs many stages.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.files.images.pictures import Picture, image_points, image_weights
from kmtest.runtime.memory import require_memory

_MOST_BITS_BY_TABLE = 24  # points of up to this many bits are merged with a lookup table, which is faster than sorting
_ROWS_AT_ONCE = 64  # rows of pixels whose errors are held in memory together


class Palette(NamedTuple):
    """The distinct points of an image."""

    points: np.ndarray
    weights: np.ndarray  # how often each point occurs, with each pixel counted by its opacity
    places: np.ndarray  # for each point of the image, its index in `points`


def _distinct_rows(rows: np.ndarray, depth: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows, and each row's index among them. Every value must fit the type `depth`."""
    bits = 8 * depth.itemsize
    dim = rows.shape[1]
    places: np.ndarray
    if depth.kind != "u" or bits * dim > 64:
        contiguous = np.ascontiguousarray(rows + 0, depth)  # adding 0 turns -0 into 0
        distinct, places = np.unique(contiguous.view(f"V{depth.itemsize * dim}").ravel(), return_inverse=True)
        return distinct.view(depth).reshape(-1, dim), places
    # The values of a row fit into one integer, its key.
    keys: np.ndarray = np.zeros(len(rows), np.uint32 if bits * dim <= 32 else np.uint64)
    for axis in range(dim):
        keys |= rows[:, axis].astype(keys.dtype) << keys.dtype.type(bits * axis)
    if bits * dim > _MOST_BITS_BY_TABLE:
        distinct, places = np.unique(keys, return_inverse=True)
    else:
        present = np.zeros(2 ** (bits * dim), bool)
        present[keys] = True
        distinct = np.flatnonzero(present)
        table = np.zeros(len(present), np.int32)
        table[distinct] = np.arange(len(distinct))
        places = table[keys]
    shifts = np.arange(dim, dtype=np.uint64) * np.uint64(bits)
    return (distinct.astype(np.uint64)[:, None] >> shifts).astype(depth), places


def palette_of(picture: Picture, block: int = 1) -> Palette:
    """Return the points that `image_points` would give, with equal points merged."""
    colors = picture.colors
    require_memory(12.0 * colors.size, "merging the image's equal pixels")
    rows = colors.reshape(-1, colors.shape[2]) if block == 1 else image_points(picture, block)
    distinct, places = _distinct_rows(rows, colors.dtype)
    weights = np.bincount(places, image_weights(picture, block))
    return Palette(distinct.astype(np.float64), weights.astype(np.float64), places)


def mean_squared_error(original: Picture, copy: Picture) -> float:
    """Return the mean squared difference between two pictures, per channel value. Pixels count by their opacity."""
    height, width, channels = original.colors.shape
    opacity = image_weights(original)
    opacity = np.broadcast_to(1.0, (height, width)) if opacity is None else opacity.reshape(height, width)
    total = 0.0
    for top in range(0, height, _ROWS_AT_ONCE):
        band = slice(top, top + _ROWS_AT_ONCE)
        errors = np.subtract(original.colors[band], copy.colors[band], dtype=np.float64)
        total += np.einsum("ijk,ijk,ij->", errors, errors, opacity[band])
    return float(total / (opacity.sum() * channels))
