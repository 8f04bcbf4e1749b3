"""The method `kmeans` on a small array, from seeding to result in one kernel.

For a hundred points, an ordinary search spends most of its time in Python, where threads cannot help. This kernel takes
the same steps with the same arithmetic: the tiled pool of `kmeans++`, the distance of `engines/support/distance.py` and
the exact cluster sums. It gives up on anything unusual, such as an empty cluster, and leaves that to a search.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.cluster_extents import SHARE_WITHIN, ClusterExtents
from kmtest.data.metrics import EUCLIDEAN
from kmtest.data.missing_rules import MISSING
from kmtest.data.number_types import working_type
from kmtest.data.stored_rows import StoredRows, read_row, stored_rows
from kmtest.engines import BRUTE
from kmtest.engines.support.cluster_sums import SSE_UNRELIABLE, Totals, add_point, row_size, summarise
from kmtest.files.tables.column_choice import KnownColumns
from kmtest.model import Model
from kmtest.preparation.prepared_rows import Preparation
from kmtest.runtime.clock import clock
from kmtest.runtime.kernels import inline, kernel, on_cache_line
from kmtest.runtime.signatures import Floats1, Floats2, Ints1
from kmtest.runtime.simd import bits, flat, greatest_lane, lane_sum, load, splat, store, where
from kmtest.search.events import Result, Stage
from kmtest.search.methods import KMEANS
from kmtest.search.seeding.tiled_pool import WIDE_TILE, PoolArrays, Tries, add_centers, wide_tile_distances
from kmtest.search.seeds import seeded_stream

_MOST_POINTS, _MOST_VALUES, _MOST_CENTERS = 2000, 2**18 - 1, 32  # Beyond these, `kmeans++` or an engine does better.
_MOST_STAGES = 200
_GIVEN_UP = -1
_PLAIN = Preparation(MISSING.default, EUCLIDEAN)


class _Memory(NamedTuple):
    """The working memory for one shape of problem."""

    pool: PoolArrays
    tries: Tries
    row: Floats1
    sums: Floats2
    peaks: Floats2
    totals: Totals
    choices: Floats1  # Each point's nearest center, as a float.
    history: Floats2  # Each stage's cost, and how many points changed their cluster.


@inline
def _fill_pool(rows: StoredRows, n: int, first: int, memory: _Memory, centers: Floats2) -> bool:
    """Lay the points out in tiles, with the first center. Return False if a value is huge or NaN."""
    pool, dim, row, tiles = memory.pool, len(memory.row), flat(memory.row), flat(memory.pool.tiles)
    for i in range(n):
        read_row(rows, i, row, 0)
        at = i // WIDE_TILE * dim * WIDE_TILE + i % WIDE_TILE
        for axis in range(dim):
            tiles[at + axis * WIDE_TILE] = row[axis]
    is_usual = True
    for at in range(0, pool.tiles.size, WIDE_TILE):
        values = load(tiles, at, WIDE_TILE)
        is_usual &= bits(values * values < 1e200) == 2**WIDE_TILE - 1
    read_row(rows, first, flat(centers), 0)
    for tile in range(len(pool.costs)):
        weights = load(flat(pool.weights), tile * WIDE_TILE, WIDE_TILE)
        nearest = wide_tile_distances(tiles, tile, dim, flat(centers), 0) * weights
        store(flat(pool.nearest), tile * WIDE_TILE, nearest)
        pool.costs[tile], flat(pool.reaches)[tile] = lane_sum(nearest), greatest_lane(nearest)
    return is_usual


@inline
def _assign(memory: _Memory, centers: Floats2) -> None:
    """Write each point's nearest center to `choices`, and its squared distance to the pool's `nearest`."""
    dim, tiles, values = len(memory.row), flat(memory.pool.tiles), flat(centers)
    for tile in range(len(memory.pool.costs)):
        least, choices = splat(np.inf, WIDE_TILE), splat(0.0, WIDE_TILE)
        for j in range(len(centers)):
            total = splat(0.0, WIDE_TILE)
            for axis in range(dim):
                step = load(tiles, (tile * dim + axis) * WIDE_TILE, WIDE_TILE) - values[j * dim + axis]
                total = total + step * step
            choices, least = where(total < least, float(j), choices), where(total < least, total, least)
        store(flat(memory.choices), tile * WIDE_TILE, choices)
        store(flat(memory.pool.nearest), tile * WIDE_TILE, least)


@inline
def _measure_radii(memory: _Memory, labels: Ints1, radii: Floats1) -> None:
    """Find each cluster's radius, as `evaluation/extents.py` does, by taking its farthest points away."""
    squares = flat(memory.pool.nearest)
    for j in range(len(radii)):
        size = memory.totals.weights[j]
        for _ in range(int(size) - math.ceil(SHARE_WITHIN * size) + 1):
            farthest = -1
            for i in range(len(labels)):
                if labels[i] == j and (farthest < 0 or squares[i] > squares[farthest]):
                    farthest = i
            radii[j], squares[farthest] = math.sqrt(squares[farthest]), -1.0


