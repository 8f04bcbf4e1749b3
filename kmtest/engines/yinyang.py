"""An engine with one lower bound for each group of centers (Ding et al., "Yinyang K-Means"), tuned for speed.

Invariant: `upper` is an upper bound on a point's distance to its own center. Each group's `lower` is a lower bound on
the point's distance to every other center of that group. A group is examined only if the two bounds overlap, which
means that upper >= lower.

Distances are first computed in float32, as a bracket: a lower and an upper bound (see `support/screen.py`). Brackets
only rule centers out. If the brackets of two centers overlap, the float64 definition of distance decides.

The points are taken in blocks that fit in the processor's cache. Within a block, the outer loop is over the groups. The
points that need a group are listed first. Then they are measured against the group's tiles of centers, six points at a
time, as in a matrix product.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.stored_rows import StoredRows, read_row
from kmtest.engines import EngineSettings
from kmtest.engines.support.bounds import beats
from kmtest.engines.support.distance import squared_distance
from kmtest.engines.support.labelling import LabellingEngine
from kmtest.engines.support.screen import (
    FAR,
    GROW,
    ROW_LANES,
    TILE_CENTERS,
    ScreenedCenters,
    ScreenedPoints,
    arrange_centers,
    screen_centers,
    screen_points,
)
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Floats2, Ints1, Longs1, Singles1, Singles2, Singles3
from kmtest.runtime.simd import (
    bits,
    flat,
    lane_sum,
    least_lane,
    load,
    lowest_bit,
    maximum,
    minimum,
    multiply_add,
    splat,
    store,
    take_ticket,
    where,
)
from kmtest.runtime.threads import run_shared

_BATCH = 6  # the number of points that are measured together. Their sums fill 12 of the 16 registers of AVX2.
_LANES = 16  # the number of points whose bounds are tested together
_WORK_WORTH_A_THREAD = 1_000_000  # With no more work than this, one thread does it all.
_WORK_BETWEEN_INTERRUPTS = 500_000_000  # The kernel returns after this much work, so that Ctrl-C is noticed.
# These limit the points in a block and the bytes of their rows, so that rows and bounds stay in the second-level cache.
_LARGEST_BLOCK, _BLOCK_BYTES = 512, 128 * 1024
_TYPICAL_POINTS = 64  # The radius of a cluster is estimated from this many points.
_FREE_BOUND_BYTES = 128 * 2**20  # The bounds may take this much memory, or half as much as the data if that is more.
# These factors make up for one float32 rounding of an upper and of a lower bound.
_GROW, _SHRINK = np.float32(GROW), np.float32(2 - GROW)
_ZERO, _INFINITY, _FAR = np.float32(0), np.float32(np.inf), np.float32(FAR)


class _Bounds(NamedTuple):
    """The label and the bounds of each point."""

    labels: Ints1
    upper: Singles1
    lower: Singles3  # blocks x groups x the points of a block
    tiles_per_group: int


class _Exact(NamedTuple):
    """The points and centers in full precision, which decide when two brackets overlap."""

    points: StoredRows
    centers: Floats2
    row: Floats2  # scratch for one point


class _Scratch(NamedTuple):
    """One thread's working memory."""

    floats: Singles2  # three rows, for a block's `own_low`, `own_high` and `products`
    listed: Longs1  # for a block's `listed`


class _Block(NamedTuple):
    """One block of points, in `flat` arrays. Within the block, its points are numbered from 0."""

    size: int
    first: int  # the number of the block's point 0 among all the points
    rows: Any
    norms: Any
    labels: Any
    upper: Any
    lower: Any  # groups x size
    own_low: Any  # the bracket of each point's squared distance to its own center. Only listed points have one.
    own_high: Any
    listed: Any  # the numbers of the points that are being worked on
    products: Any  # _BATCH x TILE_CENTERS: the results of `_multiply_tile`


@inline
def _append_lanes(listed: Any, count: int, first: int, mask: Any) -> int:
    """Append first + lane to a list of `count` items, for each lane that is set in `mask`. Return the new count."""
    word = bits(mask)
    while word:
        listed[count] = first + lowest_bit(word)
        count += 1
        word &= word - 1
    return count


@inline
def _loosen_bounds(block: _Block, count: int, centers: ScreenedCenters) -> int:
    """Widen a block's bounds by the centers' moves. List the points whose bounds overlap, and return how many."""
    drifts, group_drifts = flat(centers.drifts), flat(centers.group_drifts)
    listed = 0
    for p in range(count):
        block.upper[p] = multiply_add(block.upper[p], _GROW, drifts[block.labels[p]])
    for p in range(0, count, _LANES):
        least = splat(_INFINITY, _LANES)
        for group in range(len(centers.group_drifts)):
            bound = multiply_add(load(block.lower, group * block.size + p, _LANES), _SHRINK, -group_drifts[group])
            store(block.lower, group * block.size + p, bound)
            least = minimum(least, bound)
        listed = _append_lanes(block.listed, listed, p, load(block.upper, p, _LANES) >= least)
    return listed


