"""Fast global k-means: the new center starts at the candidate that gains most before any center moves.

Candidate c gains the sum of max(d(x) - |c - x|^2, 0), where d(x) is point x's squared distance to its center. Two
things spare most pairs. A block of points gives nothing to a candidate that is farther from its box than its largest d.
And a gain can have grown since the last k by no more than the d within reach have, which rules most candidates out.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from kmtest.engines.support.distance import own_distances
from kmtest.engines.support.tiles import TILE, padded, paged, tile_distances
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats1, Floats2, Floats3, Longs1
from kmtest.runtime.simd import bits, flat, load, maximum, splat, store, where
from kmtest.runtime.threads import run_blocks
from kmtest.search.adding_centers import add_centers, candidates_of, report_progress
from kmtest.search.state import Search, Solution

_BLOCK = 64  # points: a small box, whose test still costs little beside measuring them
_ROUNDING = 1 + 2.0**-20  # covers the error of a sum of 2^31 gains
_FIRST_BATCH = 16  # pages of candidates; small, as the best so far rules most of the next ones out
_WORK_PER_BATCH = 4_000_000_000  # between two reports of progress


class _Blocks(NamedTuple):
    """A row for each block of points."""

    low: Floats2
    high: Floats2
    reach: Floats1  # its largest d
    rises: Floats1  # the weighted sum of its d's rises since the last k


class _Points(NamedTuple):
    points: Floats2
    weights: Floats1
    distances: Floats1


def fast_global(search: Search) -> tuple[Solution, str]:
    return add_centers(search, _Gains(search).best_candidate)


def _spatial_order(search: Search, points: np.ndarray, leaf: int) -> np.ndarray:
    """An order in which each `leaf` points in a row lie close together."""
    order, spans = np.arange(len(points)), [(0, len(points))]
    while spans:
        start, stop = spans.pop()
        if stop - start > leaf:
            search.check()
            members, half = points[order[start:stop]], (stop - start + leaf) // (2 * leaf) * leaf
            widest = np.argmax(np.ptp(members[:: 1 + len(members) // 256], axis=0))
            order[start:stop] = order[start:stop][np.argpartition(members[:, widest], half)]
            spans += [(start, start + half), (start + half, stop)]
    return order


class _Layout:
    """The points in blocks and the candidates in pages, and what is known of them from the last k."""

    def __init__(self, search: Search) -> None:
        data, members = search.dense, search.dense.with_weight()
        self.order = members[_spatial_order(search, data.take(members), _BLOCK)]
        self.points = data.take(self.order)
        self.weights = data.weights_at(self.order)
        self.firsts = np.arange(0, len(members), _BLOCK)
        self.box = np.minimum.reduceat(self.points, self.firsts), np.maximum.reduceat(self.points, self.firsts)
        self.candidates = candidates_of(search)
        self.numbers = padded(_spatial_order(search, self.candidates, TILE))
        self.pages = paged(self.candidates[self.numbers])
        self.distances = np.zeros(len(members))
        self.bounds = np.zeros((len(self.pages), TILE))  # no gain is larger; exact where just measured


class _Gains:
    def __init__(self, search: Search) -> None:
        self.search = search

    @cached_property
    def layout(self) -> _Layout:
        """Made once there is a solution, so that a time limit can cut it short."""
        return _Layout(self.search)

    def best_candidate(self, current: Solution) -> np.ndarray:
        """The first of those that gain most."""
        search, layout = self.search, self.layout
        search.visit(current)
        distances = own_distances(search.dense.array, current.centers, search.engine.labels(), search.threads)
        distances, before = distances[layout.order], layout.distances
        layout.distances = distances
        rises = np.add.reduceat(layout.weights * np.maximum(distances - before, 0), layout.firsts)
        blocks = _Blocks(*layout.box, np.maximum.reduceat(distances, layout.firsts), rises)
        self._update(np.arange(len(layout.pages)), blocks, exactly=False)
        ceilings = layout.bounds.max(axis=1)
        queue = np.argsort(-ceilings, kind="stable")
        done, size, best = 0, _FIRST_BATCH, 0.0
        while done < len(queue) and ceilings[queue[done]] >= best:
            batch = queue[done : done + size]
            batch = batch[ceilings[batch] >= best]
            self._update(batch, blocks, exactly=True)
            best, done = max(best, layout.bounds[batch].max()), done + len(batch)
            size = min(2 * size, _FIRST_BATCH + _WORK_PER_BATCH // (TILE * layout.points.size))
            report_progress(search, current, done / len(queue))
        return layout.candidates[layout.numbers[layout.bounds.ravel() == best].min()]

    def _update(self, chosen: np.ndarray, blocks: _Blocks, exactly: bool) -> None:
        search, layout = self.search, self.layout
        points = _Points(layout.points, layout.weights, layout.distances)

        def update(start: int, stop: int) -> int:
            search.check()
            return _update_bounds(layout.pages, chosen[start:stop], blocks, points, exactly, layout.bounds)

        work = layout.points.size if exactly else 2 * blocks.low.size
        search.count(sum(run_blocks(update, len(chosen), work, search.threads)), None)


@kernel
def _update_bounds(
    pages: Floats3, chosen: Longs1, blocks: _Blocks, data: _Points, exactly: bool, bounds: Floats2
) -> int:
    """Measure the gains of the chosen pages, or only raise their bounds. Returns the number of pairs."""
    (low, high, reach, rises), (points, weights, distances) = blocks, data
    (n, dim), pairs = points.shape, 0
    for page in chosen:
        total = splat(0.0, TILE) if exactly else load(flat(bounds), page * TILE, TILE)
        for block in range(len(reach)):
            gaps = splat(0.0, TILE)
            for axis in range(dim):
                x = load(flat(pages), (page * dim + axis) * TILE, TILE)
                gap = maximum(maximum(flat(low)[block * dim + axis] - x, x - flat(high)[block * dim + axis]), 0.0)
                gaps = gaps + gap * gap
            pairs += TILE
            if not exactly:
                total = total + where(gaps < reach[block], splat(rises[block], TILE), 0.0)
            elif bits(gaps < reach[block]):
                for i in range(block * _BLOCK, min((block + 1) * _BLOCK, n)):
                    gain = maximum(flat(distances)[i] - tile_distances(pages, page, points, i), 0.0)
                    total = total + gain * flat(weights)[i]
                    pairs += TILE
        store(flat(bounds), page * TILE, total if exactly else total * _ROUNDING)
    return pairs
