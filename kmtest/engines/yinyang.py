"""Group bounds (Ding et al., "Yinyang K-Means"), written for speed.

Invariant: `upper` is above a point's distance to its center, and each group's `lower` is below its distance to every
other center of that group. A group is looked at only where the two overlap. Float32 brackets (see `screen`) only rule
centers out; where two brackets overlap, the float64 definition decides.

Points go in blocks that fit the cache. Within one, the work is turned by group: first list the points that need it,
then measure them against its panels six at a time, as a matrix product would.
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
    PANEL,
    ROW_LANES,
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

_TILE = 6  # twelve accumulators, of the sixteen registers of AVX2
_LANES = 16
_WORK_WORTH_A_THREAD, _WORK_BETWEEN_INTERRUPTS = 1_000_000, 500_000_000
_LARGEST_BLOCK, _BLOCK_BYTES = 512, 128 * 1024  # a block's rows and bounds stay in the second-level cache
_TYPICAL_POINTS = 64  # enough to guess a cluster's radius
_FREE_BOUND_BYTES = 128 * 2**20  # bounds may take this much, or half as much as the data
_GROW, _SHRINK = np.float32(GROW), np.float32(2 - GROW)
_ZERO, _INFINITY, _FAR = np.float32(0), np.float32(np.inf), np.float32(FAR)


class _Bounds(NamedTuple):
    labels: Ints1
    upper: Singles1
    lower: Singles3  # blocks x groups x the points of a block
    span: int  # panels to a group


class _Exact(NamedTuple):
    """The float64 values, which settle what the brackets leave open."""

    points: StoredRows
    centers: Floats2
    row: Floats2  # scratch


class _Scratch(NamedTuple):
    floats: Singles2  # three rows: a block's `own_low`, `own_high` and `tile`
    listed: Longs1


class _Block(NamedTuple):
    """One block of points in `flat` arrays, numbered from 0."""

    size: int
    first: int  # the number of point 0 among all the points
    rows: Any
    norms: Any
    labels: Any
    upper: Any
    lower: Any  # groups x size
    own_low: Any  # the bracket of the squared distance to the own center, for the points being worked on
    own_high: Any
    listed: Any
    tile: Any


@inline
def _append(listed: Any, count: int, first: int, mask: Any) -> int:
    word = bits(mask)
    while word:
        listed[count] = first + lowest_bit(word)
        count += 1
        word &= word - 1
    return count


@inline
def _loosen(block: _Block, count: int, centers: ScreenedCenters) -> int:
    """Widen the bounds by how far the centers moved, and list the points whose bounds now overlap."""
    drifts, group_drifts, listed = flat(centers.drifts), flat(centers.group_drifts), 0
    for p in range(count):
        block.upper[p] = multiply_add(block.upper[p], _GROW, drifts[block.labels[p]])
    for p in range(0, count, _LANES):
        least = splat(_INFINITY, _LANES)
        for group in range(len(centers.group_drifts)):
            bound = multiply_add(load(block.lower, group * block.size + p, _LANES), _SHRINK, -group_drifts[group])
            store(block.lower, group * block.size + p, bound)
            least = minimum(least, bound)
        listed = _append(block.listed, listed, p, load(block.upper, p, _LANES) >= least)
    return listed


@inline
def _slack(points: ScreenedPoints, norm: Any) -> Any:
    return norm * np.float32(2 * points.error / (1 - points.error)) + np.float32(4 * points.floor)


@inline
def _tighten(block: _Block, listed: int, points: ScreenedPoints, centers: ScreenedCenters) -> None:
    width, rows = points.rows.shape[1], flat(centers.rows)
    for i in range(listed):
        p = block.listed[i]
        j = block.labels[p]
        total = splat(_ZERO, ROW_LANES)
        for axis in range(0, width, ROW_LANES):
            total = multiply_add(
                load(block.rows, p * width + axis, ROW_LANES), load(rows, j * width + axis, ROW_LANES), total
            )
        low = lane_sum(total) + (flat(centers.norms)[j] + block.norms[p])
        high = low + (flat(centers.slacks)[j] + _slack(points, block.norms[p]))
        block.own_low[p], block.own_high[p], block.upper[p] = low, high, math.sqrt(high)


@inline
def _multiply(block: _Block, i: int, width: int, dim: int, panels: Any, at: int) -> None:
    """Fill the tile with |c|^2 - 2 x.c, for six listed points and one panel."""
    x, listed = block.rows, block.listed
    p, q, r = listed[i] * width, listed[i + 1] * width, listed[i + 2] * width
    s, t, u = listed[i + 3] * width, listed[i + 4] * width, listed[i + 5] * width
    a = b = c = d = e = f = load(panels, at, PANEL)
    for axis in range(dim):
        column = load(panels, at + (1 + axis) * PANEL, PANEL)
        a, b, c = (
            multiply_add(column, x[p + axis], a),
            multiply_add(column, x[q + axis], b),
            multiply_add(column, x[r + axis], c),
        )
        d, e, f = (
            multiply_add(column, x[s + axis], d),
            multiply_add(column, x[t + axis], e),
            multiply_add(column, x[u + axis], f),
        )
    store(block.tile, 0, a)
    store(block.tile, PANEL, b)
    store(block.tile, 2 * PANEL, c)
    store(block.tile, 3 * PANEL, d)
    store(block.tile, 4 * PANEL, e)
    store(block.tile, 5 * PANEL, f)


@inline
def _lower_to(block: _Block, group: int, p: int, squared: float) -> None:
    at = group * block.size + p
    block.lower[at] = minimum(block.lower[at], math.sqrt(maximum(squared, _ZERO)))


@inline
def _challenge(
    block: _Block, p: int, j: int, low: float, points: ScreenedPoints, centers: ScreenedCenters, exact: _Exact
) -> None:
    """Center j may be nearer to point p than its own. The loser goes under its group's bound."""
    own, own_low = block.labels[p], block.own_low[p]
    high = low + (flat(centers.slacks)[j] + _slack(points, block.norms[p]))
    wins = high < own_low
    if not wins:
        read_row(exact.points, block.first + p, flat(exact.row), 0)
        to_own = squared_distance(exact.row, 0, exact.centers, own)
        to_other = squared_distance(exact.row, 0, exact.centers, j)
        wins = beats(to_other, j, to_own, own)
    if wins:
        block.labels[p], block.own_low[p], block.own_high[p], block.upper[p] = j, low, high, math.sqrt(high)
    _lower_to(block, flat(centers.groups)[own if wins else j], p, own_low if wins else low)


