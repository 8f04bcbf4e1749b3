"""Fast global k-means: each new center starts at the candidate that lowers the cost most before any center moves.

Let d(x) be the squared distance from point x to its center. The gain of candidate c is the sum, over all points, of
max(d(x) - |c - x|^2, 0). Two facts make it unnecessary to measure most pairs of a point and a candidate:

- The points are grouped in blocks. A block adds nothing to the gain of a candidate whose squared distance to the
  block's bounding box exceeds the largest d in the block.
- Since the previous k, a gain can have grown only by as much as d has grown in the blocks within the candidate's reach.
  This gives an upper bound, which rules out most candidates.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from kmtest.engines.support.own_distances import own_distances
from kmtest.engines.support.tiles import TILE, as_tiles, pad_to_tiles, tile_distances
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats1, Floats2, Floats3, Longs1
from kmtest.runtime.simd import bits, flat, load, maximum, splat, store, where
from kmtest.runtime.threads import run_blocks
from kmtest.search.adding_centers import add_centers, list_candidates, report_progress
from kmtest.search.state import Search, Solution

_BLOCK = 64  # Points in a block: few enough for a small box, yet testing the box costs little beside measuring them.
_ROUNDING = 1 + 2.0**-20  # A bound is raised by this factor, which covers the rounding error of a sum of 2^31 gains.
_FIRST_BATCH = 16  # Tiles of candidates in the first batch. It is small, as its best gain rules out most of the rest.
_WORK_PER_BATCH = 4_000_000_000  # coordinates compared between two reports of progress


class _Blocks(NamedTuple):
    """The blocks of points. Each array has one row for each block."""

    low: Floats2  # the lower corner of its bounding box
    high: Floats2  # the upper corner
    reach: Floats1  # the largest d of its points
    rises: Floats1  # the weighted sum of how much d has risen for its points since the previous k


class _Points(NamedTuple):
    """The points in the order of the blocks, with their weights and their d."""

    points: Floats2
    weights: Floats1
    distances: Floats1


def fast_global(search: Search) -> tuple[Solution, str]:
    """Add one center in each stage, starting it at the candidate with the largest gain."""
    return add_centers(search, _Gains(search).best_candidate)


def _spatial_order(search: Search, points: np.ndarray, group_size: int) -> np.ndarray:
    """Return an order of the points in which each group of `group_size` consecutive points lies close together."""
    order = np.arange(len(points))
    spans = [(0, len(points))]
    while spans:
        start, stop = spans.pop()
        if stop - start > group_size:
            search.check()
            members = points[order[start:stop]]
            half = (stop - start + group_size) // (2 * group_size) * group_size
            widest = np.argmax(np.ptp(members[:: 1 + len(members) // 256], axis=0))
            order[start:stop] = order[start:stop][np.argpartition(members[:, widest], half)]
            spans += [(start, start + half), (start + half, stop)]
    return order


class _Layout:
    """The points in blocks, the candidates in tiles, and what is known about both from the previous k."""

    def __init__(self, search: Search) -> None:
        data = search.dense
        members = data.with_weight()
        self.order = members[_spatial_order(search, data.take(members), _BLOCK)]
        self.points = data.take(self.order)
        self.weights = data.weights_at(self.order)
        self.starts = np.arange(0, len(members), _BLOCK)  # where each block begins
        self.box = np.minimum.reduceat(self.points, self.starts), np.maximum.reduceat(self.points, self.starts)
        self.candidates = list_candidates(search)
        self.numbers = pad_to_tiles(_spatial_order(search, self.candidates, TILE))  # the candidate in each lane
        self.tiles = as_tiles(self.candidates[self.numbers])
        self.distances = np.zeros(len(members))
        # An upper bound on each candidate's gain. It is exact for the candidates that have just been measured.
        self.bounds = np.zeros((len(self.tiles), TILE))


class _Gains:
    """Finds the best candidate for each new center, and carries the bounds on the gains from one k to the next."""

    def __init__(self, search: Search) -> None:
        self.search = search

    @cached_property
    def layout(self) -> _Layout:
        """The layout is built only once there is a solution to return, so that a time limit can interrupt it."""
        return _Layout(self.search)

    def best_candidate(self, current: Solution) -> np.ndarray:
        """Return the candidate with the largest gain. The first one wins a tie."""
        search, layout = self.search, self.layout
        search.visit(current)
        distances = own_distances(search.dense.array, current.centers, search.engine.labels(), search.threads)
        distances = distances[layout.order]
        rises = np.add.reduceat(layout.weights * np.maximum(distances - layout.distances, 0), layout.starts)
        layout.distances = distances
        blocks = _Blocks(*layout.box, np.maximum.reduceat(distances, layout.starts), rises)
        self._update(np.arange(len(layout.tiles)), blocks, exactly=False)

        # Measure the tiles, highest bound first, until no bound that is left reaches the best gain.
        ceilings = layout.bounds.max(axis=1)
        queue = np.argsort(-ceilings, kind="stable")
        done = 0
        batch_size = _FIRST_BATCH
        best = 0.0
        while done < len(queue) and ceilings[queue[done]] >= best:
            batch = queue[done : done + batch_size]
            batch = batch[ceilings[batch] >= best]
            self._update(batch, blocks, exactly=True)
            best = max(best, layout.bounds[batch].max())
            done += len(batch)
            batch_size = min(2 * batch_size, _FIRST_BATCH + _WORK_PER_BATCH // (TILE * layout.points.size))
            report_progress(search, current, done / len(queue))
        return layout.candidates[layout.numbers[layout.bounds.ravel() == best].min()]

    def _update(self, chosen: np.ndarray, blocks: _Blocks, exactly: bool) -> None:
        """Run `_update_bounds` for the chosen tiles on all threads, and count its pairs."""
        search, layout = self.search, self.layout
        points = _Points(layout.points, layout.weights, layout.distances)

        def update(start: int, stop: int) -> int:
            search.check()
            return _update_bounds(layout.tiles, chosen[start:stop], blocks, points, exactly, layout.bounds)

        work = layout.points.size if exactly else 2 * blocks.low.size
        search.count(sum(run_blocks(update, len(chosen), work, search.threads)), None)


@kernel
def _update_bounds(
    tiles: Floats3, chosen: Longs1, blocks: _Blocks, data: _Points, exactly: bool, bounds: Floats2
) -> int:
    """Update the bounds of the chosen tiles of candidates, and return the number of pairs measured.

    If `exactly` is true, the gains are measured. Otherwise the old bounds are only raised by the blocks' `rises`.
    """
    low, high, reach, rises = blocks
    points, weights, distances = data
    n, dim = points.shape
    pairs = 0
    for tile in chosen:
        total = splat(0.0, TILE) if exactly else load(flat(bounds), tile * TILE, TILE)
        for block in range(len(reach)):
            to_box = splat(0.0, TILE)
            for axis in range(dim):
                x = load(flat(tiles), (tile * dim + axis) * TILE, TILE)
                step = maximum(maximum(flat(low)[block * dim + axis] - x, x - flat(high)[block * dim + axis]), 0.0)
                to_box = to_box + step * step
            pairs += TILE
            if not exactly:
                total = total + where(to_box < reach[block], splat(rises[block], TILE), 0.0)
            elif bits(to_box < reach[block]):
                for i in range(block * _BLOCK, min((block + 1) * _BLOCK, n)):
                    gain = maximum(flat(distances)[i] - tile_distances(tiles, tile, points, i), 0.0)
                    total = total + gain * flat(weights)[i]
                    pairs += TILE
        store(flat(bounds), tile * TILE, total if exactly else total * _ROUNDING)
    return pairs