@inline
def _point_slack(points: ScreenedPoints, norm: Any) -> Any:
    """Return what a point with this stored norm adds to a lower bound to make it an upper bound."""
    return norm * np.float32(2 * points.error / (1 - points.error)) + np.float32(4 * points.floor)


@inline
def _tighten_upper_bounds(block: _Block, listed: int, points: ScreenedPoints, centers: ScreenedCenters) -> None:
    """Compute the bracket of each listed point's distance to its own center, and so make its upper bound tight."""
    width = points.rows.shape[1]
    rows = flat(centers.rows)
    for i in range(listed):
        p = block.listed[i]
        j = block.labels[p]
        total = splat(_ZERO, ROW_LANES)
        for axis in range(0, width, ROW_LANES):
            total = multiply_add(
                load(block.rows, p * width + axis, ROW_LANES), load(rows, j * width + axis, ROW_LANES), total
            )
        low = lane_sum(total) + (flat(centers.norms)[j] + block.norms[p])
        high = low + (flat(centers.slacks)[j] + _point_slack(points, block.norms[p]))
        block.own_low[p], block.own_high[p], block.upper[p] = low, high, math.sqrt(high)


@inline
def _multiply_tile(block: _Block, i: int, width: int, dim: int, tiles: Any, at: int) -> None:
    """Fill `block.products` with |c|^2 - 2 x.c, for six listed points from the i-th on and the tile at `tiles[at]`."""
    x, listed = block.rows, block.listed
    p, q, r = listed[i] * width, listed[i + 1] * width, listed[i + 2] * width
    s, t, u = listed[i + 3] * width, listed[i + 4] * width, listed[i + 5] * width
    a = b = c = d = e = f = load(tiles, at, TILE_CENTERS)
    for axis in range(dim):
        column = load(tiles, at + (1 + axis) * TILE_CENTERS, TILE_CENTERS)
        a = multiply_add(column, x[p + axis], a)
        b = multiply_add(column, x[q + axis], b)
        c = multiply_add(column, x[r + axis], c)
        d = multiply_add(column, x[s + axis], d)
        e = multiply_add(column, x[t + axis], e)
        f = multiply_add(column, x[u + axis], f)
    store(block.products, 0, a)
    store(block.products, TILE_CENTERS, b)
    store(block.products, 2 * TILE_CENTERS, c)
    store(block.products, 3 * TILE_CENTERS, d)
    store(block.products, 4 * TILE_CENTERS, e)
    store(block.products, 5 * TILE_CENTERS, f)


@inline
def _lower_group_bound(block: _Block, group: int, p: int, squared: float) -> None:
    """Lower point p's bound for a group, if needed, so that it covers a center at this squared distance."""
    at = group * block.size + p
    block.lower[at] = minimum(block.lower[at], math.sqrt(maximum(squared, _ZERO)))


@inline
def _try_center(
    block: _Block, p: int, j: int, low: float, points: ScreenedPoints, centers: ScreenedCenters, exact: _Exact
) -> None:
    """Give point p whichever is nearer: its own center, or center j, whose bracket begins at `low`.

    The lower bound of the other center's group is then updated to cover that center.
    """
    own, own_low = block.labels[p], block.own_low[p]
    high = low + (flat(centers.slacks)[j] + _point_slack(points, block.norms[p]))
    wins = high < own_low
    if not wins:
        read_row(exact.points, block.first + p, flat(exact.row), 0)
        to_own = squared_distance(exact.row, 0, exact.centers, own)
        to_other = squared_distance(exact.row, 0, exact.centers, j)
        wins = beats(to_other, j, to_own, own)
    if wins:
        block.labels[p], block.own_low[p], block.own_high[p], block.upper[p] = j, low, high, math.sqrt(high)
    _lower_group_bound(block, flat(centers.groups)[own if wins else j], p, own_low if wins else low)


