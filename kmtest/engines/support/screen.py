"""Float32 copies of the points and centers, which give quick bounds on squared distances.

To screen a center is to rule it out with these bounds, so that its float64 distance is not needed. A lower and an upper
bound on the same distance are called a bracket.

The copies are shifted to a central origin and scaled by a power of two. A squared distance is then computed from one
dot product, as |x|^2 + |c|^2 - 2 x.c. Let S = |x|^2 + |c|^2 and u = 2^-24. In float32, the result is off by at most (2d
+ 16) u S:

- rounding the coordinates adds 2u S;
- each of the d partial sums adds 2u S;
- the rest comes from the norms, the last sums and a square root.

If the processor has no fused multiply-add, the products add another u S. The factor `error` is well above all of this.

The stored squared norms are lowered by error * S, so the computed value is a lower bound. Adding the slack of the point
and the slack of the center turns it into an upper bound. The margin that remains covers the float64 rounding in the
definition of distance itself, and `floor` covers underflow in both precisions.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.stored_rows import StoredRows, read_row
from kmtest.runtime.kernels import kernel
from kmtest.runtime.memory import require_memory
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, Ints2, Singles1, Singles2, Singles3
from kmtest.runtime.simd import flat, maximum, minimum
from kmtest.runtime.threads import run_blocks

TILE_CENTERS = 16  # the number of centers in a tile
ROW_LANES = 8  # Rows are padded with zeros to a multiple of this many values.
FAR = 2.0**62  # more than any distance between a scaled point and a clamped center
GROW = 1 + 2.0**-22  # Multiplying an upper bound by this makes up for one float32 rounding.
_POINT_EXPONENT = 40  # Scaled points stay below 2^40, so that the sums of their squares fit in a float32.
CLAMP = 2.0**50  # For the same reason, the coordinates of scaled centers are clamped to this size.
# The origin is the median of about this many points. Any origin is correct, but a central one keeps brackets narrow.
_MEDIAN_SAMPLE = 63


class ScreenedPoints(NamedTuple):
    """The float32 copy of the points: (x - origin) * scale."""

    rows: Singles2  # n x d, with d rounded up to a multiple of ROW_LANES
    norms: Singles1  # the squared norms, lowered by their possible error
    origin: Floats1
    scale: float
    error: float  # a bound on the error of a squared distance, as a fraction of the two squared norms
    floor: float  # a bound on the absolute error from underflow


class ScreenedCenters(NamedTuple):
    """The float32 copy of the centers. Coordinates are stored times -2, so that a dot product gives -2 x.c."""

    rows: Singles2
    norms: Singles1  # the squared norms, lowered by their possible error
    slacks: Singles1  # what each center adds to a lower bound to make it an upper bound
    drifts: Singles1  # upper bounds on how far each center has just moved
    groups: Ints1  # the group of each center
    group_drifts: Singles1  # the largest drift in each group
    members: Ints2  # tiles x TILE_CENTERS: the number of the center in each lane, or -1 in an unused lane
    tiles: Singles3  # tiles x (1 + d) x TILE_CENTERS: first the squared norms, then each axis


def origin_and_scale(data: DensePoints) -> tuple[np.ndarray, float]:
    """Return the origin and the scale for a low-precision copy of the points.

    The origin is the median of a sample, because a single outlier could pull a mean away from all the other points.
    """
    step = max(1, data.n // _MEDIAN_SAMPLE)
    sample = np.sort(data.take(slice(None, None, step)), axis=0)
    origin = sample[len(sample) // 2].copy()
    scale = 2.0 ** min(_POINT_EXPONENT - math.frexp(2 * data.magnitude)[1], 500)
    return origin, scale


def screen_points(data: DensePoints, threads: int) -> ScreenedPoints:
    """Return the float32 copy of the points."""
    n, dim = data.n, data.dim
    width = -(-dim // ROW_LANES) * ROW_LANES
    require_memory(n * (4.0 * width + 20), f"a float32 copy of {n:,} points of dimension {dim:,}")
    origin, scale = origin_and_scale(data)
    error = 1.25 * (2 * dim + 24) * 2.0**-24
    floor = max(2.0**-100, 4 * dim * scale * scale * math.ulp(0))
    screened = ScreenedPoints(np.empty((n, width), np.float32), np.empty(n, np.float32), origin, scale, error, floor)

    def convert_block(start: int, stop: int) -> None:
        _convert_points(start, stop, data.stored, np.empty(dim), screened)

    run_blocks(convert_block, n, 8 * dim, threads)
    return screened


@kernel
def _convert_points(start: int, stop: int, points: StoredRows, row: Floats1, screened: ScreenedPoints) -> None:
    """Fill the rows and norms of `screened` for points start..stop. `row` is scratch for one point."""
    dim, width = len(row), screened.rows.shape[1]
    source, rows, origin = flat(row), flat(screened.rows), flat(screened.origin)
    for i in range(start, stop):
        read_row(points, i, source, 0)
        norm = 0.0
        for axis in range(dim):
            x = (source[axis] - origin[axis]) * screened.scale
            rows[i * width + axis] = x
            norm += x * x
        for axis in range(dim, width):
            rows[i * width + axis] = 0.0
        screened.norms[i] = (1 - screened.error) * norm - screened.floor


def arrange_centers(centers: np.ndarray, points: ScreenedPoints, tiles_per_group: int) -> ScreenedCenters:
    """Sort the centers into groups of neighbours, and return the arrays that `screen_centers` then fills."""
    k, dim = centers.shape
    group_size = TILE_CENTERS * tiles_per_group
    order = spatial_order(np.clip((centers - points.origin) * points.scale, -CLAMP, CLAMP), group_size)
    members = np.full((-(-k // TILE_CENTERS), TILE_CENTERS), -1, np.int32)
    members.ravel()[:k] = order
    groups = np.empty(k, np.int32)
    groups[order] = np.arange(k) // group_size
    tiles = np.zeros((len(members), 1 + dim, TILE_CENTERS), np.float32)
    tiles[:, 0] = np.inf  # Unused lanes keep this norm, so they are infinitely far from every point.
    norms, slacks, drifts = np.empty((3, k), np.float32)
    rows = np.zeros((k, points.rows.shape[1]), np.float32)
    group_drifts = np.empty(-(-k // group_size), np.float32)
    return ScreenedCenters(rows, norms, slacks, drifts, groups, group_drifts, members, tiles)


def spatial_order(centers: np.ndarray, size: int) -> np.ndarray:
    """Return an order of the centers in which each group of `size` consecutive ones lies close together.

    The centers are split in two along their principal axis, and so is each half, until no part has more than `size`.
    """
    order = np.arange(len(centers))
    waiting = [(0, len(centers))]
    while waiting:
        start, stop = waiting.pop()
        if stop - start > size:
            part = centers[order[start:stop]]
            part -= part.mean(axis=0)
            # The principal axis is estimated by power iteration, starting from the center farthest from the mean.
            farthest = part[np.einsum("ij,ij->i", part, part).argmax()]
            projections = np.einsum("ij,j->i", part, farthest)
            for _ in range(2):
                direction = np.einsum("i,ij->j", projections / (np.abs(projections).max() or 1), part)
                projections = np.einsum("ij,j->i", part, direction)
            order[start:stop] = order[start:stop][np.argsort(projections, kind="stable")]
            middle = start + -(-(stop - start) // size) // 2 * size
            waiting += (start, middle), (middle, stop)
    return order


@kernel
def screen_centers(centers: Floats2, previous: Floats2, points: ScreenedPoints, out: ScreenedCenters) -> None:
    """Fill `out` with the float32 copy of `centers`, and with how far they have moved from `previous`."""
    for group in range(len(out.group_drifts)):
        out.group_drifts[group] = 0.0
    for slot in range(len(centers)):
        tile, lane = divmod(slot, TILE_CENTERS)
        j = out.members[tile, lane]
        norm = moved = 0.0
        for axis in range(centers.shape[1]):
            # Clamping brings a center nearer to every point, so lower bounds still hold. Upper bounds do not, and so a
            # clamped center gets an infinite slack below.
            c = minimum(maximum((centers[j, axis] - points.origin[axis]) * points.scale, -CLAMP), CLAMP)
            out.rows[j, axis] = out.tiles[tile, 1 + axis, lane] = -2 * c
            norm += c * c
            moved += ((centers[j, axis] - previous[j, axis]) * points.scale) ** 2
        out.norms[j] = out.tiles[tile, 0, lane] = (1 - points.error) * norm
        out.slacks[j] = 2 * points.error * norm if norm < CLAMP * CLAMP else np.inf
        out.drifts[j] = minimum(math.sqrt(moved) * GROW + 2.0**-120, 2 * FAR)
        out.group_drifts[out.groups[j]] = maximum(out.group_drifts[out.groups[j]], out.drifts[j])
