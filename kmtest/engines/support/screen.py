"""Float32 copies of points and centers, from which a dot product brackets a squared distance.

Points are centred and scaled by a power of two. With S = |x|^2 + |c|^2 and u = 2^-24, the float32 value of
|x|^2 + |c|^2 - 2 x.c is off by at most (2d + 16) u S: 2u S from rounding the coordinates, 2u S from each of the d
partial sums, and the rest from the norms, the last sums and a square root. Where
the processor cannot fuse them, the products add u S. `error` is well above that factor. The
stored norms are lowered by error * S, so the value is a lower bound, and adding the `slack` of the point and of the
center makes it an upper bound. What is left over covers the float64 rounding of the definition itself, and `floor`
covers underflow in both precisions.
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

PANEL = 16  # centers that are stored together, axis by axis
ROW_LANES = 8
FAR = 2.0**62  # above any distance between scaled points and clamped centers
GROW = 1 + 2.0**-22  # makes up for a float32 rounding
_POINT_EXPONENT = 40  # scaled points stay below 2^40, so that sums of their squares fit a float32
CLAMP = 2.0**50  # and centers below this
_MEDIAN_SAMPLE = 63  # any origin is correct; one near the middle keeps the brackets narrow


class ScreenedPoints(NamedTuple):
    rows: Singles2  # n x d rounded up to ROW_LANES
    norms: Singles1
    origin: Floats1
    scale: float
    error: float
    floor: float


class ScreenedCenters(NamedTuple):
    """Coordinates are stored times -2."""

    rows: Singles2
    norms: Singles1
    slacks: Singles1
    drifts: Singles1  # at least as far as each center has just moved
    groups: Ints1  # each center's group
    group_drifts: Singles1
    members: Ints2  # panels x PANEL: center numbers, and -1 in unused lanes
    panels: Singles3  # panels x (1 + d) x PANEL: the norms, then each axis


def origin_and_scale(data: DensePoints) -> tuple[np.ndarray, float]:
    """The origin is a median, as one outlier would drag a mean away from all the other points."""
    some = np.sort(data.take(slice(None, None, max(1, data.n // _MEDIAN_SAMPLE))), axis=0)
    return some[len(some) // 2].copy(), 2.0 ** min(_POINT_EXPONENT - math.frexp(2 * data.magnitude)[1], 500)


def screen_points(data: DensePoints, threads: int) -> ScreenedPoints:
    n, dim = data.n, data.dim
    width = -(-dim // ROW_LANES) * ROW_LANES
    require_memory(n * (4.0 * width + 20), f"a float32 copy of {n:,} points of dimension {dim:,}")
    origin, scale = origin_and_scale(data)
    error, floor = 1.25 * (2 * dim + 24) * 2.0**-24, max(2.0**-100, 4 * dim * scale * scale * math.ulp(0))
    rows, norms = np.empty((n, width), np.float32), np.empty(n, np.float32)
    screened = ScreenedPoints(rows, norms, origin, scale, error, floor)
    run_blocks(lambda *span: _convert(*span, data.stored, np.empty(dim), screened), n, 8 * dim, threads)
    return screened


@kernel
def _convert(start: int, stop: int, points: StoredRows, row: Floats1, screened: ScreenedPoints) -> None:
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


def arrange_centers(centers: np.ndarray, points: ScreenedPoints, panels_per_group: int) -> ScreenedCenters:
    """Empty arrays for these centers, sorted into groups of neighbours. `screen_centers` fills them."""
    k, dim = centers.shape
    size = PANEL * panels_per_group
    order = _spatial_order(np.clip((centers - points.origin) * points.scale, -CLAMP, CLAMP), size)
    members = np.full((-(-k // PANEL), PANEL), -1, np.int32)
    members.ravel()[:k] = order
    groups = np.empty(k, np.int32)
    groups[order] = np.arange(k) // size
    panels = np.zeros((len(members), 1 + dim, PANEL), np.float32)
    panels[:, 0] = np.inf
    norms, slacks, drifts = np.empty((3, k), np.float32)
    rows, group_drifts = np.zeros((k, points.rows.shape[1]), np.float32), np.empty(-(-k // size), np.float32)
    return ScreenedCenters(rows, norms, slacks, drifts, groups, group_drifts, members, panels)


def _spatial_order(centers: np.ndarray, size: int) -> np.ndarray:
    """Halve the centers along their principal axis, again and again, into runs of `size`."""
    order, waiting = np.arange(len(centers)), [(0, len(centers))]
    while waiting:
        start, stop = waiting.pop()
        if stop - start > size:
            some = centers[order[start:stop]]
            some -= some.mean(axis=0)
            along = np.einsum("ij,j->i", some, some[np.einsum("ij,ij->i", some, some).argmax()])
            for _ in range(2):
                along = np.einsum("ij,j->i", some, np.einsum("i,ij->j", along / (np.abs(along).max() or 1), some))
            order[start:stop] = order[start:stop][np.argsort(along, kind="stable")]
            middle = start + -(-(stop - start) // size) // 2 * size
            waiting += (start, middle), (middle, stop)
    return order


@kernel
def screen_centers(centers: Floats2, previous: Floats2, points: ScreenedPoints, out: ScreenedCenters) -> None:
    for group in range(len(out.group_drifts)):
        out.group_drifts[group] = 0.0
    for slot in range(len(centers)):
        panel, lane = divmod(slot, PANEL)
        j = out.members[panel, lane]
        norm = moved = 0.0
        for axis in range(centers.shape[1]):
            # Clamping brings a center nearer to every point, so lower bounds still hold. Upper ones are given up.
            c = minimum(maximum((centers[j, axis] - points.origin[axis]) * points.scale, -CLAMP), CLAMP)
            out.rows[j, axis] = out.panels[panel, 1 + axis, lane] = -2 * c
            norm += c * c
            moved += ((centers[j, axis] - previous[j, axis]) * points.scale) ** 2
        out.norms[j] = out.panels[panel, 0, lane] = (1 - points.error) * norm
        out.slacks[j] = 2 * points.error * norm if norm < CLAMP * CLAMP else np.inf
        out.drifts[j] = minimum(math.sqrt(moved) * GROW + 2.0**-120, 2 * FAR)
        out.group_drifts[out.groups[j]] = maximum(out.group_drifts[out.groups[j]], out.drifts[j])