@kernel
def _assign(
    tickets: Longs1,
    points: ScreenedPoints,
    centers: ScreenedCenters,
    state: _Bounds,
    exact: _Exact,
    scratch: _Scratch,
) -> int:
    """Bring blocks up to date for a while. Returns the pairs."""
    (labels, upper, lower, span), (floats, numbers) = state, scratch
    (n, width), dim, size = points.rows.shape, exact.centers.shape[1], lower.shape[2]
    panels, members, pairs = flat(centers.panels), flat(centers.members), 0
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
        unsure = _loosen(block, count, centers)
        _tighten(block, unsure, points, centers)
        pairs += unsure
        for group in range(len(centers.group_drifts) if unsure else 0):
            listed = 0
            for p in range(0, count, _LANES):
                bounds = load(block.lower, group * size + p, _LANES)
                overlap = load(block.upper, p, _LANES) >= bounds
                store(block.lower, group * size + p, where(overlap, _FAR, bounds))
                listed = _append(block.listed, listed, p, overlap)
            for i in range(listed, listed + _TILE):
                block.listed[i] = 0
            for panel in range(group * span, min(group * span + span, len(centers.members))):
                pairs += listed * min(PANEL, len(centers.norms) - panel * PANEL)
                for i in range(0, listed, _TILE):
                    _multiply(block, i, width, dim, panels, panel * (1 + dim) * PANEL)
                    names = load(members, panel * PANEL, PANEL)
                    for row in range(min(_TILE, listed - i)):
                        p = block.listed[i + row]
                        lows = where(names == block.labels[p], _INFINITY, load(block.tile, row * PANEL, PANEL))
                        least = least_lane(lows)
                        while least + block.norms[p] < block.own_high[p]:
                            j = members[panel * PANEL + lowest_bit(bits(lows == least))]
                            _challenge(block, p, j, least + block.norms[p], points, centers, exact)
                            lows = where(names == j, _INFINITY, lows)
                            least = least_lane(lows)
                        _lower_to(block, group, p, least + block.norms[p])
    return pairs


class Yinyang(LabellingEngine):
    skips_repeated_centers = True

    def __init__(self, data: DensePoints, k: int, options: EngineSettings) -> None:
        super().__init__(data, k, options)
        self._points, self.build_seconds = data.built("screen", lambda: screen_points(data, self.threads))

    def _regroup(self, centers: np.ndarray) -> None:
        data, panels = self.data, -(-len(centers) // PANEL)
        most_groups = max(1, max(_FREE_BOUND_BYTES, 4 * data.n * data.dim) // (4 * data.n))
        span = -(-panels // most_groups)
        self._centers = arrange_centers(centers, self._points, span)
        # Few points with many centers still need several blocks, for the threads and for Ctrl-C.
        size = (
            min(_LARGEST_BLOCK, _BLOCK_BYTES // self._points.rows[0].nbytes, data.n // 8) // _LANES * _LANES or _LANES
        )
        blocks = -(-data.n // size)
        upper = np.zeros(blocks * size, np.float32)
        upper[data.n :] = np.nan  # overlaps nothing
        lower = np.zeros((blocks, len(self._centers.group_drifts), size), np.float32)
        self._state = _Bounds(self.assigned, upper, lower, span)
        self._pairs = data.n * len(centers)

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        if previous is not None:
            screen_centers(centers, previous, self._points, self._centers)
        if previous is None or self._is_restart():
            self._regroup(centers)
            screen_centers(centers, centers, self._points, self._centers)
        lower = self._state.lower
        work = 8 * lower.size + self._pairs * (self.data.dim + 8)  # the pairs are a guess from the last stage
        threads = self.threads if work > _WORK_WORTH_A_THREAD else 1
        self._pairs = sum(run_shared(self._assign_some, len(lower), threads, centers))
        return self._pairs

    def _assign_some(self, tickets: np.ndarray, centers: np.ndarray) -> int:
        scratch = _Scratch(np.empty((3, _LARGEST_BLOCK), np.float32), np.empty(_LARGEST_BLOCK + _TILE, np.int64))
        exact = _Exact(self.data.stored, centers, np.empty((1, self.data.dim)))
        return _assign(tickets, self._points, self._centers, self._state, exact, scratch)

    def _is_restart(self) -> bool:
        """Whether the centers have jumped so far that their groups are neighbours no longer."""
        if len(self._centers.drifts) <= PANEL:
            return False
        drifts, typical_radius = self._centers.drifts, self._state.upper[: min(self.data.n, _TYPICAL_POINTS)].max()
        return 2 * int(np.count_nonzero(drifts > typical_radius)) > len(drifts)