@kernel
def _search(
    rows: StoredRows,
    first: int,
    draws: Floats2,
    limit: int,
    memory: _Memory,
    centers: Floats2,
    labels: Ints1,
    radii: Floats1,
) -> int:
    """Seed, and make Lloyd moves. Return the last stage, or _GIVEN_UP."""
    k, dim = centers.shape
    if not _fill_pool(rows, len(labels), first, memory, centers):
        return _GIVEN_UP
    if add_centers(memory.pool, memory.tries, draws, 0.0, centers[1:]) < k - 1:
        return _GIVEN_UP
    sums, row = flat(memory.sums), flat(memory.row)
    for at in range(memory.sums.size):
        sums[at] = 0.0
    for j in range(k):
        memory.peaks[j, 0] = memory.peaks[j, 1] = 0.0
    for stage in range(_MOST_STAGES):
        _assign(memory, centers)
        moved = 0
        for i in range(len(labels)):
            label = int(memory.choices[i])
            if stage == 0 or label != labels[i]:
                read_row(rows, i, row, 0)
                if stage:
                    add_point(sums, labels[i], row, 0, 1, dim, -1.0)
                add_point(sums, label, row, 0, 1, dim, 1.0)
                labels[i] = label
                moved += 1
        sse, peak_sum, is_imprecise = summarise(memory.sums, memory.peaks, centers, memory.totals)
        if is_imprecise or sse < max(SSE_UNRELIABLE * peak_sum, 1e-200):
            return _GIVEN_UP
        for j in range(k):
            if not memory.totals.weights[j]:
                return _GIVEN_UP
        memory.history[stage, 0], memory.history[stage, 1] = sse, moved
        if stage == limit or not moved:
            _measure_radii(memory, labels, radii)
            return stage
        if stage and sse >= memory.history[stage - 1, 0]:
            return _GIVEN_UP
        for at in range(k * dim):
            flat(centers)[at] = flat(memory.totals.means)[at]
    return _GIVEN_UP


def _new_memory(n: int, dim: int, k: int, tries: int) -> _Memory:
    count = -(-n // WIDE_TILE)
    groups = -(-count // WIDE_TILE)
    tiles = on_cache_line((count, dim, WIDE_TILE))
    tiles[-1] = 0
    weights = (np.arange(count * WIDE_TILE) < n).astype(np.float64).reshape(count, 1, WIDE_TILE)
    # Boxes without bounds put every tile within reach, which changes no sum.
    lows, highs = (np.full((groups, dim, WIDE_TILE), end) for end in (-np.inf, np.inf))
    pool = PoolArrays(tiles, weights, weights.copy(), lows, highs, np.zeros((groups, 1, WIDE_TILE)), np.empty(count))
    return _Memory(
        pool,
        Tries(np.empty(count), np.empty((tries, dim)), np.empty(tries)),
        np.empty(dim),
        np.empty((k, row_size(dim))),
        np.empty((k, 2)),
        Totals(np.empty(k), np.empty((k, dim)), np.empty((k, dim)), np.empty(k)),
        np.empty(count * WIDE_TILE),
        np.empty((_MOST_STAGES, 2)),
    )


class SmallProblems:
    """Solves small problems one after another. Each thread needs its own, but all may share `draws`."""

    def __init__(self, seed: int, most_stages: int | None, draws: dict[Any, Any]) -> None:
        self._seed = seed
        self._limit = _MOST_STAGES if most_stages is None else most_stages
        self._draws = draws
        self._shape: tuple[int, ...] = ()

    def _draws_for(self, n: int, k: int) -> tuple[int, np.ndarray]:
        """Return the random numbers that `plus_plus` would draw. They depend only on the seed, n and k."""
        if (n, k) not in self._draws:
            random = seeded_stream(self._seed).spawn()
            self._draws[n, k] = int(random.integers(n)), random.random((k - 1, 2 + int(math.log(k))))
        return self._draws[n, k]

    def solve(self, points: Any, k: int) -> Result | None:
        """Return the result of `kmeans`, or None if the problem needs an ordinary search."""
        if type(points) is not np.ndarray or points.ndim != 2 or points.dtype != working_type(points.dtype):
            return None
        n, dim = points.shape
        if not (1 < k <= min(n, _MOST_CENTERS) and n <= _MOST_POINTS and 0 < points.size <= _MOST_VALUES):
            return None
        began = clock()
        first, draws = self._draws_for(n, k)
        if self._shape != (n, dim, k):
            self._shape, self._memory = (n, dim, k), _new_memory(n, dim, k, draws.shape[1])
        centers, labels, radii = np.empty((k, dim)), np.empty(n, np.int32), np.empty(k)
        rows = stored_rows(points if points.flags.c_contiguous and points.flags.aligned else points.copy())
        stages = _search(rows, first, draws, self._limit, self._memory, centers, labels, radii)
        return None if stages == _GIVEN_UP else self._result(centers, labels, radii, stages, clock() - began)

    def _result(
        self, centers: np.ndarray, labels: np.ndarray, radii: np.ndarray, stages: int, seconds: float
    ) -> Result:
        n, totals = len(labels), self._memory.totals
        pairs = n * len(centers)
        figures = self._memory.history[: stages + 1].tolist()
        history = [
            Stage(
                stage, 0, "lloyd" if stage else "start", sse / n, sse / n, pairs, int(moved) if stage else None, seconds
            )
            for stage, (sse, moved) in enumerate(figures)
        ]
        sse, last_moved = figures[-1]
        loads = totals.weights.copy()
        far_share = sum(size / n * (1 - math.ceil(SHARE_WITHIN * size) / (size + 1)) for size in loads.tolist())
        return Result(
            centers=centers,
            labels=labels,
            sse=sse,
            distortion=sse / n,
            stages=stages,
            stop="stage_limit" if last_moved else "converged",
            method=KMEANS.name,
            engine=BRUTE.name,
            sizes=loads.astype(np.int64),
            costs=totals.costs.copy(),
            pairs=pairs * (stages + 1),
            reclassified=sum(stage.reclassified or 0 for stage in history),
            seconds=seconds,
            build_seconds=0.0,
            history=history,
            model=Model(
                centers, KnownColumns(centers.shape[1]), _PLAIN, extents=ClusterExtents(loads / n, radii, far_share)
            ),
            loads=loads,
        )
