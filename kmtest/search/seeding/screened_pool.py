"""k-means++ in many dimensions: the paged pool's centers to the bit, with float32 to rule out what cannot matter.

One float32 pass brackets every try's distance to every point, and so its gain. Mostly one try is sure to be the best,
and only the points that it may take are measured exactly. Any other adds an exact 0 to the paged pool's sums.

Rounding a point x and a try c to float32 moves their distance a by at most e, where e² <= 2.2 u² (|x|² + |c|²) and
u = 2^-24. For any t, (a ± e)² lies within a² (1 ± t) ± e² (1 + 1/t). Summing the squares adds a relative d u or so.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Floats1, Floats2, Longs1, ReadOnly, Singles2, Singles3
from kmtest.runtime.simd import flat, fma, greatest_lane, lane_sum, load, minimum, multiply_add, splat, store
from kmtest.runtime.threads import run_blocks
from kmtest.search.seeding.paged_pool import PAGE, Pool, Tries, add_up, draw_point, paged, pages_in_reach, pool_of

LEAST_DIM, LEAST_VALUES = 32, 2**18  # below these, the calls for each center cost more than they save
_TOGETHER = 4  # tries that share a load
_U, _T = 2.0**-24, 2.0**-14
_SUMMING = 1e-6  # far above the relative error of a gain's sum
_UNDERFLOW = 1e-290  # gains below this are never told apart by their brackets
_VALUES_AT_ONCE = 2**17
_ZERO = np.float32(0)


def suits(data: DensePoints, count: int) -> bool:
    """Within these magnitudes, float64 squares neither overflow nor lose to underflow what the brackets allow."""
    return data.dim >= LEAST_DIM and count * data.dim >= LEAST_VALUES and 1e-100 < data.magnitude < 1e100


class _Screen(NamedTuple):
    points: ReadOnly[Floats2]
    members: Longs1
    pages: Singles3  # moved and scaled
    slacks: Floats1  # each point's part of a bracket's absolute width, unscaled
    stale: Longs1  # a bit for each page whose cost is still numpy's sum
    unscale: float  # for a square
    error: float  # relative


class _Tried(NamedTuple):
    rows: Singles2
    slacks: Floats1
    squares: Singles2  # tries x points
    lanes: Floats1  # scratch for a page


class ScreenedPool:
    """`pool` is kept as the paged pool would be, but for its pages, so that one can take over."""

    def __init__(
        self, data: DensePoints, members: np.ndarray, weights: np.ndarray, nearest: np.ndarray, threads: int
    ) -> None:
        count, dim, self._threads = -(-len(members) // PAGE), data.dim, threads
        some = np.sort(data.take(members[:: len(members) // 63 + 1]), axis=0)
        origin, scale = some[len(some) // 2, :, None], 2.0 ** (40 - math.frexp(2 * data.magnitude)[1])
        pages, lows, highs = np.empty((count, dim, PAGE), np.float32), np.empty((count, dim)), np.empty((count, dim))
        norms, step = np.empty((count, PAGE)), 1 + _VALUES_AT_ONCE // (dim * PAGE)
        for first in range(0, count, step):
            part, exact = slice(first, first + step), paged(data.take(members[first * PAGE : (first + step) * PAGE]))
            lows[part], highs[part] = exact.min(axis=2), exact.max(axis=2)
            pages[part] = (moved := (exact - origin) * scale)
            norms[part] = np.einsum("pal,pal->pl", moved, moved)
        slacks = (2.5 * _U**2 * (1 + 1 / _T) * norms.reshape(-1) + dim * 2.0**-120) / scale**2
        self.pool = pool_of(np.empty((0, dim, PAGE)), lows, highs, weights, nearest)
        stale, error = np.full(len(self.pool.reaches), 2**PAGE - 1, np.int64), 1.5 * (_T + 2 * (dim + 8) * _U)
        self._screen = _Screen(data.array, members.astype(np.int64), pages, slacks, stale, scale**-2, error)
        self._added = self._measured = 0

    @property
    def is_blunt(self) -> bool:
        """Whether float32 has ruled out too little to pay, as when clusters are minute beside their distances."""
        return self._measured > (8 + self._added / 2) * len(self._screen.members)

    def add_centers(self, scratch: Tries, draws: np.ndarray, floor: float, centers: np.ndarray) -> int:
        """As the paged pool's."""
        pool, screen, tries, dim = self.pool, self._screen, draws.shape[1], centers.shape[1]
        room = tries + -tries % _TOGETHER
        rows, squares = np.zeros((room, dim), np.float32), np.empty((room, len(screen.slacks)), np.float32)
        tried = _Tried(rows, np.empty(tries), squares, np.empty(PAGE))
        for added, shares in enumerate(draws):
            if _draw_tries(pool, screen, scratch, tried, shares) <= floor:
                return added
            brackets = run_blocks(self._bracket, len(pool.costs), rows.size * PAGE / 8, self._threads, tried)
            lows, highs = np.sum(brackets, axis=0)
            rivals = np.flatnonzero(highs * (1 + _SUMMING) + _UNDERFLOW >= lows.max()).tolist()
            if len(rivals) > 1:
                for attempt in rivals:
                    self._measured += _settle(pool, screen, scratch, tried, attempt, False)
            best = max(rivals, key=scratch.gains.__getitem__)
            self._measured += _settle(pool, screen, scratch, tried, best, True)
            centers[added], self._added = scratch.points[best], self._added + 1
        return len(draws)

    def _bracket(self, start: int, stop: int, tried: _Tried) -> np.ndarray:
        gains = np.zeros((2, len(tried.slacks)))
        _bracket_gains(start, stop, self.pool, self._screen, tried, gains)
        return gains