@kernel
def _assign(
    tickets: Longs1,
    points: ScreenedPoints,
    centers: ScreenedCenters,
    state: _Bounds,
    exact: _Exact,
    scratch: _Scratch,
) -> int:
    """Take blocks from `tickets` and update them, until none is left or Ctrl-C must be checked. Return the pairs."""
    labels, upper, lower, tiles_per_group = state
    floats, numbers = scratch
    n, width = points.rows.shape
    dim = exact.centers.shape[1]
    size = lower.shape[2]
    tiles, members = flat(centers.tiles), flat(centers.members)
    pairs = 0
    while pairs * dim < _WORK_BETWEEN_INTERRUPTS:
        number = take_ticket(tickets)
        if number >= len(lower):
            break
        first = number * size
        block = _Block(
            size,
            first,
            flat(points.rows[first:]),
            flat(points.norms[first:]),
            flat(labels[first:]),
            flat(upper[first:]),
            flat(lower[number]),
            flat(floats[0]),
            flat(floats[1]),
            flat(numbers),
            flat(floats[2]),
        )
        count = min(size, n - first)
        unsure = _loosen_bounds(block, count, centers)
        _tighten_upper_bounds(block, unsure, points, centers)
        pairs += unsure
        if not unsure:
            continue
        for group in range(len(centers.group_drifts)):
            # The points whose bounds overlap are listed. Their bound for this group is reset, and rebuilt below.
            listed = 0
            for p in range(0, count, _LANES):
                bounds = load(block.lower, group * size + p, _LANES)
                overlap = load(block.upper, p, _LANES) >= bounds
                store(block.lower, group * size + p, where(overlap, _FAR, bounds))
                listed = _append_lanes(block.listed, listed, p, overlap)
            # The list is padded with a valid point number, so that the last batch is complete.
            for i in range(listed, listed + _BATCH):
                block.listed[i] = 0
            for tile in range(
                group * tiles_per_group, min(group * tiles_per_group + tiles_per_group, len(centers.members))
            ):
                pairs += listed * min(TILE_CENTERS, len(centers.norms) - tile * TILE_CENTERS)
                for i in range(0, listed, _BATCH):
                    _multiply_tile(block, i, width, dim, tiles, tile * (1 + dim) * TILE_CENTERS)
                    tile_members = load(members, tile * TILE_CENTERS, TILE_CENTERS)
                    for row in range(min(_BATCH, listed - i)):
                        p = block.listed[i + row]
                        products = load(block.products, row * TILE_CENTERS, TILE_CENTERS)
                        lows = where(tile_members == block.labels[p], _INFINITY, products)
                        least = least_lane(lows)
                        # Each center of the tile that may be nearer than the own center is tried, the nearest first.
                        while least + block.norms[p] < block.own_high[p]:
                            j = members[tile * TILE_CENTERS + lowest_bit(bits(lows == least))]
                            _try_center(block, p, j, least + block.norms[p], points, centers, exact)
                            lows = where(tile_members == j, _INFINITY, lows)
                            least = least_lane(lows)
                        _lower_group_bound(block, group, p, least + block.norms[p])
    return pairs


class Yinyang(LabellingEngine):
    """The engine that keeps a lower bound for each point and each group of centers."""

    skips_repeated_centers = True

    def __init__(self, data: DensePoints, k: int, options: EngineSettings) -> None:
        super().__init__(data, k, options)
        self._points, self.build_seconds = data.built("screen", lambda: screen_points(data, self.threads))

    def _regroup(self, centers: np.ndarray) -> None:
        """Sort the centers into new groups, and reset all the bounds."""
        data = self.data
        tile_count = -(-len(centers) // TILE_CENTERS)
        most_groups = max(1, max(_FREE_BOUND_BYTES, 4 * data.n * data.dim) // (4 * data.n))
        tiles_per_group = -(-tile_count // most_groups)
        self._centers = arrange_centers(centers, self._points, tiles_per_group)
        # Even a few points are split into several blocks. With many centers, the threads and Ctrl-C need that.
        most_points = min(_LARGEST_BLOCK, _BLOCK_BYTES // self._points.rows[0].nbytes, data.n // 8)
        size = max(most_points // _LANES * _LANES, _LANES)
        blocks = -(-data.n // size)
        upper = np.zeros(blocks * size, np.float32)
        upper[data.n :] = np.nan  # Every comparison with NaN is false, so the padding is never listed.
        lower = np.zeros((blocks, len(self._centers.group_drifts), size), np.float32)
        self._state = _Bounds(self.assigned, upper, lower, tiles_per_group)
        self._pairs = data.n * len(centers)

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        if previous is not None:
            screen_centers(centers, previous, self._points, self._centers)
        if previous is None or self._is_restart():
            self._regroup(centers)
            screen_centers(centers, centers, self._points, self._centers)
        lower = self._state.lower
        work = 8 * lower.size + self._pairs * (self.data.dim + 8)  # The last stage's pairs predict this stage's.
        threads = self.threads if work > _WORK_WORTH_A_THREAD else 1
        self._pairs = sum(run_shared(self._assign_some, len(lower), threads, centers))
        return self._pairs

    def _assign_some(self, tickets: np.ndarray, centers: np.ndarray) -> int:
        """Run the kernel on one thread, with scratch of its own, and return the pairs."""
        scratch = _Scratch(np.empty((3, _LARGEST_BLOCK), np.float32), np.empty(_LARGEST_BLOCK + _BATCH, np.int64))
        exact = _Exact(self.data.stored, centers, np.empty((1, self.data.dim)))
        return _assign(tickets, self._points, self._centers, self._state, exact, scratch)

    def _is_restart(self) -> bool:
        """Return whether most centers have jumped so far that the centers of a group may no longer be neighbours."""
        if len(self._centers.drifts) <= TILE_CENTERS:
            return False
        drifts = self._centers.drifts
        typical_radius = self._state.upper[: min(self.data.n, _TYPICAL_POINTS)].max()
        return 2 * int(np.count_nonzero(drifts > typical_radius)) > len(drifts)
