"""Rows stored in pages, axis by axis, so that one point is measured against a page of them at once.

The distances are those of `distance.py`, to the bit.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from kmtest.runtime.kernels import inline
from kmtest.runtime.simd import flat, least_lane, load, minimum, pack, splat, where

TILE = 8


def padded(values: np.ndarray, filler: float | None = None) -> np.ndarray:
    """A copy with whole pages of rows. Without a filler, the last row repeats."""
    rows = values[np.minimum(np.arange(len(values) + -len(values) % TILE), len(values) - 1)]
    if filler is not None:
        rows[len(values) :] = filler
    return rows


def paged(rows: np.ndarray, filler: float | None = None) -> np.ndarray:
    """pages x d x TILE."""
    return padded(rows, filler).reshape(-1, TILE, rows.shape[1]).transpose(0, 2, 1).copy()


@inline
def tile_distances(pages: np.ndarray, page: int, points: np.ndarray, i: int) -> Any:
    """The squared distances from a page's rows to point i."""
    dim, total = points.shape[1], splat(0.0, TILE)
    for axis in range(dim):
        step = load(flat(pages), (page * dim + axis) * TILE, TILE) - flat(points)[i * dim + axis]
        total = total + step * step
    return total


@inline
def nearest_row(pages: np.ndarray, points: np.ndarray, i: int) -> tuple[int, float]:
    """The first row that is nearest to point i, and its squared distance."""
    least, firsts = splat(np.inf, TILE), splat(0.0, TILE)
    for page in range(len(pages)):
        distances = tile_distances(pages, page, points, i)
        firsts = where(distances < least, float(page * TILE), firsts)
        least = minimum(distances, least)
    rows, distance = firsts + pack((0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0)), least_lane(least)
    return int(least_lane(where(least == distance, rows, np.inf))), distance