@kernel
def _draw_tries(pool: Pool, screen: _Screen, scratch: Tries, tried: _Tried, shares: Floats1) -> float:
    """Returns the pool's cost."""
    total = add_up(pool.costs, scratch.running)
    for attempt in range(len(shares) if total > 0 else 0):
        page, lane = draw_point(scratch.running, flat(pool.weights), flat(pool.nearest), 1 - shares[attempt])
        tried.slacks[attempt] = screen.slacks[page * PAGE + lane]
        for axis in range(screen.points.shape[1]):
            scratch.points[attempt, axis] = screen.points[screen.members[page * PAGE + lane], axis]
            tried.rows[attempt, axis] = screen.pages[page, axis, lane]
    return total


@inline
def _bracket_of(screen: _Screen, tried: _Tried, attempt: int, i: int) -> tuple[float, float]:
    square = flat(tried.squares)[attempt * len(screen.slacks) + i] * screen.unscale
    width = square * screen.error + flat(screen.slacks)[i] + flat(tried.slacks)[attempt]
    return square - width, square + width


@kernel
def _bracket_gains(start: int, stop: int, pool: Pool, screen: _Screen, tried: _Tried, gains: Floats2) -> None:
    """Fills in these pages' squares, and adds below and above each try's gain on them."""
    (room, dim), n = tried.rows.shape, len(screen.slacks)
    pages, rows, squares = flat(screen.pages), flat(tried.rows), flat(tried.squares)
    for page in range(start, stop):
        for j in range(0, room, _TOGETHER):
            a = b = c = d = splat(_ZERO, PAGE)
            for axis in range(dim):
                x, at = load(pages, (page * dim + axis) * PAGE, PAGE), j * dim + axis
                p, q, r, s = x - rows[at], x - rows[at + dim], x - rows[at + 2 * dim], x - rows[at + 3 * dim]
                a, b, c, d = multiply_add(p, p, a), multiply_add(q, q, b), multiply_add(r, r, c), multiply_add(s, s, d)
            store(squares, j * n + page * PAGE, a)
            store(squares, (j + 1) * n + page * PAGE, b)
            store(squares, (j + 2) * n + page * PAGE, c)
            store(squares, (j + 3) * n + page * PAGE, d)
    nearest, weights = flat(pool.nearest), flat(pool.weights)
    for attempt in range(len(tried.slacks)):
        for i in range(start * PAGE, stop * PAGE):
            low, high = _bracket_of(screen, tried, attempt, i)
            if low < nearest[i]:
                gains[0, attempt] += weights[i] * max(nearest[i] - high, 0.0)
                gains[1, attempt] += weights[i] * (nearest[i] - max(low, 0.0))


@kernel
def _settle(pool: Pool, screen: _Screen, scratch: Tries, tried: _Tried, attempt: int, keep: bool) -> int:
    """A try's gain, summed as the paged pool sums it. With `keep`, it is added. Returns the points measured."""
    dim, count, measured = screen.points.shape[1], len(pool.costs), 0
    points, centers, nearest, lanes = flat(screen.points), flat(scratch.points), flat(pool.nearest), flat(tried.lanes)
    scratch.gains[attempt] = 0.0
    for first in range(0, count, PAGE):
        gain, summed_anew = splat(0.0, PAGE), 0
        if keep and screen.stale[first // PAGE]:
            summed_anew = screen.stale[first // PAGE] & pages_in_reach(pool, first, dim, centers, attempt)
            screen.stale[first // PAGE] -= summed_anew
        for page in range(first, min(first + PAGE, count)):
            is_touched = (summed_anew >> (page - first)) & 1 == 1
            for lane in range(PAGE):
                i = page * PAGE + lane
                lanes[lane] = nearest[i]
                if nearest[i] > 0 and _bracket_of(screen, tried, attempt, i)[0] < nearest[i]:
                    total, at, measured = 0.0, screen.members[i] * dim, measured + 1
                    for axis in range(dim):
                        step = points[at + axis] - centers[attempt * dim + axis]
                        total = fma(step, step, total)
                    lanes[lane], is_touched = minimum(nearest[i], total), is_touched or total < nearest[i]
            if is_touched:
                after, weights = load(lanes, 0, PAGE), load(flat(pool.weights), page * PAGE, PAGE)
                gain = fma(load(nearest, page * PAGE, PAGE) - after, weights, gain)
                if keep:
                    store(nearest, page * PAGE, after)
                    flat(pool.reaches)[page], pool.costs[page] = greatest_lane(after), lane_sum(after * weights)
        scratch.gains[attempt] += lane_sum(gain)
    return measured
