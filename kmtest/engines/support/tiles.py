"""Store rows in tiles, so that vector instructions can measure one point against several rows at once.

A tile holds a fixed number of rows, axis by axis: first their coordinates on axis 0, then those on axis 1, and so on.
Each row of the tile is thus one lane of a vector.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from kmtest.runtime.kernels import inline
from kmtest.runtime.simd import flat, fma, least_lane, load, minimum, pack, splat, where

TILE = 8  # the number of rows in a tile, which is the number of float64 lanes in a vector


def pad_to_tiles(values: np.ndarray, filler: float | None = None, lanes: int = TILE) -> np.ndarray:
    """Return a copy of `values` with enough extra rows to fill its last tile.

    The extra rows hold `filler`. If there is no filler, they repeat the last row.
    """
    count = len(values)
    rows = np.empty((count + -count % lanes, *values.shape[1:]), values.dtype)
    rows[:count] = values
    rows[count:] = values[-1:] if filler is None else filler
    return rows


def as_tiles(rows: np.ndarray, filler: float | None = None, lanes: int = TILE) -> np.ndarray:
    """Return n x d rows as an array of shape (tiles, d, lanes). The last tile is padded as by `pad_to_tiles`."""
    return pad_to_tiles(rows, filler, lanes).reshape(-1, lanes, rows.shape[1]).transpose(0, 2, 1).copy()


@inline
def tile_distances(tiles: np.ndarray, tile: int, points: np.ndarray, i: int) -> Any:
    """Return the squared distances from the rows of a tile to point i. They equal those of `distance.py` to the bit."""
    dim = points.shape[1]
    total = splat(0.0, TILE)
    for axis in range(dim):
        step = load(flat(tiles), (tile * dim + axis) * TILE, TILE) - flat(points)[i * dim + axis]
        total = total + step * step
    return total


@inline
def fused_tile_distances(tiles: Any, start: int, axis_stride: int, dim: int, values: Any, point_at: int) -> Any:
    """Return the squared distances from the rows of a tile to a point, computed with fused multiply-add.

    This is faster than `tile_distances`, but it rounds differently. Both arrays are `flat`. The tile begins at
    tiles[start], and its axes are `axis_stride` items apart. The point begins at values[point_at].
    """
    total = splat(0.0, TILE)
    for axis in range(dim):
        step = load(tiles, start + axis * axis_stride, TILE) - values[point_at + axis]
        total = fma(step, step, total)
    return total


@inline
def lane_numbers() -> Any:
    """Return the vector 0, 1, ..., TILE - 1, as floats."""
    return pack((0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0))


@inline
def nearest_row(tiles: np.ndarray, points: np.ndarray, i: int) -> tuple[int, float]:
    """Return the number of the row that is nearest to point i, and its squared distance. The first row wins a tie."""
    least = splat(np.inf, TILE)
    tile_starts = splat(0.0, TILE)  # for each lane, the first row of the tile in which that lane was nearest
    for tile in range(len(tiles)):
        distances = tile_distances(tiles, tile, points, i)
        tile_starts = where(distances < least, float(tile * TILE), tile_starts)
        least = minimum(distances, least)
    rows = tile_starts + lane_numbers()
    distance = least_lane(least)
    return int(least_lane(where(least == distance, rows, np.inf))), distance
